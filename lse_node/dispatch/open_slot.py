"""One slot, from its signal to the last delivery.

    signal ──▶ delivery                                     linear terms, with no trading
    signal ──▶ availability ──clearing──▶ order ──▶ delivery     curves, and traders

The clearing counts what has been delivered or offered by then, and everyone else as zero.
"""

from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from lse_node.dispatch.holding import Holding
from lse_node.dispatch.trading import TradingLadder
from lse_node.families.base import Positions
from lse_node.history.table import LARGEST_KW
from lse_node.problem.market import Offers, clear
from lse_node.records.portfolio import Portfolio
from lse_node.records.slots import Responses, Row
from lse_node.wire.sessions import Session
from protocol import messages as m
from protocol.curves import curve_fault
from protocol.families import stacked
from protocol.terms import Array, Mask

Answer = m.Availability | m.Delivery


@dataclass(frozen=True, eq=False)
class Desk:
    """What is the same in every slot of one dispatch."""

    run: str
    portfolio: Portfolio
    positions: Positions
    tender: TradingLadder | None
    live: bool

    def trades_with(self, session: Session) -> bool:
        return self.tender is not None and m.TRADE in session.hello.features

    def orders(self, session: Session) -> bool:
        """Whether this customer acts on an order, and not on the signal."""
        return self.positions.standing is not None or self.trades_with(session)


class OpenSlot:
    def __init__(self, desk: Desk, number: int, row: Row, enrolled: Mask) -> None:
        self.number, self.row, self._desk, self._enrolled = number, row, desk, enrolled
        self._time, self._errors_kw = row.time, np.nan_to_num(row.errors_kw)
        end = datetime.fromtimestamp(row.end_s, row.start.tzinfo) if desk.live else None
        self._until = end.isoformat() if end else ""
        self._position = desk.positions.at(row, enrolled)
        self._ordered_kw, self._prices = self._position.kw, self._position.prices
        self._delivered_kw = np.full(len(enrolled), np.nan)
        self._skipped, self._ready = np.zeros((2, len(enrolled)), dtype=bool)
        self._offers: dict[int, list[float]] = {}
        self._to_order: set[str] = set()
        self.cleared = False
        self.ordered: Mask = np.zeros(len(enrolled), dtype=bool)
        self.awaited: set[str] = set()
        self.available: set[str] = set()
        self.answered: set[str] = set()
        self.too_late: set[str] = set()
        """Those that were to be ordered, but had said nothing by the clearing."""

    def owed(self, session: Session, held: Holding) -> list[m.Message]:
        """What this customer should be sent now. It is awaited from then on."""
        key, order_follows = session.key, self._desk.orders(session)
        ordered = self.cleared and key in self.available
        if key in self.answered or (order_follows and self.cleared != (key in self.available)):
            return []
        self.awaited.add(key)
        if order_follows:
            self._to_order.add(key)
        signal = m.Signal(
            self._desk.run,
            self.number,
            self._time,
            self.row.signal_kw,
            held.spread(self._errors_kw[session.rows]),
            self._until,
            held.left,
            order_follows,
        )
        return [signal, self.order(session, held)] if ordered else [signal]

    def order(self, session: Session, held: Holding) -> m.Order:
        assert self._prices is not None
        self.awaited.add(session.key)
        return m.Order(self._desk.run, self.number, held.spread(self._prices[session.rows]))

    def wants(self, session: Session, answer: Answer) -> bool:
        if session.key not in self.awaited or (answer.run, answer.slot) != (
            self._desk.run,
            self.number,
        ):
            return False
        if not self._desk.orders(session):
            return isinstance(answer, m.Delivery)
        if self.cleared:
            return isinstance(answer, m.Delivery) and session.key in self.available
        return isinstance(answer, m.Availability)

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
        if skipped and (isinstance(answer, m.Availability) or session.key not in self.available):
            self._skipped[session.rows] = [i in skipped for i in session.ids]
        self.awaited.remove(session.key)
        return None

    def _take_availability(
        self, session: Session, held: Holding, availability: m.Availability
    ) -> str | None:
        if availability.offers is not None:
            tender, rows = (
                self._desk.tender,
                dict(zip(session.ids, session.rows.tolist(), strict=True)),
            )
            trading = set(availability.trading)
            if not (tender and self._desk.trades_with(session)) or trading - {*rows, *held.left}:
                return "it makes an offer that was not asked for"
            if len(trading) < len(availability.trading):
                return "it makes two offers for one id"
            listed = availability.offers.tolist()  # for one home, numpy would be far slower
            for offer in listed:
                if fault := curve_fault(offer, tender.rungs, tender.reach_kw):
                    return f"its offer {fault}"
            offers = zip(availability.trading, listed, strict=True)
            self._offers |= {rows[i]: offer for i, offer in offers if i in rows}
        self._ready[session.rows] = True
        self.available.add(session.key)
        return None

    def _take_delivery(self, session: Session, held: Holding, delivery: m.Delivery) -> str | None:
        if len(delivery.delivered_kw) != held.size:
            return "its delivery does not match the signal"
        if max(map(abs, delivery.delivered_kw)) > LARGEST_KW:
            return "its delivery is absurdly large. Report it in kW"
        if (silent := set(delivery.silent)) and not silent <= {*session.ids, *held.left}:
            return "it is silent for an id that is not its own"
        self._delivered_kw[session.rows] = held.picked(delivery.delivered_kw)
        if silent:
            self._delivered_kw[session.rows[[i in silent for i in session.ids]]] = np.nan
        self.answered.add(session.key)
        return None

    def clear(self, doubtful: Mask) -> None:
        """Find the price at which those who are there meet the mismatch.

        The `doubtful` are covered for. They keep the order that they would have had, so that they
        can prove themselves, and gain nothing from the higher price of their own cover.
        """
        self.cleared, self.too_late = True, self.awaited & self._to_order
        self.ordered = self._ready & ~self._skipped & self._enrolled & np.isnan(self._delivered_kw)
        self._prices, self._ordered_kw = self._clearing(self.ordered)
        if (self.ordered & doubtful).any():
            prices, ordered_kw = self._clearing(counted := self.ordered & ~doubtful)
            self._prices = np.where(counted, prices, self._prices)
            self._ordered_kw = np.where(counted, ordered_kw, self._ordered_kw)

    def _clearing(self, moving: Mask) -> tuple[Array, Array]:
        """Each customer's price and kW, if only these are still to act."""
        portfolio, standing = self._desk.portfolio, self._desk.positions.standing
        position = self._position
        if not self._offers and position.prices is not None and (moving == self._enrolled).all():
            return position.prices, position.kw
        trading = np.zeros_like(moving)
        trading[list(self._offers)] = True
        keeping = moving & ~trading
        parts = _by_width({row: offer for row, offer in self._offers.items() if moving[row]})
        fixed_kw = np.nan_to_num(self._delivered_kw) * self._enrolled
        if standing is None:
            fixed_kw[keeping] = position.kw[keeping]
        else:
            parts = [*parts, (np.flatnonzero(keeping).tolist(), standing[keeping])]
        offers = Offers(stacked(parts, len(moving)), fixed_kw)
        signal_kw = np.array([self.row.signal_kw])
        capacity_kw, loading = portfolio.period.capacity_kw, portfolio.loading(self.row)
        cleared = clear(offers, portfolio.program, signal_kw, capacity_kw, loading)
        tender = self._desk.tender
        prices = tender.prices(cleared, portfolio.program) if tender else cleared.prices_in(0)
        return prices, np.where(moving, offers.kw_at(prices), position.kw)

    def responses(self) -> Responses:
        """Delivering nothing on a signal is a skip, declared or not. On an order it is none."""
        enrolled, position = self._enrolled, self._position
        delivered_kw, unpriced = (
            np.where(enrolled, self._delivered_kw, np.nan),
            np.full(len(enrolled), np.nan),
        )
        asked = np.abs(position.kw) > self._desk.portfolio.period.rounding_kw
        return Responses(
            position.kw,
            delivered_kw,
            (self._skipped | ((delivered_kw == 0) & asked & ~self._ready)) & enrolled,
            enrolled,
            self._ordered_kw,
            unpriced if self._prices is None else self._prices,
            unpriced if position.prices is None else position.prices,
        )


def _by_width(offers: dict[int, list[float]]) -> list[tuple[list[int], Array]]:
    """A table for each length of offer, with the rows that it fills."""
    groups = defaultdict[int, list[int]](list)
    for row, offer in offers.items():
        groups[len(offer)].append(row)
    return [(rows, np.array([offers[row] for row in rows])) for rows in groups.values()]
