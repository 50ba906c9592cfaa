"""Meter readings once they are understood: mean power on a regular grid of slots."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import numpy.typing as npt

from lse_node.meters.series.source import ColumnRole
from protocol.errors import InputError
from protocol.terms import Array, ratio
from protocol.text import counted

Seconds = npt.NDArray[np.int64]
DAY_S = 86_400
LONGEST_PAUSE_YEARS = 5
MOST_CELLS = 400_000_000
"""Series times slots: about twice 100,000 customers by 2,016 slots, and 3.2 GB."""


def in_words(length_s: int) -> str:
    return counted(length_s, "second") if length_s % 60 else counted(length_s // 60, "minute")


def check_size(slots: int, series: int) -> None:
    if slots * series > MOST_CELLS:
        raise InputError(
            f"{series:,} series over {slots:,} slots is more than the limit of {MOST_CELLS:,} "
            "readings. Use fewer customers, a shorter period or longer slots."
        )


def check_span(times_s: Array) -> None:
    """Refuse sorted times with so long a pause that one of them must be wrong."""
    if len(times_s) > 1 and (steps := np.diff(times_s)).max() > LONGEST_PAUSE_YEARS * 365 * DAY_S:
        before, after = times_s[steps.argmax() :][:2].astype(np.int64).astype("datetime64[s]")
        raise InputError(
            f"nothing lies between {before} and {after}, which is over the limit of "
            f"{LONGEST_PAUSE_YEARS} years. One of them is likely a stray date: correct or remove "
            "it."
        )


@dataclass(frozen=True, eq=False)
class Readings:
    """Mean power of one or more series on a regular grid of slots: what the reader returns."""

    ids: tuple[str, ...]
    first_s: int
    """The first slot's start, in seconds since 1970: UTC, or clock time if no zone is known."""
    slot_s: int
    kw: Array
    """Slots by series, NaN where there is no reading."""
    offsets_s: Seconds | None = None
    """Each slot's offset from UTC, if it is known."""
    notes: tuple[str, ...] = ()
    roles: tuple[ColumnRole, ...] = ()
    assumed: tuple[str, ...] = ()
    empty: tuple[str, ...] = ()
    """Customers whose columns have no reading. They are in the summary, and in no plan."""

    @property
    def starts_s(self) -> Seconds:
        return self.first_s + self.slot_s * np.arange(len(self.kw), dtype=np.int64)

    @property
    def end_s(self) -> int:
        return self.first_s + self.slot_s * len(self.kw)

    @property
    def clock_s(self) -> Seconds:
        """The slots' starts on the local clock."""
        return self.starts_s if self.offsets_s is None else self.starts_s + self.offsets_s

    def times(self, slots: npt.NDArray[np.intp]) -> tuple[str, ...]:
        """The starts of these slots in ISO 8601."""
        clock = np.datetime_as_string(self.clock_s[slots].astype("datetime64[s]")).tolist()
        if self.offsets_s is None:
            return tuple(clock)
        return tuple(
            t + _offset(s) for t, s in zip(clock, self.offsets_s[slots].tolist(), strict=True)
        )

    def span(self) -> str:
        return " to ".join(self.times(np.array([0, -1])))

    def summary(self) -> list[dict[str, Any]]:
        """Describe each series. Slots count as missing only between its first and last reading."""
        known = ~np.isnan(self.kw)
        counts, firsts, lasts = (
            known.sum(axis=0),
            known.argmax(axis=0),
            len(known) - 1 - known[::-1].argmax(axis=0),
        )
        first_times, last_times = self.times(firsts), self.times(lasts)
        means_kw = ratio(self.kw.sum(axis=0, where=known), counts)
        nothing = {"readings": 0, "missing": 0, "first": None, "last": None, "mean_kw": 0.0}
        return [
            {
                "id": name,
                "readings": int(counts[n]),
                "missing": int(lasts[n] - firsts[n] + 1 - counts[n]),
                "first": first_times[n] if counts[n] else None,
                "last": last_times[n] if counts[n] else None,
                "mean_kw": float(means_kw[n]),
            }
            for n, name in enumerate(self.ids)
        ] + [{"id": name, **nothing} for name in self.empty]

    def offsets_at(self, starts_s: Seconds) -> Seconds | None:
        if self.offsets_s is None:
            return None
        return self.offsets_s[
            np.clip((starts_s - self.first_s) // self.slot_s, 0, len(self.kw) - 1)
        ]

    def on_grid(self, first_s: int, slot_s: int, slots: int) -> "Readings":
        """Average onto slots that are at least as long, weighting each reading by its overlap."""
        if (first_s, slot_s, slots) == (self.first_s, self.slot_s, len(self.kw)):
            return self
        check_size(slots, len(self.ids))
        edges_s = first_s + slot_s * np.arange(slots + 1, dtype=np.int64)
        cuts_s = np.union1d(edges_s, np.append(self.starts_s, self.end_s))
        cuts_s = cuts_s[
            (cuts_s >= max(first_s, self.first_s)) & (cuts_s <= min(edges_s[-1], self.end_s))
        ]
        kw = np.full((slots, len(self.ids)), np.nan)
        if len(cuts_s) > 1:
            pieces = self.kw[(cuts_s[:-1] - self.first_s) // self.slot_s]
            weights = ~np.isnan(pieces) * (np.diff(cuts_s) / slot_s)[:, None]
            filled, firsts = np.unique((cuts_s[:-1] - first_s) // slot_s, return_index=True)
            with np.errstate(invalid="ignore"):
                sums = np.add.reduceat(np.nan_to_num(pieces) * weights, firsts)
                kw[filled] = sums / np.add.reduceat(weights, firsts)
        return replace(
            self, first_s=first_s, slot_s=slot_s, kw=kw, offsets_s=self.offsets_at(edges_s[:-1])
        )


def _offset(seconds: int) -> str:
    hours, minutes = divmod(abs(seconds) // 60, 60)
    return f"{'-' if seconds < 0 else '+'}{hours:02}:{minutes:02}"


def align(parts: list[Readings]) -> tuple[list[Readings], list[str]]:
    """Give all the same slot length, the coarsest, and the same clock. Say what that took."""
    notes = []
    zoned = next((part for part in parts if part.offsets_s is not None), None)
    if zoned and zoned.offsets_s is not None and any(part.offsets_s is None for part in parts):
        offset_s = int(zoned.offsets_s[0])
        parts = [
            replace(p, first_s=p.first_s - offset_s, offsets_s=np.full(len(p.kw), offset_s))
            if p.offsets_s is None
            else p
            for p in parts
        ]
        notes.append(
            f"Some files have no time zone and were taken to be at UTC{_offset(offset_s)}, like "
            "the others. Give a timezone if that is wrong."
        )
    coarsest = max(parts, key=lambda part: part.slot_s)
    slot_s = coarsest.slot_s
    if any(part.slot_s != slot_s or (part.first_s - coarsest.first_s) % slot_s for part in parts):
        notes.append(f"Slots differ between series, so all were averaged to {in_words(slot_s)}.")
    aligned = []
    for part in parts:
        first_s = part.first_s - (part.first_s - coarsest.first_s) % slot_s
        aligned.append(part.on_grid(first_s, slot_s, -((first_s - part.end_s) // slot_s)))
    return aligned, notes
