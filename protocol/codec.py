"""Messages to bytes and back. Nothing leaves `decode` unless every field has its declared type."""

import math
from collections.abc import Callable
from dataclasses import MISSING, fields
from typing import Any, NamedTuple

import msgpack
import numpy as np

from protocol.errors import MessageError, VersionError
from protocol.messages import KINDS, VERSION, Message
from protocol.terms import Array

Reader = Callable[[Any], Any]


class WireType(NamedTuple):
    """A field's type: its name in `docs/reference/protocol.md`, and how it is read."""

    name: str
    read: Reader


def encode(message: Message) -> bytes:
    return msgpack.packb((VERSION, _NAMES[type(message)], vars(message)), default=_pack_table)


def decode(data: bytes) -> Message:
    """Read one message. Unknown fields are skipped, so that later releases can add some."""
    try:
        version, kind, body = msgpack.unpackb(data, use_list=False)
    except (ValueError, TypeError, msgpack.UnpackException):
        raise MessageError("the bytes are not a flexpact message") from None
    if type(version) is not int or type(kind) is not str or type(body) is not dict:
        raise MessageError("the bytes are not a flexpact message")
    if version != VERSION:
        raise VersionError(
            f"one side speaks protocol version {version} and the other version {VERSION}. "
            "Install the same release of flexpact on both"
        )
    if kind not in KINDS:
        raise MessageError(f"{kind[:40]!r} is no kind of message")
    values = {}
    for name, (expected, read), required in _FIELDS[kind]:
        if required or body.get(name) is not None:
            try:
                values[name] = read(body.get(name))
            except (TypeError, ValueError):
                raise MessageError(
                    f"{kind}.{name} is missing, mistyped or not finite. Its type is {expected}"
                ) from None
    return KINDS[kind](**values)


def _pack_table(table: Array) -> tuple[int, bytes]:
    return table.shape[1], table.astype("<f8", copy=False).tobytes()


def _table(value: Any) -> Array:
    columns, data = value
    if type(columns) is not int or not 0 < columns <= len(data):
        raise TypeError
    table = np.frombuffer(data, "<f8").reshape(-1, columns)
    if not np.isfinite(table).all():
        raise ValueError
    return table


def _exactly(kind: type) -> Reader:
    def read(value: Any) -> Any:
        if type(value) is not kind:
            raise TypeError
        return value

    return read


def _number(value: Any) -> float:
    if type(value) not in (int, float) or not math.isfinite(value):
        raise ValueError
    return float(value)


def _texts(value: Any) -> tuple[str, ...]:
    if type(value) is not tuple or not {*map(type, value)} <= {str}:
        raise TypeError
    return value


def _numbers(value: Any) -> tuple[float, ...]:
    if type(value) is not tuple or not {*map(type, value)} <= {int, float}:
        raise TypeError
    if not all(map(math.isfinite, value)):
        raise ValueError
    return tuple(map(float, value))


TYPES: dict[object, WireType] = {
    str: WireType("str", _exactly(str)),
    int: WireType("int", _exactly(int)),
    bool: WireType("bool", _exactly(bool)),
    float: WireType("num", _number),
    tuple[str, ...]: WireType("[str]", _texts),
    tuple[float, ...]: WireType("[num]", _numbers),
    Array: WireType("table", _table),
    Array | None: WireType("table", _table),
}
_NAMES = {kind: name for name, kind in KINDS.items()}
_FIELDS = {
    name: [(f.name, TYPES[f.type], f.default is MISSING) for f in fields(kind)]  # type: ignore[arg-type]
    for name, kind in KINDS.items()
}
