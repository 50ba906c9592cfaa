"""One slot, from its signal to the last delivery.

The clearing counts what has been delivered or offered by then, and everyone else as zero.
"""

from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from itertools import compress

import numpy as np

from lse_node.dispatch.attendance import Holding
from lse_node.dispatch.progress import SlotEvent, SlotProgress, SlotState
from lse_node.dispatch.trading import TradingLadder
from lse_node.families.base import Position, Positions
from lse_node.history.table import LARGEST_KW
from lse_node.problem.market import Offers, clear
from lse_node.records.portfolio import Portfolio
from lse_node.records.slots import WHOLE_WITHIN, Responses, Row, within_order
from lse_node.wire.sessions import Session
from protocol import messages as m
from protocol.clocks import Clock
from protocol.curves import curve_fault
from protocol.families import stacked
from protocol.terms import Array, Mask

Answer = m.Availability | m.Delivery
_EVENTS = {m.Availability: SlotEvent.AVAILABILITY, m.Delivery: SlotEvent.DELIVERY}


@dataclass(frozen=True, eq=False)
class DispatchContext:
    """What is the same in every slot of one dispatch."""

    run: str
    portfolio: Portfolio
    positions: Positions
    ladder: TradingLadder | None
    wall_clock: Clock | None
    """A replay has none."""

    def ladder_for(self, session: Session) -> TradingLadder | None:
        """The ladder, if both the LSE and this customer trade."""
        return self.ladder if self.ladder and m.TRADE in session.hello.features else None

    def orders(self, session: Session) -> bool:
        """Whether this customer acts on an order, and not on the signal."""
        return self.positions.standing is not None or self.ladder_for(session) is not None


class OpenSlot:
    """Collects the answers to one slot's signal, and clears the offers among them."""

    def __init__(
        self, context: DispatchContext, number: int, row: Row, enrolled: Mask, paused: Mask
    ) -> None:
        self.number, self.row, self._context, self._enrolled = number, row, context, enrolled
        self._paused = np.zeros_like(enrolled)
        self._anyone_paused = False
        self._pause(paused)
        self._time, self._errors_kw = row.time, np.nan_to_num(row.errors_kw)
        end = datetime.fromtimestamp(row.end_s, row.start.tzinfo) if context.wall_clock else None
        self._until = end.isoformat() if end else ""
        self._ordered_kw: Array | None = None
        self._prices: Array | None = None
        self._delivered_kw = np.full(len(enrolled), np.nan)
        self._skipped, self._available = np.zeros((2, len(enrolled)), dtype=bool)
        self._offers: dict[int, list[float]] = {}
        self._states: dict[int, list[float]] = {}
        self._due_share = np.full(len(enrolled), self._share_left())
        self._ran_share, self._told = np.ones(len(enrolled)), set[str]()
        self.progress = SlotProgress()
        self.ordered: Mask | None = None
        """Those that the clearing gave an order, once there has been one."""

    @cached_property
    def _position(self) -> Position:
        """It is first needed at the clearing, when the stores have said where they stand."""
        return self._context.positions.at(self.row, self._enrolled, self._states)

    @property
    def levels_kwh(self) -> dict[int, float]:
        return {row: state[0] for row, state in self._states.items()}

    def _pause(self, paused: Mask) -> None:
        if (new := paused & self._enrolled).any():
            self._paused, self._enrolled = self._paused | new, self._enrolled & ~new
            self._anyone_paused = True

    def _away(self, session: Session) -> tuple[str, ...]:
        return (
            tuple(compress(session.ids, self._paused[session.rows])) if self._anyone_paused else ()
        )

    def _now_s(self) -> float:
        return self._context.wall_clock() if self._context.wall_clock else 0.0

    def _share_left(self) -> float:
        share = (self.row.end_s - self._now_s()) / (60 * self.row.minutes)
        return max(0.0, share) if self._until and share < 1 - WHOLE_WITHIN else 1.0

    def _tell_to_act(self, session: Session) -> None:
        """A customer answers for the slot only from the time when it is first told."""
        if self._until and session.key not in self._told:
            self._told.add(session.key)
            self._due_share[session.rows] = self._share_left()

    def owed(self, session: Session, held: Holding, mark: str) -> list[m.Message]:
        """What this customer should be sent now. It is awaited from then on."""
        if len(away := self._away(session)) == len(session.ids):
            return []
        if order_follows := self._context.orders(session):
            event = SlotEvent.ASK if self.ordered is None else SlotEvent.ORDER
        else:
            event = SlotEvent.SIGNAL
        if not (state := self.progress.advance(session.key, event)):
            return []
        if not order_follows:
            self._tell_to_act(session)
        signal = m.Signal(
            self._context.run,
            self.number,
            self._time,
            self.row.signal_kw,
            held.spread(self._errors_kw[session.rows]),
            self._until,
            held.left + away,
            order_follows,
            self.row.minutes,
            self._now_s(),
            mark,
        )
        return [signal, *self.order(session, held)] if state is SlotState.ORDERED else [signal]

    def order(self, session: Session, held: Holding) -> list[m.Order]:
        """This customer's order, if it was available at the clearing and has yet to deliver."""
        assert self._prices is not None
        if not self.progress.advance(session.key, SlotEvent.ORDER):
            return []
        self._tell_to_act(session)
        return [m.Order(self._context.run, self.number, held.spread(self._prices[session.rows]))]

    def wants(self, session: Session, answer: Answer) -> bool:
        current = answer.run == self._context.run and answer.slot == self.number
        return current and self.progress.allows(session.key, _EVENTS[type(answer)])

    def take(self, session: Session, held: Holding, answer: Answer) -> m.Refusal | None:
        skipped = set(answer.skipped)
        if skipped and len(skipped.difference(session.ids)) > held.size - len(session.ids):
            return m.Refusal("malformed", "it skips for an id that is not its own")
        if isinstance(answer, m.Availability):
            fault = self._take_availability(session, held, answer)
        else:
            fault = self._take_delivery(session, held, answer)
        if fault:
            return m.Refusal("malformed", fault)
        if skipped and (
            isinstance(answer, m.Availability) or not self._available[session.rows].any()
        ):
            self._skipped[session.rows] = [i in skipped for i in session.ids]
        if pausing := set(answer.paused):
            paused = np.zeros_like(self._paused)
            paused[session.rows] = [i in pausing for i in session.ids]
            self._pause(paused)
        self.progress.advance(session.key, _EVENTS[type(answer)])
        return None

    def _take_availability(
        self, session: Session, held: Holding, availability: m.Availability
    ) -> str | None:
        if availability.offers is not None:
            ladder = self._context.ladder_for(session)
            rows = dict(zip(session.ids, session.rows.tolist(), strict=True))
            trading = set(availability.trading)
            if not ladder or trading - {*rows, *held.left}:
                return "it makes an offer that was not asked for"
            if len(trading) < len(availability.trading):
                return "it makes two offers for one id"
            listed = availability.offers.tolist()  # for one home, numpy would be far slower
            for offer in listed:
                if fault := curve_fault(offer, ladder.rungs, ladder.reach_kw):
                    return f"its offer {fault}"
            offers = zip(availability.trading, listed, strict=True)
            self._offers |= {rows[i]: offer for i, offer in offers if i in rows}
        if availability.states is not None:
            states = dict(zip(availability.storing, availability.states.tolist(), strict=True))
            if states.keys() - {*session.ids, *held.left}:
                return "it gives the state of a store that is not its own"
            own = zip(session.ids, session.rows.tolist(), strict=True)
            self._states |= {
                row: states[i] for i, row in own if i in states and self._enrolled[row]
            }
        self._available[session.rows] = True
        return None

    def _take_delivery(self, session: Session, held: Holding, delivery: m.Delivery) -> str | None:
        if len(delivery.delivered_kw) != held.size:
            return "its delivery does not match the signal"
        if max(map(abs, delivery.delivered_kw)) > LARGEST_KW:
            return "its delivery is absurdly large. Report it in kW"
        if (silent := set(delivery.silent)) and not silent <= {*session.ids, *held.left}:
            return "it is silent for an id that is not its own"
        self._delivered_kw[session.rows] = held.picked(delivery.delivered_kw)
        if delivery.ran_s > 0:
            self._ran_share[session.rows] = delivery.ran_s / (60 * self.row.minutes)
        if silent:
            self._delivered_kw[session.rows[[i in silent for i in session.ids]]] = np.nan
        return None

    def clear(self, doubtful: Mask) -> None:
        """Find the price at which those who are there meet the mismatch.

        The `doubtful` are covered for. They keep the order that they would have had, so that they
        can prove themselves, and gain nothing from the higher price of their own cover.
        """
        for key in self.progress.keys_in(SlotState.ASKED):
            self.progress.advance(key, SlotEvent.CLEARING)
        self.ordered = (
            self._available & ~self._skipped & self._enrolled & np.isnan(self._delivered_kw)
        )
        self._prices, self._ordered_kw = self._clearing(self.ordered)
        if (self.ordered & doubtful).any():
            prices, ordered_kw = self._clearing(counted := self.ordered & ~doubtful)
            self._prices = np.where(counted, prices, self._prices)
            self._ordered_kw = np.where(counted, ordered_kw, self._ordered_kw)

    def _clearing(self, moving: Mask) -> tuple[Array, Array]:
        """Each customer's price and kW, if only these are still to act."""
        portfolio, standing = self._context.portfolio, self._context.positions.standing
        position = self._position
        if not self._offers and position.prices is not None and (moving == self._enrolled).all():
            return position.prices, position.kw
        trading = np.zeros_like(moving)
        trading[list(self._offers)] = True
        keeping = moving & ~trading
        parts = _by_width({row: offer for row, offer in self._offers.items() if moving[row]})
        fixed_kw = within_order(self._delivered_kw, position.kw) * self._enrolled
        if standing is None:
            fixed_kw[keeping] = position.kw[keeping]
        else:
            parts = [*parts, (np.flatnonzero(keeping).tolist(), standing[keeping])]
        states = {row: state for row, state in self._states.items() if moving[row]}
        curves = Offers(stacked(parts, len(moving)), fixed_kw)
        offers = self._context.positions.offers(curves, states, self.row)
        balancing = portfolio.balancing(self.row)
        cleared = clear(offers, balancing, portfolio.period.capacity_kw)
        ladder = self._context.ladder
        prices = ladder.prices(cleared, balancing) if ladder else cleared.prices_in(0)
        return prices, np.where(moving, offers.kw_at(prices), position.kw)

    def responses(self) -> Responses:
        """Delivering nothing on a signal is a skip, declared or not. On an order it is none."""
        enrolled, position, due_share = self._enrolled, self._position, self._due_share
        delivered_kw = np.where(enrolled, self._delivered_kw, np.nan)
        contract_prices = (
            np.full(len(enrolled), np.nan) if position.prices is None else position.prices
        )
        asked = np.abs(position.kw) > self._context.portfolio.period.rounding_kw
        return Responses(
            position.kw * enrolled + 0.0,
            delivered_kw,
            (self._skipped | ((delivered_kw == 0) & asked & ~self._available)) & enrolled,
            enrolled,
            (position.kw if self._ordered_kw is None else self._ordered_kw) * enrolled + 0.0,
            contract_prices if self._prices is None else self._prices,
            contract_prices,
            due_share,
            np.where(self._ran_share < due_share - WHOLE_WITHIN, self._ran_share, due_share),
            self._paused,
        )


def _by_width(offers: dict[int, list[float]]) -> list[tuple[list[int], Array]]:
    """A table for each length of offer, with the rows that it fills."""
    groups = defaultdict[int, list[int]](list)
    for row, offer in offers.items():
        groups[len(offer)].append(row)
    return [(rows, np.array([offers[row] for row in rows])) for rows in groups.values()]
