"""The table of forecast errors that everything else starts from."""

import math
from collections import Counter
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from lse_node.history.network import Loading, Network
from lse_node.history.price_columns import currency_label
from lse_node.history.prices import Prices
from protocol.advice import Advice, Wording
from protocol.errors import InputError, some
from protocol.terms import Array, Mask
from protocol.text import DEFAULT_CURRENCY

DEFAULT_HOLDOUT = 0.3
LARGEST_KW = 1e12
_OTHER_CURRENCY = "The prices are in "


def planning_slots(slots: int, holdout: float) -> int:
    if not 0 <= holdout < 1:
        raise InputError(f"holdout is {holdout:g}; give a share from 0 to just under 1.")
    return slots - math.floor(holdout * slots)


@dataclass(frozen=True, eq=False)
class Delay:
    """How late each signal comes, and what that leaves uncovered."""

    slots: int
    change_kw: Array
    """D(t) − D(t − slots), which no response can follow."""
    source: "History | None" = None
    """The whole history with no delay. A part of one has none."""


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
    delay: "Delay | None" = None
    """With a delay, the errors of each slot are those of an earlier one: what its signal says."""
    network: Network | None = None
    """What carries those loads."""
    built_in_forecast: str | None = None
    """Its name, if any errors were made with one and not with the LSE's own forecast."""
    left_out: tuple[str, ...] = ()
    """Meters that are no part of the case, although its other files may still list them."""
    prices: Prices | None = None
    assumed: tuple[str, ...] = ()
    """What its files left to a default, such as their unit."""
    metered: bool = True
    """Whether each customer's own errors are known. See `of_total`."""
    total_unit: str = "kw"
    """What a total was written in. A feed from the same source may be so too, and not say it."""

    @classmethod
    def of_total(
        cls,
        ids: tuple[str, ...],
        mismatch_kw: Array,
        times: tuple[str, ...],
        slot_minutes: float,
        holdout: float = DEFAULT_HOLDOUT,
    ) -> "History":
        """A history with no meters: all of D is put down to the plant.

        Its errors are zeros that take no memory, so copy none but a few of them.
        """
        errors_kw = _no_errors(len(times), len(ids))
        return cls(ids, errors_kw, -mismatch_kw, times, slot_minutes, holdout, metered=False)

    def require_meters(self, what: str, remedy: str = "Drop it") -> None:
        if not self.metered:
            raise InputError(
                f"{what} needs single meters, and this case has only their total mismatch. "
                f"{remedy}, or give loads in place of mismatch and ids."
            )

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
        state = {field.name: getattr(self, field.name) for field in fields(self)}
        return state if self.metered else state | {"errors_kw": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if not self.metered:
            vars(self).update(errors_kw=_no_errors(len(self.times), len(self.ids)))

    def worded(self, wording: Wording) -> "History":
        """This history, with the options in its warnings named as this user gives them."""
        return replace(self, warnings=tuple(str(Advice(w, wording=wording)) for w in self.warnings))

    def in_currency(self, named: str | None) -> "History":
        """A currency that the user has `named` counts before that of the prices."""
        prices = self.prices
        if not (named and prices and prices.currency):
            return self
        warnings = [text for text in self.warnings if not text.startswith(_OTHER_CURRENCY)]
        if currency_label(named) != prices.currency:
            warnings.append(
                f"{_OTHER_CURRENCY}{prices.currency}, and the case's currency is {named}. "
                f"Amounts are labelled {named}, and nothing was converted."
            )
        if named == DEFAULT_CURRENCY:  # or it would pass for a currency that nobody named
            prices = replace(prices, currency=None)
        return replace(self, prices=prices, warnings=tuple(warnings))

    def checked(self) -> "History":
        """Return this history if it can be planned on."""
        if not self.errors_kw.size:
            raise InputError("The history is empty. Give at least one customer and one slot.")
        if len(set(self.ids)) < len(self.ids):
            twice = [i for i, count in Counter(self.ids).items() if count > 1]
            raise InputError(
                f"More than one customer is called {some(twice)}. Give each its own id."
            )
        for table in (self.known_errors_kw, self.renewable_kw):
            if not -LARGEST_KW < table.min(initial=0) <= table.max(initial=0) < LARGEST_KW:
                raise InputError(
                    f"An error is missing or above {LARGEST_KW:g} kW. Correct or drop it."
                )
        return self

    @property
    def known_errors_kw(self) -> Array:
        """Slots by meters, of which there may be none."""
        return self.errors_kw if self.metered else self.errors_kw[:, :0]

    @cached_property
    def signal_kw(self) -> Array:
        """Σ δᵢ − δᵣ, which customers respond to."""
        signal_kw: Array = self.known_errors_kw.sum(axis=1) - self.renewable_kw
        return signal_kw

    @cached_property
    def mismatch_kw(self) -> Array:
        """D. With no delay it is the signal."""
        return self.signal_kw + self.delay.change_kw if self.delay else self.signal_kw

    @cached_property
    def loading(self) -> Loading | None:
        if self.network is None or self.loads_kw is None:
            return None
        return Loading(self.network, self.network.flows_of(self.loads_kw))

    @property
    def span_kw(self) -> float:
        """The most that any one customer could usefully move: all of D, and all that flows."""
        if self.network is None or self.loads_kw is None:
            return self.peak_kw
        return self.peak_kw + float(abs(self.loads_kw).sum(axis=1).max())

    @property
    def undelayed(self) -> "History":
        return self.delay.source if self.delay and self.delay.source else self

    def delayed(self, slots: int) -> "History":
        """The history as it goes when each signal comes this late. The first slots drop out."""
        if slots == (self.delay.slots if self.delay else 0):
            return self
        source = self.undelayed
        if not slots:
            return source
        if slots >= (planned := len(source.planning.times)):
            raise InputError(
                f"delay_slots is {slots}, and there are only {planned} planning slots. Lower it."
            )
        change_kw = source.mismatch_kw[slots:] - source.mismatch_kw[:-slots]
        return replace(
            source,
            errors_kw=source.errors_kw[:-slots],
            renewable_kw=source.renewable_kw[:-slots],
            times=source.times[slots:],
            loads_kw=None if source.loads_kw is None else source.loads_kw[slots:],
            delay=Delay(slots, change_kw, source),
            prices=source.prices and source.prices.during(slice(slots, None)),
        )

    @property
    def peak_kw(self) -> float:
        """The largest |D|."""
        return float(abs(self.mismatch_kw).max())

    @cached_property
    def planning(self) -> "History":
        every = len(self.undelayed.times)
        return self._part(slice(planning_slots(every, self.holdout) - every + len(self.times)))

    @cached_property
    def held_out(self) -> "History":
        return self._part(slice(len(self.planning.times), None))

    def during(self, slots: slice | Mask) -> "History":
        """These slots alone, before any prices or delay are added."""
        times = tuple(np.array(self.times, object)[slots])
        return replace(
            self,
            errors_kw=self.errors_kw[slots] if self.metered else self.errors_kw[: len(times)],
            renewable_kw=self.renewable_kw[slots],
            times=times,
            loads_kw=None if self.loads_kw is None else self.loads_kw[slots],
        )

    def _part(self, slots: slice) -> "History":
        return replace(
            self.during(slots),
            holdout=0.0,
            prices=self.prices and self.prices.during(slots),
            delay=self.delay and Delay(self.delay.slots, self.delay.change_kw[slots]),
        )

    def leftover_kw(self, terms: Array) -> Array:
        """Δ in each slot, if every customer follows its terms."""
        alpha, beta, gamma = terms.T
        own_kw = self.errors_kw @ beta if beta.any() else 0.0
        leftover_kw: Array = self.mismatch_kw - self.signal_kw * alpha.sum() - own_kw - gamma.sum()
        return leftover_kw


def _no_errors(slots: int, customers: int) -> Array:
    return np.broadcast_to(0.0, (slots, customers))
