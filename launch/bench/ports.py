"""Ports on loopback for servers that are named before they start."""

import random
import socket

from protocol.errors import RunError

PORTS = range(12_000, 32_000)
"""Below those that the system deals out to connections, any of which could take one meanwhile."""

_twins: list[socket.socket] = []


def free_port() -> int:
    """The port's UDP twin is held until this process ends, which keeps other callers off it."""
    for port in random.SystemRandom().sample(PORTS, 100):
        twin = socket.socket(type=socket.SOCK_DGRAM)
        try:
            twin.bind(("127.0.0.1", port))
            with socket.socket() as probe:
                probe.bind(("127.0.0.1", port))
        except OSError:
            twin.close()
        else:
            _twins.append(twin)
            return port
    raise RunError(f"No port from {PORTS[0]} to {PORTS[-1]} is free on loopback. Close some.")
