"""CURVE keys, as the 40 characters of Z85 text that ZeroMQ uses."""

from dataclasses import dataclass, field
from typing import Self

import zmq


@dataclass(frozen=True)
class KeyPair:
    public: str
    secret: str = field(repr=False)

    @classmethod
    def generate(cls) -> Self:
        public, secret = zmq.curve_keypair()
        return cls(public.decode(), secret.decode())


@dataclass(frozen=True)
class Invite:
    """All that a customer needs in order to join."""

    address: str
    ids: tuple[str, ...]
    server_key: str
    keys: KeyPair
