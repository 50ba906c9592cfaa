"""One slot, from its signal to the last delivery."""

from datetime import datetime

import numpy as np

from lse_node.dispatch.holding import Holding
from lse_node.history.table import LARGEST_KW
from lse_node.records.portfolio import Portfolio
from lse_node.records.slots import Responses, Row
from lse_node.wire.sessions import Session
from protocol import messages as m
from protocol.terms import Mask, responses_kw


class OpenSlot:
    def __init__(
        self, run: str, number: int, row: Row, portfolio: Portfolio, enrolled: Mask, live: bool
    ) -> None:
        self.number, self.row, self._run = number, row, run
        self._portfolio, self._enrolled = portfolio, enrolled
        self._time, self._errors_kw = row.time, np.nan_to_num(row.errors_kw)
        self._until = (
            datetime.fromtimestamp(row.end_s, row.start.tzinfo).isoformat() if live else ""
        )
        self._delivered_kw = np.full(len(enrolled), np.nan)
        self._skipped = np.zeros(len(enrolled), dtype=bool)
        self.awaited: set[str] = set()
        self.answered: set[str] = set()

    def owed(self, session: Session, held: Holding) -> m.Message | None:
        """What this customer should be sent now. It is awaited from then on."""
        if session.key in self.answered:
            return None
        self.awaited.add(session.key)
        errors_kw = held.spread(self._errors_kw[session.rows])
        return m.Signal(
            self._run,
            self.number,
            self._time,
            self.row.signal_kw,
            errors_kw,
            self._until,
            held.left,
        )

    def wants(self, key: str, delivery: m.Delivery) -> bool:
        return key in self.awaited and (delivery.run, delivery.slot) == (self._run, self.number)

    def take(self, session: Session, held: Holding, delivery: m.Delivery) -> m.Refusal | None:
        kw, skipped = delivery.delivered_kw, set(delivery.skipped)
        strangers = len(skipped.difference(session.ids)) if skipped else 0
        if len(kw) != held.size or strangers > held.size - len(session.ids):
            return m.Refusal("malformed", "its delivery does not match the signal")
        if max(map(abs, kw)) > LARGEST_KW:
            return m.Refusal("malformed", "its delivery is absurdly large. Report it in kW")
        self._delivered_kw[session.rows] = held.picked(kw)
        if skipped:
            self._skipped[session.rows] = [i in skipped for i in session.ids]
        self.awaited.remove(session.key)
        self.answered.add(session.key)
        return None

    def responses(self) -> Responses:
        """Delivering nothing of what was asked is a skip, whether or not it is declared."""
        portfolio, enrolled = self._portfolio, self._enrolled
        signal_kw = np.array([self.row.signal_kw])
        asked_kw = responses_kw(portfolio.terms, signal_kw, self._errors_kw)[0] * enrolled
        delivered_kw = np.where(enrolled, self._delivered_kw, np.nan)
        idle = (delivered_kw == 0) & (np.abs(asked_kw) > portfolio.period.rounding_kw)
        return Responses(asked_kw, delivered_kw, (self._skipped | idle) & enrolled, enrolled)
