"""The LSE: meter history, problem (14), price rules and its side of the protocol."""
