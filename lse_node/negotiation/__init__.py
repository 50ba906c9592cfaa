"""The LSE's side of a negotiation: who takes part, the rounds, and the price rules."""
