"""The LSE's end of the line: its socket, each customer's session, and how long it waits."""
