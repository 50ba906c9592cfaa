"""Rows or columns by their numbers, such as 2-49,52- or, for every second one, 3-97/2."""

import re
from collections.abc import Sequence

_RANGE = re.compile(r"([1-9]\d{0,8})(?:(-)([1-9]\d{0,8})?(?:/([1-9]\d{0,8}))?)?")


def ranges(text: str, last: int) -> list[range]:
    """Places from 0, or none if the text is no such list. An open end runs to the number `last`."""
    found = []
    for part in text.replace(" ", "").split(","):
        if not (match := _RANGE.fullmatch(part)):
            return []
        start, step = int(match[1]) - 1, int(match[4] or 1)
        end = int(match[3]) - 1 if match[3] else max(start, last - 1) if match[2] else start
        found.append(range(start, end + 1, step) if start <= end else range(start, end - 1, -step))
    return found


def as_ranges(places: Sequence[int]) -> str:
    """Write places from 0 so that `ranges` reads them back."""
    first, last, step = places[0], places[-1], places[1] - places[0] if len(places) > 1 else 0
    if step and list(places) == list(range(first, last + step, step)):
        return f"{first + 1}-{last + 1}" + f"/{abs(step)}" * (abs(step) > 1)
    return ",".join(str(place + 1) for place in places)
