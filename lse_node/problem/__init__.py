"""The LSE's mathematics: its program, problem (14), the uncertainty sets and the hold-out."""
