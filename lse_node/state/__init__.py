"""What the LSE keeps in its state folder."""
