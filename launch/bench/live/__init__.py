"""Live operation under faults: on a fake clock, and with real processes."""
