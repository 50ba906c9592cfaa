"""Readings on their way to a grid of slots, and the options and notes that go with them."""
