"""The customer's connection to the LSE: finding it, keeping it, and replacing it once it is dead.

Timers here read `perf_counter`, which paces work. Only `--wait`, in the client, gives a verdict.
"""
