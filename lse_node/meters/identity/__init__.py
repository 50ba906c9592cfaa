"""Which files and streams are one customer's."""
