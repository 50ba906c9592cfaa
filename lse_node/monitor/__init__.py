"""What an operator sees: one `Status`, worked out from the state folder, and its views."""
