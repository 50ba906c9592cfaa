"""Runs an LSE and its customers together: in one process, or in many."""
