"""Readings as a file gives them, before they are put on a grid."""

from dataclasses import dataclass

from lse_node.meters.series.clock import Times
from protocol.terms import Array


@dataclass(frozen=True, eq=False)
class Channel:
    """One or more series that share their times and their unit."""

    ids: tuple[str, ...]
    """An empty id stands for the file's name."""
    times: Times
    values: Array
    """Rows by series."""
    unit: str | None
    sign: int = 0
    """1 or -1 for a channel that is added to, or taken from, others with the same id."""
    slot_s: int | None = None
    """The length of a reading, if the file states it."""
    cumulative: bool | None = None
