"""Formats that say what they mean: Green Button and NEM12."""
