"""Gets at the text or the table inside a file."""
