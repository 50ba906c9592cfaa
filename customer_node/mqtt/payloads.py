"""Reads what comes from the broker. Whatever is wrong with it is a `MessageError`."""

import json
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Any

from customer_node.operation.gateway import SetPoint
from customer_node.operation.offers import SlotOffer
from protocol.errors import MessageError

LONGEST_BYTES = 4096
LARGEST_KW, LARGEST_OFFERED = 1e6, 1e9


@dataclass(frozen=True)
class DeviceReport:
    """What a device says that it has delivered."""

    delivered_kw: float
    slot: int | None = None
    """None answers whichever slot is open."""


def read_report(payload: bytes) -> DeviceReport:
    data = _json(payload)
    if not isinstance(data, dict):
        return DeviceReport(_number(data, "it", LARGEST_KW))
    slot = _number(data.get("slot"), "slot", 2**53)
    if not slot.is_integer():
        raise MessageError("slot must be the whole number that the set-point had")
    return DeviceReport(_number(data.get("delivered_kw"), "delivered_kw", LARGEST_KW), int(slot))


def read_offer(payload: bytes) -> SlotOffer:
    """An empty payload, which is how a retained message is cleared, withdraws the offer."""
    data, names = _json(payload or b"{}"), ("cost", "cut_kw", "raise_kw", "stored_kwh")
    if not isinstance(data, dict) or (data and data.keys().isdisjoint(names)):
        raise MessageError("it must be a JSON object with cost, cut_kw, raise_kw or stored_kwh")
    given: dict[str, Any] = {
        name: _number(data[name], name, LARGEST_OFFERED) for name in names if name in data
    }
    if any(given.get(name, 0) < 0 for name in names[1:]):
        raise MessageError("cut_kw, raise_kw and stored_kwh must be 0 or more")
    return SlotOffer(**given)


def read_set_point(payload: bytes) -> SetPoint:
    """A field that a later release has added is passed over."""
    data, names = _json(payload), {field.name for field in fields(SetPoint)}
    try:
        point = SetPoint(**{name: data[name] for name in names if name in data})
        if type(point.slot) is not int or type(point.released) is not bool:
            raise ValueError
        if point.until is not None and not datetime.fromisoformat(point.until).tzinfo:
            raise ValueError
    except (TypeError, ValueError):
        raise MessageError("it is not a set-point") from None
    _number(point.set_point_kw, "set_point_kw", LARGEST_KW)
    return point


def _json(payload: bytes) -> Any:
    if len(payload) > LONGEST_BYTES:
        raise MessageError(f"it is longer than {LONGEST_BYTES} bytes")
    try:
        return json.loads(payload.decode("utf-8-sig"))
    except (ValueError, RecursionError):
        raise MessageError(f"{payload[:40]!r} is not a number or JSON, in UTF-8") from None


def _number(value: Any, name: str, largest: float) -> float:
    if type(value) not in (int, float) or not abs(value) <= largest:
        raise MessageError(f"{name} must be a number within ±{largest:g}")
    return float(value) + 0.0
