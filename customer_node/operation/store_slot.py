"""A customer's stores in one slot: what they can offer, what they do at a price, and the count."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from customer_node.families import FAMILIES
from customer_node.negotiation.customer import Agreement
from customer_node.operation.levels import StoreLevels
from customer_node.operation.offers import SlotOffer
from protocol.curves import Points, curve_table, points_of
from protocol.errors import MessageError
from protocol.messages import Signal
from protocol.stores import SidedCurves, Stores, along, between
from protocol.terms import Array


class StoreSlot:
    """Lists that it takes and gives have a place for each id of the agreement, store or not."""

    def __init__(
        self, agreement: Agreement, levels: StoreLevels, signal: Signal, offers: list[SlotOffer]
    ) -> None:
        assert agreement.stores is not None
        if signal.minutes <= 0:
            raise MessageError("a store needs the slot's minutes. Upgrade the LSE's flexpact")
        self._agreement, self._levels, self._signal = agreement, levels, signal
        self._stores = Stores.of(agreement.stores, signal.minutes)
        self._rows: list[int] = self._stores.rows.tolist()
        self.ids = tuple(agreement.ids[row] for row in self._rows)
        limits_kw = agreement.limits_kw  # which may have been tightened since the bid
        own = [
            offers[row].over(SlotOffer(None, limits_kw[row], limits_kw[row])) for row in self._rows
        ]
        self._states = levels.states(self._stores, self.ids, signal, own)
        self.offers = list(offers)
        """The same offers, cut off at what the levels allow."""
        for row, _, low_kw, high_kw in zip(self._rows, *self._states, strict=True):
            self.offers[row] = replace(offers[row], cut_kw=max(high_kw, 0.0), raise_kw=0.0 - low_kw)

    @property
    def states(self) -> Array:
        return np.column_stack(self._states)

    @property
    def must_recharge(self) -> set[str]:
        return {i for i, kw in zip(self.ids, self._states.high_kw, strict=True) if kw < 0}

    def respond(
        self, wanted_kw: list[float], traded: Mapping[str, Points], prices: Sequence[float]
    ) -> list[float]:
        """Put what each store does in place of what a customer with no memory would."""
        x_kw = np.array(wanted_kw)[self._rows]
        if FAMILIES[self._agreement.family].has_curves:
            own = zip(self.ids, self._agreement.terms[self._rows].tolist(), strict=True)
            curves = SidedCurves.of(
                curve_table([traded.get(i) or points_of(row) for i, row in own])
            )
            x_kw = along(np.array(prices)[self._rows], *self._stores.offers(curves, self._states))
        done = dict(zip(self._rows, between(x_kw, *self._states[1:]).tolist(), strict=True))
        return [done.get(row, kw) for row, kw in enumerate(wanted_kw)]

    def count(self, x_kw: Sequence[float]) -> None:
        own_kw = np.array(x_kw)[self._rows]
        self._levels.count(self._stores, self.ids, self._signal, self._states.levels_kwh, own_kw)
