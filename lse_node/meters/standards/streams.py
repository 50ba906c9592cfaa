"""The streams of readings in a standard file, and which revision of a reading counts.

Streams are kept until all files are read, because a later file may revise or complete them.
"""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from functools import reduce
from typing import TypeVar

import numpy as np

from lse_node.meters.series.channel import Times
from lse_node.meters.series.source import Notes
from protocol.terms import Array

IMPORT, NET, EXPORT = 1, 0, -1
ROLE_OF_FLOW = {IMPORT: "import", NET: "load", EXPORT: "export"}

T = TypeVar("T")


@dataclass(frozen=True)
class Meter:
    """Identifies a meter as a standard's file names it."""

    id: str
    """Empty if the file names none."""
    owner: str = ""
    """Whose it is, where the id alone would not tell."""
    title: str = ""
    unique: bool = True
    """Whether no other meter can have this id, as with an NMI and unlike UsagePoint/1."""
    takes_file_name: bool = False


@dataclass(frozen=True)
class Measure:
    """What a stream measures. Streams that differ only in `rank` describe the same energy."""

    flow: int
    rank: tuple[int, ...]
    """The lowest is preferred."""
    circuit: str = ""
    """A meter's circuits are added up."""
    part: str = ""
    """A phase, tariff period or element of the circuit. Empty for the whole of it."""
    cumulative: bool = False


@dataclass(frozen=True, eq=False)
class Stream:
    """One channel of one meter, as a Green Button or NEM12 file gives it."""

    meter: Meter
    measure: Measure
    times: Times
    values: Array
    """NaN where the file says that there is no reading."""
    unit: str
    slot_s: int | None
    """The usual length of a reading, if the file states it."""
    revised_s: Array
    """When each value was last changed, or 0."""
    role: int
    """The stream's place in `Notes.roles`."""

    @property
    def starts_s(self) -> Array:
        return self.times.clock_s - self.times.offset_s

    def only(self, rows: np.ndarray) -> "Stream":
        return replace(
            self, times=self.times[rows], values=self.values[rows], revised_s=self.revised_s[rows]
        )


def grouped(items: Iterable[T], key: Callable[[T], Hashable]) -> list[list[T]]:
    groups: dict[Hashable, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return list(groups.values())


def latest(deliveries: list[Stream], notes: Notes) -> list[Stream]:
    """Keep each slot's last revision of one measure, in a stream for each unit and slot length."""
    kinds = grouped(deliveries, lambda stream: (stream.unit, stream.slot_s))
    streams = [_once_each(_joined(kind), notes) for kind in kinds]
    kept = [
        reduce(_not_revised_by, [other for other in streams if other is not stream], stream)
        for stream in streams
    ]
    _report_revised(sum(len(s.values) for s in streams) - sum(len(s.values) for s in kept), notes)
    return [stream for stream in kept if len(stream.values)]


def _joined(streams: list[Stream]) -> Stream:
    if len(streams) == 1:
        return streams[0]
    columns = {
        name: np.concatenate([getattr(stream.times, name) for stream in streams])
        for name, column in vars(streams[0].times).items()
        if isinstance(column, np.ndarray)
    }
    return replace(
        streams[0],
        times=replace(streams[0].times, **columns),  # type: ignore[arg-type]
        values=np.concatenate([stream.values for stream in streams]),
        revised_s=np.concatenate([stream.revised_s for stream in streams]),
    )


def _once_each(stream: Stream, notes: Notes) -> Stream:
    """A value beats a null, then the later revision wins, then the later place in the files."""
    if (np.diff(stream.starts_s) > 0).all():
        return stream
    length_s = (
        np.zeros(len(stream.values)) if stream.times.length_s is None else stream.times.length_s
    )
    order = np.lexsort((stream.revised_s, ~np.isnan(stream.values), length_s, stream.starts_s))
    stream = stream.only(order)
    again = (np.diff(stream.starts_s) == 0) & (np.diff(length_s[order]) == 0)
    change = np.abs(np.diff(stream.values))
    undated = np.diff(stream.revised_s) == 0
    notes.count("duplicate readings counted once", (again & (change == 0)).sum())
    _report_revised((again & (change > 0) & ~undated).sum(), notes)
    notes.count(
        "readings that come twice with different values, and no date to tell the revision",
        (again & (change > 0) & undated).sum(),
        "The last was kept. Remove the outdated file if that is wrong.",
    )
    return stream.only(np.append(~again, True))


def _not_revised_by(stream: Stream, other: Stream) -> Stream:
    """Drop the readings that a later delivery, in another unit or slot length, covers."""
    at = np.searchsorted(other.starts_s, stream.starts_s, "right") - 1
    covered = (at >= 0) & (stream.starts_s < other.starts_s[at] + (other.slot_s or 1))
    later = (other.revised_s[at] > stream.revised_s) & ~np.isnan(other.values[at])
    return stream.only(~(covered & later))


def _report_revised(count: int, notes: Notes) -> None:
    notes.count("readings replaced by their revisions", count)
