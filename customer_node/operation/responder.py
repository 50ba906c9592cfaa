"""Follows contracts slot by slot: on the signal, or on the order that comes after an offer."""

import math
from collections.abc import Container, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from itertools import compress, zip_longest

import numpy as np

from customer_node.costs import Cost
from customer_node.costs.supply import Ladder
from customer_node.families import FAMILIES
from customer_node.negotiation.customer import Agreement
from customer_node.operation.commitment import SkipRule
from customer_node.operation.gateway import SetPoint
from customer_node.operation.levels import StoreLevels
from customer_node.operation.offers import SlotOffer, SlotOffers, usual_weight
from customer_node.operation.set_points import Devices
from customer_node.operation.store_slot import StoreSlot
from protocol.curves import Points, curve_table, kw_on
from protocol.errors import MessageError
from protocol.log import log
from protocol.messages import Availability, Delivery, Order, Signal
from protocol.terms import within_limit

_UNKNOWN = SlotOffer()


@dataclass(eq=False)
class _Slot:
    """What has been decided and done in one slot, so that nothing is done twice."""

    signal: Signal
    end_s: float
    offers: list[SlotOffer]
    skipped: dict[str, None]
    stores: StoreSlot | None
    curves: dict[str, Points] = field(default_factory=dict)
    wanted_kw: list[float] | None = None
    delivered_kw: tuple[float | None, ...] = ()
    paused: dict[str, None] = field(default_factory=dict)

    def count_levels(self) -> None:
        """A device that has not reported is taken to have obeyed."""
        if self.stores and self.wanted_kw:
            done = zip_longest(self.wanted_kw, self.delivered_kw)
            self.stores.count([wanted if kw is None else kw for wanted, kw in done])


class Responder:
    """Turns each signal or order into set-points, and answers with what the devices delivered.

    It works on plain numbers: for one home, numpy would take longer than the sum itself.
    """

    def __init__(
        self,
        agreement: Agreement,
        devices: Devices,
        offers: SlotOffers | None,
        costs: Mapping[str, Cost],
        levels: StoreLevels,
    ) -> None:
        self._levels = levels
        self.agreement, self._devices, self._offers, self._costs = agreement, devices, offers, costs
        self._responses = list(map(FAMILIES[agreement.family].response, agreement.terms.tolist()))
        may_skip = agreement.commitment < 1
        self._skip_rule = SkipRule(agreement.commitment, len(agreement.ids)) if may_skip else None
        self._slot: _Slot | None = None
        self.paused: Container[str] = ()
        """The ids that are away. They are given no set-point."""

    def answer(self, signal: Signal, ladder: Ladder | None) -> Availability | Delivery | None:
        """With a `ladder` it trades. A slot that is signalled again is not decided again."""
        if len(signal.errors_kw) != len(self._responses):
            raise MessageError("the signal does not have one error for each id")
        slot = self._slot
        if slot is None or _content(slot.signal) != _content(signal):
            if (end_s := self._end_s(signal)) is None:
                return None
            slot = self._slot = self._decide(signal, end_s)
        slot.signal = signal
        self._note_pauses(slot)
        slot.curves = self._curves(slot, ladder) if ladder and signal.order_follows else {}
        if not signal.order_follows:
            return self._act(slot, (0.0,) * len(self._responses))
        offers = curve_table(list(slot.curves.values())) if slot.curves else None
        storing, states = (slot.stores.ids, slot.stores.states) if slot.stores else ((), None)
        return Availability(
            signal.run,
            signal.slot,
            tuple(slot.skipped),
            tuple(slot.curves),
            offers,
            storing,
            states,
            tuple(slot.paused),
        )

    def follow(self, order: Order) -> Delivery | None:
        slot = self._slot
        if slot is None or (slot.signal.run, slot.signal.slot) != (order.run, order.slot):
            return None  # its signal will come again
        if len(order.prices) != len(self._responses):
            raise MessageError("the order does not have one price for each id")
        self._note_pauses(slot)
        return self._act(slot, order.prices)

    def _note_pauses(self, slot: _Slot) -> None:
        """An id that pauses before it has acted stays out of the slot, even if it resumes."""
        if self.paused and slot.wanted_kw is None:
            slot.paused |= dict.fromkeys(i for i in self.agreement.ids if i in self.paused)
            slot.skipped |= slot.paused

    def revise(self, point: SetPoint, delivered_kw: float) -> None:
        """Take a device's corrected report into the count of its level."""
        if (slot := self._slot) and slot.signal.time == point.time and slot.delivered_kw:
            own = zip(self.agreement.ids, slot.delivered_kw, strict=True)
            slot.delivered_kw = tuple(delivered_kw if i == point.id else kw for i, kw in own)
            slot.count_levels()

    def _decide(self, signal: Signal, end_s: float) -> _Slot:
        """Skips are decided from the time alone, never from D."""
        ids, skipped = self.agreement.ids, {}
        found = self._offers(signal.time, ids) if self._offers else None
        offers = [_UNKNOWN] * len(ids) if found is None else list(found)
        if own := self._devices.offers(signal.time, ids):
            offers = [own[i].over(o) if i in own else o for i, o in zip(ids, offers, strict=True)]
        if self._skip_rule and any(offer.cost is not None for offer in offers):
            costs = np.array([*map(self._weight, ids, offers)], dtype=float)
            skipped = dict.fromkeys(compress(ids, self._skip_rule.skips(costs)))
        if self.agreement.stores is None:
            return _Slot(signal, end_s, offers, skipped, None)
        stores = StoreSlot(self.agreement, self._levels, signal, offers)
        skipped = dict.fromkeys(i for i in skipped if i not in stores.must_recharge)
        return _Slot(signal, end_s, stores.offers, skipped, stores)

    def _weight(self, i: str, offer: SlotOffer) -> float | None:
        unstated = offer.cost is None and i in self._costs
        return usual_weight(self._costs[i]) if unstated else offer.cost

    def _curves(self, slot: _Slot, ladder: Ladder) -> dict[str, Points]:
        """An id with no cost at all keeps to its contract."""
        agreement, left = self.agreement, set(slot.signal.left)
        return {
            i: ladder.curve(cost, min(offer.cut_kw, limit_kw), min(offer.raise_kw, limit_kw))
            for i, offer, limit_kw in zip(
                agreement.ids, slot.offers, agreement.limits_kw, strict=True
            )
            if i not in slot.skipped
            and i not in left
            and (cost := offer.priced(self._costs.get(i)))
        }

    def _act(self, slot: _Slot, prices: tuple[float, ...]) -> Delivery | None:
        """It acts again in one slot only if a restarted LSE has cleared at another price."""
        signal, wanted_kw = slot.signal, []
        for row, i in enumerate(self.agreement.ids):
            if i in slot.curves:
                kw = kw_on(slot.curves[i], prices[row])
            else:
                kw = self._responses[row](signal.mismatch_kw, signal.errors_kw[row], prices[row])
            offer, limit_kw = slot.offers[row], float(self.agreement.limits_kw[row])
            wanted_kw.append(max(-offer.raise_kw, min(within_limit(kw, limit_kw), offer.cut_kw)))
        if slot.stores:
            wanted_kw = slot.stores.respond(wanted_kw, slot.curves, prices)
        own = zip(self.agreement.ids, wanted_kw, strict=True)
        wanted_kw = [0.0 if i in slot.skipped else kw + 0.0 for i, kw in own]
        if wanted_kw != slot.wanted_kw:
            if signal.until and self._devices.wall_clock() >= slot.end_s:
                return None
            slot.wanted_kw, slot.delivered_kw = wanted_kw, ()
            slot.count_levels()  # first, so that a kill cannot lose it
            slot.delivered_kw = self._deliver(slot, wanted_kw, prices)
            slot.count_levels()
        kws, ids = slot.delivered_kw, self.agreement.ids
        silent = tuple(compress(ids, (kw is None for kw in kws))) if None in kws else ()
        numbers = tuple(0.0 if kw is None else kw for kw in kws)
        ran_s = self._devices.planned_s if signal.until else 0.0
        return Delivery(
            signal.run, signal.slot, numbers, tuple(slot.skipped), silent, ran_s, tuple(slot.paused)
        )

    def _deliver(
        self, slot: _Slot, wanted_kw: list[float], prices: tuple[float, ...]
    ) -> tuple[float | None, ...]:
        signal = slot.signal
        if self._devices.simulated and not signal.until:
            return tuple(wanted_kw)
        ids = self.agreement.ids
        left = {*signal.left, *slot.paused, *(i for i in ids if i in self.paused)}
        points = [
            SetPoint(
                i,
                signal.slot,
                signal.time,
                signal.mismatch_kw,
                kw,
                i in slot.skipped,
                signal.until or None,
                price=price if signal.order_follows else None,
            )
            for i, kw, price in zip(ids, wanted_kw, prices, strict=True)
            if i not in left
        ]
        delivered_kw = iter(self._devices.follow(points, slot.end_s) if points else ())
        return tuple(0.0 if i in left else next(delivered_kw) for i in ids)

    def _end_s(self, signal: Signal) -> float | None:
        """When the slot ends here, or None if it has. A slow clock cannot make it last longer."""
        if not signal.until:
            return math.inf
        try:
            until = datetime.fromisoformat(signal.until)
            length_s = (until - datetime.fromisoformat(signal.time)).total_seconds()
        except (ValueError, TypeError):
            raise MessageError("the signal's times are not ISO 8601 with offsets") from None
        if (now_s := self._devices.wall_clock()) >= until.timestamp():
            log.warning(
                f"The slot of {signal.time} is over, and is not acted on. If that goes on, check "
                "this machine's clock."
            )
            return None
        left_s = until.timestamp() - signal.clock_s  # by the LSE's clock, if it says
        return min(until.timestamp(), now_s + min(length_s, left_s))


def _content(signal: Signal) -> object:
    return signal.time, signal.mismatch_kw, signal.errors_kw
