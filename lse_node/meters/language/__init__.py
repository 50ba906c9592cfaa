"""What the words in a file mean."""
