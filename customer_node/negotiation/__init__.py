"""The customer's side of a negotiation: its messages, and the contracts that come of it."""
