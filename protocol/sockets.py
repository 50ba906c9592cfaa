"""Addresses and socket settings that both sides need."""

import socket
import sys
from urllib.parse import urlsplit

import zmq

from protocol.errors import InputError, RunError

Socket = zmq.Socket[bytes]

DEFAULT_ADDRESS = "tcp://127.0.0.1:7714"
"""Loopback, and a port below the ephemeral range, where a retrying client can reach itself."""
WILDCARDS = {"*": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}
"""Hosts that mean every interface, and how this machine reaches itself on each."""


def split_address(address: str) -> tuple[str, int]:
    """Return the host and port of tcp://HOST:PORT."""
    try:
        parts = urlsplit(address)
        if parts.scheme == "tcp" and parts.hostname and parts.port is not None and not parts.path:
            return parts.hostname, parts.port
    except ValueError:
        pass
    raise InputError(
        f"{address!r} is not an address. Write tcp://HOST:PORT, such as {DEFAULT_ADDRESS} "
        "or tcp://[::1]:7714."
    )


def join_address(host: str, port: int) -> str:
    return f"tcp://[{host}]:{port}" if ":" in host else f"tcp://{host}:{port}"


def reachable_address(address: str) -> None:
    """Refuse an address that can be listened on but not connected to."""
    host, port = split_address(address)
    if host in WILDCARDS or not port:
        raise InputError(
            f"Customers cannot connect to {address}. Give this machine's name or IP address, and "
            "a port."
        )


def is_loopback(address: str) -> bool:
    host = split_address(address)[0]
    return host in ("localhost", "::1") or host.startswith("127.")


def is_numeric(address: str) -> bool:
    """Whether the host is an IP address, which needs no look-up."""
    host = split_address(address)[0]
    try:
        socket.inet_pton(socket.AF_INET6 if ":" in host else socket.AF_INET, host)
    except (OSError, ValueError):
        return False
    return True


def resolve(address: str) -> list[str]:
    """Return every numeric endpoint of an address. ZeroMQ would try only a name's first."""
    host, port = split_address(address)
    try:
        found = socket.getaddrinfo(
            "0.0.0.0" if host == "*" else host, port, type=socket.SOCK_STREAM
        )
    except (OSError, UnicodeError) as error:
        raise RunError(
            f"Cannot look up the host in {address}: {error}. Check its spelling."
        ) from None
    hosts = dict.fromkeys(str(entry[4][0]) for entry in found)
    return [join_address(host, port) for host in hosts]


def allow_family(sock: Socket, endpoint: str) -> None:
    """Let the next bind or connect use IPv6 if the endpoint needs it."""
    sock.ipv6 = "[" in endpoint


def keep_alive(sock: Socket) -> None:
    """Have TCP drop a peer that acknowledges nothing for a minute. Its default is hours."""
    sock.tcp_keepalive, sock.tcp_keepalive_idle = 1, 20
    sock.tcp_keepalive_intvl, sock.tcp_keepalive_cnt = 10, 4
    sock.tcp_maxrt = 60_000  # keep-alive rests while sent data is unacknowledged


def borrow(descriptor: int) -> socket.socket:
    """A second handle on one of ZeroMQ's TCP connections. Closing it leaves ZeroMQ's open."""
    # The family only sizes the buffer for addresses, and IPv6's holds either kind.
    copy = socket.dup(descriptor)
    try:
        return socket.socket(socket.AF_INET6, socket.SOCK_STREAM, fileno=copy)
    except OSError:  # the number now belongs to a file, and socket.fromfd would leak the copy
        socket.close(copy)
        raise


def reserve_descriptors(wanted: int) -> None:
    """Raise the limit on open files. At that limit ZeroMQ spins without an error."""
    if sys.platform == "win32":
        return
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= wanted:
        return
    try:
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
    except (ValueError, OSError):
        raise RunError(
            f"This run needs {wanted} open files and the system allows {hard}. Raise the limit "
            "(ulimit -n), or let customers share processes and connections."
        ) from None
