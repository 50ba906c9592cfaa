"""Starts an LSE and its customers as processes, here or on a cluster."""
