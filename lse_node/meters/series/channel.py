"""Readings as a file gives them, before they are put on a grid."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from protocol.terms import Array


@dataclass(frozen=True, eq=False)
class Times:
    """A time for each row, in seconds. `clock_s` is NaN where a row has none."""

    clock_s: Array
    offset_s: Array
    """From UTC, and NaN where it is not written."""
    elapsed_s: Array
    """Real time to add. Numbered periods run on from midnight, whatever the clocks do."""
    ends: bool = False
    length_s: Array | None = None
    """Each reading's own duration, if the file states it."""
    labelled: bool = True
    """False while nothing has said which end of its slot a time marks."""

    def __getitem__(self, rows: np.ndarray | slice) -> "Times":
        return replace(
            self,
            clock_s=self.clock_s[rows],
            offset_s=self.offset_s[rows],
            elapsed_s=self.elapsed_s[rows],
            length_s=None if self.length_s is None else self.length_s[rows],
        )

    @property
    def instants_s(self) -> Array:
        return np.asarray(self.clock_s + self.elapsed_s - np.nan_to_num(self.offset_s))

    @cached_property
    def distinct_s(self) -> Array:
        found = np.sort(pd.unique(self.instants_s))
        return np.asarray(found[~np.isnan(found)])

    @property
    def step_s(self) -> float:
        """The usual step between one time and the next, or 0 if there is only one."""
        steps_s = np.diff(self.distinct_s)
        return float(np.quantile(steps_s, 0.5, method="lower")) if len(steps_s) else 0.0


def times_at(clock_s: Array, offset_s: Array | float = np.nan) -> Times:
    return Times(clock_s, np.broadcast_to(offset_s, clock_s.shape), np.zeros_like(clock_s))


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
