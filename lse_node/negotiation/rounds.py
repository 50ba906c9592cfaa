"""Negotiating linear terms: prices out, bids in, a certificate, and when to stop."""

from copy import deepcopy

import numpy as np

from lse_node.negotiation.bargaining import Quote
from lse_node.negotiation.rules.base import Exchange, PriceRule, Proposal
from lse_node.negotiation.rules.checks import blamed_on, checked
from lse_node.problem.boxed import BoxedClearing, clear_at
from lse_node.problem.clearing import Clearing, LseProblem
from lse_node.records.outcome import Outcome, Round, Settings
from protocol import messages as m
from protocol.families import LINEAR
from protocol.log import log
from protocol.terms import Array, Indices, Mask, row_dots

LARGEST_BID = 1e12
"""A bid for more than this multiple of the largest |D| is refused as malformed."""
LARGEST_PRICE = 1e4
"""A rule has diverged if it sets a price this many times the dearest that could be of use."""


class Negotiation:
    """The `Bargaining` of linear terms, steered by a price rule."""

    family = LINEAR
    quote: Quote
    _clearing: Clearing

    def __init__(
        self, problem: LseProblem, rule: PriceRule, settings: Settings, name: str = "custom"
    ) -> None:
        self.problem, self._rule, self._name = problem, rule, name
        self.ids, self.program = problem.ids, problem.program
        self.sampled_slots = problem.planning.slots
        self.prices: Array = np.zeros((len(self.ids), 3))
        self.choice: Array | None = None
        self._tolerance = settings.tolerance or rule.tolerance
        self._max_rounds = settings.max_rounds or rule.max_rounds
        self._gap = settings.gap
        self.rounds: list[Round] = []
        self.outcome: Outcome | None = None
        self._present = np.ones(problem.planning.customers, dtype=bool)
        self._best: tuple[Round, Clearing, Array] | None = None
        self._improved_in, self._turnover_per_hour = 0, 0.0
        self._giving_up, self._final_number = "", 0

    def open(self) -> None:
        when = "before the first round"
        with blamed_on(self._name, when):
            proposal = self._rule.open(self.problem)
        self._ask(checked(proposal, len(self.ids), self._name, when), np.zeros_like(self.prices))

    def briefing(self, run: str, ping_s: float, rows: Indices, wanted: set[str]) -> m.Briefing:
        planning, ids = self.problem.planning, tuple(map(self.ids.__getitem__, rows.tolist()))
        basis, sampled = planning.basis, rows[[i in wanted for i in ids]].tolist() if wanted else []
        samples_kw = None
        if sampled:
            samples_kw = np.column_stack([planning.mismatch_kw, planning.errors_kw[:, sampled]])
        statistics = basis.mismatch_mean_kw, basis.mismatch_spread_kw, basis.moments_kw[rows]
        names = tuple(self.ids[row] for row in sampled)
        return m.Briefing(
            run, ids, ping_s, *statistics, names, samples_kw, slot_minutes=self.problem.slot_minutes
        )

    def offer(self, run: str, exchange: int, rows: Indices, final: Outcome | None) -> m.Offer:
        quote = Quote(final.prices) if final else self.quote
        anchor, penalty = (
            None if part is None else part[rows] for part in (quote.anchor, quote.penalty)
        )
        return m.Offer(run, exchange, quote.prices[rows], anchor, penalty)

    def objection(self, bids: m.Bids) -> str | None:
        eased = bids.terms if self.quote.penalty is None else bids.proximal
        if eased is None or bids.terms.shape[1] != 3:
            return "its bids do not match the offer"
        largest = max(np.abs(bids.terms).max(), np.abs(eased).max())
        if largest > LARGEST_BID * max(1, self.problem.planning.peak_kw):
            return "its bid is absurdly large. Check the units of its cost"
        return None

    def take_bids(
        self, terms: Array, proximal: Array | None, present: Mask, stores: Array | None = None
    ) -> None:
        self.prices = self.quote.prices * present[:, None]
        basis = self.problem.planning.basis
        if isinstance(self._clearing, BoxedClearing) and (present & ~self._present).any():
            # The box had no room for those who have come back.
            bids = basis.coordinates(terms)
            self._clearing = clear_at(self.problem, self._clearing.prices, bids, present)
        self.choice = basis.terms(self._clearing.choice)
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
        when = f"after round {last.number}"
        numerical = np.linalg.LinAlgError, FloatingPointError  # bids that no convex cost explains
        try:
            with np.errstate(over="raise", invalid="raise"):
                with blamed_on(self._name, when, *numerical):
                    proposal = self._rule.propose(self.problem, deepcopy(last))
                proposal = checked(proposal, len(self.ids), self._name, when)
                limit = LARGEST_PRICE * self.problem.balancing.dearest_useful_price
                if proposal.prices is not None and np.abs(proposal.prices).max() > limit:
                    raise FloatingPointError("its prices have diverged, so try a smaller step")
                self._ask(proposal, last.bids)
        except numerical as error:
            log.warning(f"The price rule {self._name} cannot go on {when}: {error}.")
            self._give_up("stalled")

    def _ask(self, proposal: Proposal, bids: Array) -> None:
        basis = self.problem.planning.basis
        if proposal.supply is not None:
            self._clearing = self.problem.clear(proposal.supply.of(self._present))
        else:
            assert proposal.prices is not None
            self._clearing = clear_at(self.problem, proposal.prices, bids, self._present)
        prices = basis.prices(self._clearing.prices)
        if proposal.penalty is None:
            self.quote = Quote(prices)
        else:
            anchor = basis.terms(self._clearing.choice)
            self.quote = Quote(prices, anchor, proposal.penalty.reshape(-1, 9))

    def _judge(self, terms: Array, number: int) -> Round:
        """The certificate: gap = [g(b) + pᵀb] − min over θ of [g(θ) + pᵀθ]. It needs no cost."""
        planning, balancing = self.problem.planning, self.problem.balancing
        pooled_leftover = planning.pooled_leftover(planning.basis.coordinates(terms))
        left = (
            self.problem.uncertainty.capacity_kw(pooled_leftover),
            planning.leftover_kw(pooled_leftover),
        )
        payments = float(row_dots(self.quote.prices, terms).sum())
        residual = float(np.linalg.norm(planning.basis.terms(self._clearing.choice) - terms))
        outlay = balancing.objective_per_hour(*left) + payments
        gap = max(0.0, outlay - self._clearing.bound_per_hour(terms))
        self._turnover_per_hour = balancing.turnover_per_hour(*left) + payments
        return Round(number, residual, gap, left[0], balancing.cost_per_hour(*left), payments)

    def _converged_by(self, this: Round) -> str:
        """Agreement alone is never enough: the certificate must bear it out."""
        if (
            this.residual <= self._tolerance
            and this.gap_per_hour <= self._tolerance * self._turnover_per_hour
        ):
            return "residual"
        gap_suffices = self.quote.penalty is not None or isinstance(self._clearing, BoxedClearing)
        if gap_suffices and this.gap_per_hour <= self._gap * self._turnover_per_hour:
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
