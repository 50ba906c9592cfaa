"""The rounds of a negotiation: prices out, bids in, a certificate, and when to stop."""

from dataclasses import dataclass

import numpy as np

from lse_node.negotiation.rules.base import Exchange, PriceRule, Proposal
from lse_node.problem.clearing import Clearing, LseProblem
from lse_node.records.outcome import Outcome, Round, Settings
from protocol.terms import Array, Mask, row_dots


@dataclass(frozen=True, eq=False)
class Quote:
    """What goes out in one round, a row per customer, in the units of the contract."""

    prices: Array
    anchor: Array | None = None
    penalty: Array | None = None


class Negotiation:
    """Call `open`, then answer each `quote` with `take_bids` until there is an `outcome`."""

    def __init__(self, problem: LseProblem, rule: PriceRule, settings: Settings) -> None:
        self.problem, self._rule = problem, rule
        self._tolerance = settings.tolerance or rule.tolerance
        self._max_rounds = settings.max_rounds or rule.max_rounds
        self._gap = settings.gap
        self.rounds: list[Round] = []
        self.outcome: Outcome | None = None
        self._present = np.ones(problem.planning.customers, dtype=bool)
        self._best: tuple[Round, Clearing, Array] | None = None
        self._improved_in = 0
        self._giving_up, self._final_number = "", 0

    def open(self) -> None:
        self._ask(self._rule.open(self.problem))

    def take_bids(self, terms: Array, proximal: Array | None, present: Mask) -> None:
        """Take every bid for the current quote. Rows of the absent are ignored."""
        basis = self.problem.planning.basis
        if (present != self._present).any():  # another problem now, so old gaps say nothing
            self._present, self._best = present.copy(), None
        terms = terms * present[:, None]
        if self._giving_up:
            self._conclude(self._giving_up, self._judge(terms, self._final_number), terms)
            return
        this = self._judge(terms, len(self.rounds) + 1)
        self.rounds.append(this)
        if self._best is None or this.gap_per_hour < 0.99 * self._best[0].gap_per_hour:
            self._improved_in = this.round
        if self._best is None or this.gap_per_hour <= self._best[0].gap_per_hour:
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
                Exchange(this.round, prices, choice, bids, eased, self._present, this.gap_per_hour)
            )

    def _continue(self, last: Exchange) -> None:
        try:
            with np.errstate(over="raise", invalid="raise"):
                self._ask(self._rule.propose(self.problem, last))
        except (np.linalg.LinAlgError, FloatingPointError):  # bids that no convex cost explains
            self._give_up("stalled")

    def _ask(self, proposal: Proposal) -> None:
        basis = self.problem.planning.basis
        self._clearing = self.problem.clear(proposal.supply.of(self._present))
        prices = basis.prices(self._clearing.prices)
        if proposal.penalty is None:
            self.quote = Quote(prices)
        else:
            anchor = basis.terms(self._clearing.choice)
            self.quote = Quote(prices, anchor, proposal.penalty.reshape(-1, 9))

    def _judge(self, terms: Array, number: int) -> Round:
        """The certificate: gap = [g(b) + pᵀb] − min over θ of [g(θ) + pᵀθ]. It needs no cost."""
        planning = self.problem.planning
        capacity_kw, lse_cost = self.problem.cost(
            planning.pooled_leftover(planning.basis.coordinates(terms))
        )
        payments = float(row_dots(self.quote.prices, terms).sum())
        residual = float(np.linalg.norm(planning.basis.terms(self._clearing.choice) - terms))
        gap = max(0.0, lse_cost + payments - self._clearing.least_outlay_per_hour)
        return Round(number, residual, gap, capacity_kw, lse_cost, payments)

    def _converged_by(self, this: Round) -> str:
        """Agreement alone is never enough: the certificate must bear it out."""
        if (
            this.residual <= self._tolerance
            and this.gap_per_hour <= self._tolerance * this.outlay_per_hour
        ):
            return "residual"
        if self.quote.penalty is not None and this.gap_per_hour <= self._gap * this.outlay_per_hour:
            return "gap"
        return ""

    def _give_up(self, status: str) -> None:
        """Settle on the best round, repeating its prices so that the contract is the last bid."""
        assert self._best is not None
        best, self._clearing, terms = self._best
        self.quote = Quote(self.problem.planning.basis.prices(self._clearing.prices))
        if best is self.rounds[-1]:
            self._conclude(status, best, terms)
        else:
            self._giving_up, self._final_number = status, best.round

    def _conclude(self, status: str, final: Round, terms: Array, stopped_by: str = "") -> None:
        prices = self.quote.prices * self._present[:, None]
        self.outcome = Outcome(
            status, stopped_by or status, terms, prices, final, tuple(self.rounds)
        )
