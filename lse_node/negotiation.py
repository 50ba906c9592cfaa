"""The rounds of a negotiation: prices out, bids in, a certificate, and when to stop."""

from dataclasses import dataclass

import numpy as np

from lse_node.clearing import Clearing, Market
from lse_node.outcome import Outcome, Round, Settings
from lse_node.rules.base import Exchange, PriceRule, Proposal
from protocol.terms import Array, Mask, row_dots


@dataclass(frozen=True, eq=False)
class Question:
    """What goes out in one round, a row per customer, in the units of the contract."""

    prices: Array
    anchor: Array | None = None
    penalty: Array | None = None


class Negotiation:
    """Call `open`, then answer each `question` with `hear` until there is an `outcome`."""

    def __init__(self, market: Market, rule: PriceRule, settings: Settings) -> None:
        self.market, self._rule = market, rule
        self._tolerance = settings.tolerance or rule.tolerance
        self._max_rounds = settings.max_rounds or rule.max_rounds
        self._gap = settings.gap
        self.rounds: list[Round] = []
        self.outcome: Outcome | None = None
        self._present = np.ones(market.planning.customers, dtype=bool)
        self._best: tuple[Round, Clearing, Array] | None = None
        self._improved_in = 0
        self._giving_up, self._final_number = "", 0

    def open(self) -> None:
        self._ask(self._rule.open(self.market))

    def hear(self, terms: Array, proximal: Array | None, present: Mask) -> None:
        """Take every bid for the current question. Rows of the absent are ignored."""
        basis = self.market.planning.basis
        if (present != self._present).any():  # another problem now, so old gaps say nothing
            self._present, self._best = present.copy(), None
        terms = terms * present[:, None]
        if self._giving_up:
            self._conclude(self._giving_up, self._judge(terms, self._final_number), terms)
            return
        this = self._judge(terms, len(self.rounds) + 1)
        self.rounds.append(this)
        if self._best is None or this.gap < 0.99 * self._best[0].gap:
            self._improved_in = this.round
        if self._best is None or this.gap <= self._best[0].gap:
            self._best = this, self._clearing, terms

        if stopped_by := self._converged_by(this):
            self._conclude("converged", this, terms, stopped_by)
        elif this.round >= self._max_rounds:
            self._give_up("max_rounds")
        elif this.round - self._improved_in >= self._rule.patience:
            self._give_up("stalled")
        else:
            eased = None if proximal is None else basis.coordinates(proximal * present[:, None])
            prices, choice, bids = (
                self._clearing.prices,
                self._clearing.choice,
                basis.coordinates(terms),
            )
            self._continue(
                Exchange(this.round, prices, choice, bids, eased, self._present, this.gap)
            )

    def _continue(self, last: Exchange) -> None:
        try:
            with np.errstate(over="raise", invalid="raise"):
                self._ask(self._rule.propose(self.market, last))
        except (np.linalg.LinAlgError, FloatingPointError):  # bids that no convex cost explains
            self._give_up("stalled")

    def _ask(self, proposal: Proposal) -> None:
        basis = self.market.planning.basis
        self._clearing = self.market.clear(proposal.supply.of(self._present))
        prices = basis.prices(self._clearing.prices)
        if proposal.penalty is None:
            self.question = Question(prices)
        else:
            anchor = basis.terms(self._clearing.choice)
            self.question = Question(prices, anchor, proposal.penalty.reshape(-1, 9))

    def _judge(self, terms: Array, number: int) -> Round:
        """The certificate: gap = [g(b) + pᵀb] − min over θ of [g(θ) + pᵀθ]. It needs no cost."""
        planning = self.market.planning
        capacity_kw, lse_cost = self.market.cost(
            planning.shortfall(planning.basis.coordinates(terms))
        )
        payments = float(row_dots(self.question.prices, terms).sum())
        residual = float(np.linalg.norm(planning.basis.terms(self._clearing.choice) - terms))
        gap = max(0.0, lse_cost + payments - self._clearing.least_outlay)
        return Round(number, residual, gap, capacity_kw, lse_cost, payments)

    def _converged_by(self, this: Round) -> str:
        """Agreement alone is never enough: the certificate must bear it out."""
        if this.residual <= self._tolerance and this.gap <= self._tolerance * this.outlay:
            return "residual"
        if self.question.penalty is not None and this.gap <= self._gap * this.outlay:
            return "gap"
        return ""

    def _give_up(self, status: str) -> None:
        """Settle on the best round, repeating its prices so that the contract is the last bid."""
        assert self._best is not None
        best, self._clearing, terms = self._best
        self.question = Question(self.market.planning.basis.prices(self._clearing.prices))
        if best is self.rounds[-1]:
            self._conclude(status, best, terms)
        else:
            self._giving_up, self._final_number = status, best.round

    def _conclude(self, status: str, final: Round, terms: Array, stopped_by: str = "") -> None:
        prices = self.question.prices * self._present[:, None]
        self.outcome = Outcome(
            status, stopped_by or status, terms, prices, final, tuple(self.rounds)
        )
