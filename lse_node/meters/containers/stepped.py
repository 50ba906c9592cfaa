"""JSON that gives a start, a step or an end, and a bare list of values."""

import re
from datetime import UTC, datetime, timedelta
from typing import Any

from lse_node.meters.language import words
from lse_node.meters.series.readings import DAY_S
from protocol.errors import InputError

_STEP = re.compile(r"(?:pt)?(\d+) ?([smh])?[a-z]*")
_SECONDS = {"s": 1, "m": 60, "h": 3600}


def stepped_records(node: dict[str, Any]) -> list[dict[str, Any]] | None:
    """A record for each value, if the object is of this kind."""
    lists = {key: cells for key, cells in node.items() if _are_numbers(cells)}
    start = _time(node, "start", "first") if lists else None
    if start is None or len(sizes := {len(cells) for cells in lists.values()}) > 1:
        return None
    step_s = _stated_step_s(node) or _implied_step_s(start, _time(node, "end", "last"), min(sizes))
    if not step_s:
        raise InputError(
            f"the JSON has a start and a list of {min(lists)!r}, but no clear step between them. "
            'Add one beside the list, such as "resolution": "PT15M".'
        )
    return [
        {
            "start of slot": (start + timedelta(seconds=n * step_s)).isoformat(),
            "duration": f"{step_s} s",
            **dict(zip(lists, values, strict=True)),
        }
        for n, values in enumerate(zip(*lists.values(), strict=True))
    ]


def _are_numbers(cells: Any) -> bool:
    listed = isinstance(cells, list) and len(cells) > 3
    return listed and all(cell is None or type(cell) in (int, float) for cell in cells)


def _time(node: dict[str, Any], meaning: str, other_key: str) -> datetime | None:
    for key, value in node.items():
        if isinstance(value, str | int) and (key == other_key or words.says(key, meaning)):
            text = str(value)
            if re.fullmatch(r"1\d{9}(\d{3})?", text):
                return datetime.fromtimestamp(int(text[:10]), UTC)
            if re.match(r"\d{4}-\d\d-\d\d", text):
                return datetime.fromisoformat(text)
    return None


def _stated_step_s(node: dict[str, Any]) -> int | None:
    """A bare number is in the unit that its key names, or in seconds if it is 300 or more."""
    for key, value in node.items():
        named = words.says(key, "duration", "period") or words.plain(key).startswith("step")
        if (
            named
            and isinstance(value, str | int)
            and (found := _STEP.fullmatch(str(value).lower()))
        ):
            in_key = re.search(r"\b(sec|min|hour)", words.plain(key))
            unit = found[2] or (in_key[0][0] if in_key else "s" if int(found[1]) >= 300 else None)
            if unit and _divides_a_day(step_s := int(found[1]) * _SECONDS[unit]):
                return step_s
    return None


def _implied_step_s(start: datetime, end: datetime | None, count: int) -> int | None:
    """The end may be the last slot's start or its end. Seldom do both give a usual step."""
    if end is None or bool(end.tzinfo) != bool(start.tzinfo):
        return None
    span_s = (end - start).total_seconds()
    steps_s = [span_s / slots for slots in (count - 1, count) if _divides_a_day(span_s / slots)]
    return int(steps_s[0]) if len(steps_s) == 1 else None


def _divides_a_day(step_s: float) -> bool:
    return step_s > 0 and step_s % 1 == 0 and DAY_S % step_s == 0
