"""Puts final contracts to work: signals each slot, records what is delivered, and settles it."""
