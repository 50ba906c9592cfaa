"""The table of forecast errors that everything else starts from."""

import math
from collections import Counter
from dataclasses import dataclass, fields, replace
from functools import cached_property

from protocol.errors import InputError, some
from protocol.terms import Array

DEFAULT_HOLDOUT = 0.3
LARGEST_KW = 1e12


def planning_slots(slots: int, holdout: float) -> int:
    if not 0 <= holdout < 1:
        raise InputError(f"holdout is {holdout:g}; give a share from 0 to just under 1.")
    return slots - math.floor(holdout * slots)


@dataclass(frozen=True, eq=False)
class History:
    """Actual less forecast, in kW, for each customer and for the renewable plant."""

    ids: tuple[str, ...]
    errors_kw: Array
    """Slots by customers."""
    renewable_kw: Array
    times: tuple[str, ...]
    """The start of each slot, in ISO 8601."""
    slot_minutes: float
    holdout: float = DEFAULT_HOLDOUT
    """The share of slots, at the end, that planning never sees."""
    warnings: tuple[str, ...] = ()
    """What was assumed, filled or left out on the way from the files."""
    loads_kw: Array | None = None
    """The loads themselves, if it was made from them. One with no reading counts as zero."""

    def __post_init__(self) -> None:
        planning_slots(len(self.times), self.holdout)
        shape = len(self.times), len(self.ids)
        if self.errors_kw.shape != shape or self.renewable_kw.shape != shape[:1]:
            raise InputError(
                f"The errors must have a row for each of {shape[0]} slots and a column for each of "
                f"{shape[1]} ids, and the renewable plant one value per slot."
            )

    def __getstate__(self) -> dict[str, object]:
        """Leave out the cached parts: they are views here, and would arrive as copies."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def checked(self) -> "History":
        """Return this history if it can be planned on."""
        if not self.errors_kw.size:
            raise InputError("The history is empty. Give at least one customer and one slot.")
        if len(set(self.ids)) < len(self.ids):
            twice = [i for i, count in Counter(self.ids).items() if count > 1]
            raise InputError(
                f"More than one customer is called {some(twice)}. Give each its own id."
            )
        for table in (self.errors_kw, self.renewable_kw):
            if not -LARGEST_KW < table.min() <= table.max() < LARGEST_KW:
                raise InputError(
                    f"An error is missing or above {LARGEST_KW:g} kW. Correct or drop it."
                )
        return self

    @cached_property
    def mismatch_kw(self) -> Array:
        """D = Σ δᵢ − δᵣ."""
        mismatch_kw: Array = self.errors_kw.sum(axis=1) - self.renewable_kw
        return mismatch_kw

    @property
    def peak_kw(self) -> float:
        """The largest |D|."""
        return float(abs(self.mismatch_kw).max())

    @cached_property
    def planning(self) -> "History":
        return self._part(slice(planning_slots(len(self.times), self.holdout)))

    @cached_property
    def held_out(self) -> "History":
        return self._part(slice(len(self.planning.times), None))

    def _part(self, slots: slice) -> "History":
        return replace(
            self,
            errors_kw=self.errors_kw[slots],
            renewable_kw=self.renewable_kw[slots],
            times=self.times[slots],
            holdout=0.0,
            loads_kw=None if self.loads_kw is None else self.loads_kw[slots],
        )

    def leftover_kw(self, terms: Array) -> Array:
        """Δ in each slot, if every customer follows its terms."""
        alpha, beta, gamma = terms.T
        leftover_kw: Array = (
            self.mismatch_kw * (1 - alpha.sum()) - self.errors_kw @ beta - gamma.sum()
        )
        return leftover_kw
