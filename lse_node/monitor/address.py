"""Where the monitor listens."""

import re
from ipaddress import ip_address
from typing import NamedTuple, Self

from protocol.errors import InputError

_ADDRESS = re.compile(r"(?:(?:\[([0-9a-fA-F:.]+)\]|([\w.-]*)):)?([0-9]{1,5})", re.ASCII)


class MonitorAddress(NamedTuple):
    """A host and a port."""

    host: str
    port: int

    @classmethod
    def of(cls, text: str) -> Self:
        if not (found := _ADDRESS.fullmatch(text)) or int(found[3]) > 65_535:
            raise InputError(
                f"--monitor {text!r} is not an address. Give a port, such as 9714, or HOST:PORT."
            )
        return cls(found[1] or found[2] or "127.0.0.1", int(found[3]))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
