"""Keys, and the invite file, which holds a customer's keys with its ids and the LSE's address."""

import hashlib
import json
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import zmq

from protocol.errors import InputError
from protocol.files import later_format, read_toml, write_atomically
from protocol.sockets import split_address

FORMAT = 1

_KEY = re.compile(r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")
_PLAIN_NAME = re.compile(r"(?!(con|prn|aux|nul|com\d|lpt\d)(\.|$))\w[\w.-]{0,99}", re.I | re.A)


@dataclass(frozen=True)
class KeyPair:
    """CURVE keys, each as the 40 characters of Z85 text that ZeroMQ uses."""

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


def invite_file_name(name: str, distinct: bool = False) -> str:
    """NAME.toml, unless the name could steer a path or must be told from a look-alike."""
    if _PLAIN_NAME.fullmatch(name) and not distinct:
        return f"{name}.toml"
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:12]
    return f"{re.sub(r'[^A-Za-z0-9]', '_', name)[:40]}+{digest}.toml"


def write_invite(path: Path, invite: Invite) -> None:
    values = {
        "format": FORMAT,
        "address": invite.address,
        "ids": invite.ids,
        "server_key": invite.server_key,
        "public_key": invite.keys.public,
        "secret_key": invite.keys.secret,
    }
    lines = (f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in values.items())
    text = "# A flexpact invite. Whoever holds it can speak for these ids.\n" + "".join(lines)
    write_atomically(path, text.replace("\x7f", "\\u007f"), mode=0o600)


def read_invite(path: Path) -> Invite:
    values = read_toml(path)

    def damaged(key: str) -> InputError:
        return InputError(
            f"{path}: {key} is missing or damaged. Ask the LSE's operator for a new invite."
        )

    if type(values.get("format")) is not int:
        raise damaged("format")
    if values["format"] > FORMAT:
        raise later_format(path, values["format"])
    for key in ("server_key", "public_key", "secret_key"):
        if not _is_key(values.get(key)):
            raise damaged(key)
    if zmq.curve_public(values["secret_key"].encode()).decode() != values["public_key"]:
        raise damaged("secret_key")
    ids = values.get("ids")
    if not isinstance(ids, list) or not ids or not all(isinstance(i, str) for i in ids):
        raise damaged("ids")
    try:
        split_address(str(values.get("address")))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    keys = KeyPair(values["public_key"], values["secret_key"])
    return Invite(values["address"], tuple(ids), values["server_key"], keys)


def _is_key(value: object) -> bool:
    try:
        return isinstance(value, str) and bool(
            _KEY.fullmatch(value) and zmq.curve_public(value.encode())
        )
    except zmq.ZMQError:
        return False
