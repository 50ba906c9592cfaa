"""Negotiating curves: a ladder out, curves back, (6) cleared over them, and a finer ladder."""

import numpy as np

from lse_node.history import History
from lse_node.negotiation import ladders
from lse_node.negotiation.bargaining import Quote
from lse_node.negotiation.store_plan import planned
from lse_node.problem.balancing import Balancing
from lse_node.problem.market import Cleared, Offers, clear, prices_beyond_cap
from lse_node.problem.price_cap import with_price_cap
from lse_node.problem.program import Program
from lse_node.records.outcome import Outcome, Round, Settings
from protocol import messages as m
from protocol.curves import MOST_RUNGS, table_fault
from protocol.families import CURVE
from protocol.terms import Array, Indices, Mask

MAX_ROUNDS, PATIENCE = 30, 3
"""The run has stalled after PATIENCE rounds in which the gap has not halved."""
MARGIN = 0.4
"""A ladder aims at this share of the gap that is wanted, since it rests on an estimate."""
LEANS_ON = 0.9
"""If one customer earns this share of the pay, the rest must also quote prices for covering it."""
REACH_PEAKS = 4
"""No customer is asked for more than this many times the history's `span_kw`."""


def curve_reach_kw(history: History) -> float:
    return REACH_PEAKS * history.planning.span_kw


class CurveRounds:
    """The `Bargaining` of curve contracts."""

    family = CURVE
    choice: Array | None = None
    sampled_slots = 0

    def __init__(self, history: History, program: Program, settings: Settings) -> None:
        self.ids, self.program, self._settings = history.ids, program, settings
        self._balancing, self._peak_kw = (
            Balancing.of(history.planning, with_price_cap(program, history)),
            history.planning.peak_kw,
        )
        self._past = history.planning
        self._reach_kw = curve_reach_kw(history)
        self._dearest = self._balancing.dearest_useful_price
        self.rounds: list[Round] = []
        self.outcome: Outcome | None = None
        self.prices: Array = np.zeros((len(self.ids), 2))
        self._gaps: list[float] = []
        self._present = len(self.ids)
        self._beyond_cap = 0.0

    def open(self) -> None:
        self._opening = True
        self._ask(ladders.opening_ladder(self._dearest))

    def _ask(self, ladder: Array) -> None:
        self.quote = Quote(ladder[None])

    def briefing(self, run: str, ping_s: float, rows: Indices, wanted: set[str]) -> m.Briefing:
        """A curve needs no statistics."""
        ids = tuple(map(self.ids.__getitem__, rows.tolist()))
        return m.Briefing(
            run,
            ids,
            ping_s,
            0.0,
            0.0,
            np.zeros((len(ids), 3)),
            family=CURVE,
            slot_minutes=self._past.slot_minutes,
        )

    def offer(self, run: str, exchange: int, rows: Indices, final: Outcome | None) -> m.Offer:
        ladder = np.array([final.ladder]) if final else self.quote.prices
        return m.Offer(run, exchange, ladder, reach_kw=self._reach_kw)

    def objection(self, bids: m.Bids) -> str | None:
        fault = table_fault(bids.terms, self.quote.prices[0], self._reach_kw)
        return fault and f"its curve {fault}"

    def take_bids(
        self, terms: Array, proximal: Array | None, present: Mask, stores: Array | None = None
    ) -> None:
        """The rounds know no energy limits. Stores are planned for once the curves are final."""
        balancing, ladder = self._balancing, self.quote.prices[0]
        cleared = clear(offers := Offers(terms), balancing)
        self.prices = cleared.means_per_hour(terms)
        this = Round(
            len(self.rounds) + 1,
            0.0,  # the LSE takes the curves as they are
            cleared.gap_per_hour(ladder),
            cleared.capacity_kw,
            balancing.cost_per_hour(cleared.capacity_kw, cleared.leftover_kw),
            float(self.prices[:, 0].sum()),
        )
        self.rounds.append(this)
        turnover = balancing.turnover_per_hour(cleared.capacity_kw, cleared.leftover_kw)
        wanted = self._settings.gap * (turnover + this.payments_per_hour)
        shrunk = this.round > 1 and present.sum() != self._present
        self._present = int(present.sum())
        if status := self._status(this, wanted, fits=not (self._opening or shrunk)):
            self.outcome = Outcome(
                status,
                "gap" if status == "converged" else status,
                terms,
                self.prices,
                this,
                tuple(self.rounds),
                family=CURVE,
                ladder=tuple(ladder.tolist()),
            )
            if stores is not None:
                self.outcome = planned(self.outcome, stores, self._past, balancing, self._reach_kw)
        elif shrunk and not self._opening:  # its ladder may not reach as far as the rest need
            self.open()
        else:
            if self._opening:
                self._beyond_cap = float(prices_beyond_cap(offers, balancing, cleared).max())
            self._opening = False
            rungs = self._next_ladder(cleared, wanted, stores)
            if stores is not None:  # the others must also answer the prices of empty stores
                others = clear(Offers(terms * (stores[:, 1:2] == 0)), balancing)
                both = np.union1d(rungs, self._next_ladder(others, wanted, stores))
                rungs = both if len(both) <= MOST_RUNGS else rungs
            if self._beyond_cap:  # the curves must be exact at the cap, and show what it forgoes
                far = ladders.mirrored(np.array([balancing.price_cap, 2 * self._beyond_cap]))
                rungs = both if len(both := np.union1d(rungs, far)) <= MOST_RUNGS else rungs
            self._ask(rungs)

    def _next_ladder(self, cleared: Cleared, gap_per_hour: float, stores: Array | None) -> Array:
        spiky = bool(self._balancing.loading) or self._balancing.priced or stores is not None
        spiky |= bool(self.prices[:, 0].max() > LEANS_ON * self.prices[:, 0].sum())
        ladder, aim = self.quote.prices[0], MARGIN * gap_per_hour
        return ladders.next_ladder(ladder, cleared, self._peak_kw, self._dearest, aim, spiky)

    def _status(self, this: Round, wanted_per_hour: float, fits: bool) -> str:
        """The opening ladder does not suit unseen slots, nor does one made for a larger fleet."""
        self._gaps = [*self._gaps, this.gap_per_hour] if fits else []
        if fits and this.gap_per_hour <= wanted_per_hour:
            return "converged"
        if this.round >= (self._settings.max_rounds or MAX_ROUNDS):
            return "max_rounds"
        earlier = self._gaps[:-PATIENCE]
        return "stalled" if earlier and min(self._gaps) >= min(earlier) / 2 else ""
