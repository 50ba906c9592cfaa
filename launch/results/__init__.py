"""A result: how it is judged, stored and shown."""
