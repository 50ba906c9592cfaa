"""Rows or columns by their numbers, such as 2-49,52- or, for every second one, 3-97/2."""

import re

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
