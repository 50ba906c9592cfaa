"""Reads what comes from the broker. Whatever is wrong with it is a `MessageError`."""

import json
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Any

from customer_node.operation.gateway import SetPoint
from customer_node.operation.offers import SlotOffer
from customer_node.operation.pauses import LEAVE, LONGEST_HOURS, RESUME
from protocol.errors import MessageError

LONGEST_BYTES = 4096
LARGEST_KW, LARGEST_OFFERED = 1e6, 1e9
PAUSE_WORDS = {"resume": RESUME, "leave": LEAVE}


@dataclass(frozen=True)
class DeviceReport:
    """What a device says that it has delivered."""

    delivered_kw: float
    slot: int | None = None
    """None answers whichever slot is open."""


@dataclass(frozen=True)
class PauseRequest:
    """A home's request to pause for some hours, to resume or to leave."""

    hours: float
    sent_s: float | None = None


def read_pause_request(payload: bytes) -> PauseRequest:
    word = payload.strip().decode(errors="replace").lower()
    try:
        data = word if word in PAUSE_WORDS else _json(payload)
        data = data if isinstance(data, dict) else {"hours": data}
        hours, sent = data["hours"], data.get("time")
        if sent is not None and not (sent := datetime.fromisoformat(sent)).tzinfo:
            raise ValueError
        if type(hours) is str:
            hours = PAUSE_WORDS[hours]
        elif _number(hours, "hours", LONGEST_HOURS) < 0:
            raise ValueError
        return PauseRequest(hours, None if sent is None else sent.timestamp())
    except (MessageError, KeyError, TypeError, ValueError):
        raise MessageError(
            f"it must be hours from 0 to {LONGEST_HOURS}, resume or leave, or a JSON object with "
            "those as hours, and a time that has its UTC offset"
        ) from None


def read_revision(payload: bytes) -> int:
    data = _json(payload)
    return int(_number(data.get("revision") if isinstance(data, dict) else None, "revision", 2**53))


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
