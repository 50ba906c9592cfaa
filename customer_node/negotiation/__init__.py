"""The customer's side of a negotiation: problem (13), and the contracts that come of it."""
