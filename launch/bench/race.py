"""Times each price rule, and curves, on one case, until the contracts are near their optimum."""

import math
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from customer_node.costs import Cost
from launch.cases.case import Case, with_curves, with_linear_terms
from launch.cases.cost_table import CostTable
from launch.processes.customer_process import Role
from launch.processes.link import Link
from launch.simulation.accounts import Accounts
from launch.simulation.in_process import InProcessFleet
from launch.simulation.network import Traffic
from lse_node.families.base import Method
from lse_node.negotiation.rules.base import Exchange, PriceRule, Proposal
from lse_node.negotiation.rules.loading import fresh_rule
from lse_node.problem.balancing import Balancing
from lse_node.problem.bid_model import BidModel
from lse_node.problem.clearing import LseProblem
from lse_node.problem.spot import Spot
from lse_node.records.events import Event, RoundEnded
from lse_node.records.outcome import Settings
from lse_node.service.job import Job
from protocol.errors import InputError
from protocol.terms import Array

TARGETS = (1e-2, 1e-4, 1e-6)
TUNED_ADMM, CURVES = "tuned ADMM", "curves"
USUAL = ("printed", "subgradient", "auto")
MOST_ROUNDS = 100
MOST_QUADRATIC_ROUNDS = 300
"""Rounds of quadratic costs are cheap, so slow rules can be followed further."""
LARGE_FLEET = 100

Groups = list[Mapping[str, Cost]]


GRID = (1.0, 1 / 4, 4.0, 1 / 16, 16.0)
"""ρ as a multiple of the LSE's curvature in α, likeliest first."""


class TextbookAdmm(PriceRule):
    """The baseline: ADMM with one fixed penalty ρ on ‖(α, β, γ) − (u, v, w)‖²."""

    patience = 10**6

    def __init__(self, multiple: float) -> None:
        self._multiple = multiple

    def open(self, market: LseProblem) -> Proposal:
        nothing = np.zeros((market.planning.customers, 3))
        return self._step(market, nothing, nothing)

    def propose(self, market: LseProblem, last: Exchange) -> Proposal:
        assert last.proximal_bids is not None
        return self._step(market, last.prices, last.proximal_bids)

    def _step(self, market: LseProblem, prices: Array, bids: Array) -> Proposal:
        to_terms = market.planning.basis.inverse
        dropped = np.abs(to_terms).sum(axis=1) == 0
        rho = self._multiple * market.stiffness * market.planning.typical_kw**2
        penalty = rho * (to_terms.mT @ to_terms + dropped[:, None] * np.eye(3))
        return Proposal(BidModel(prices, bids, np.linalg.inv(penalty)), penalty)


@dataclass(frozen=True)
class RoundTotals:
    """What a run has used by the end of a round, and how near it has come."""

    rounds: int
    messages: int
    bytes: int
    seconds: float
    excess: float
    """The bids' social cost over the optimum, less 1."""
    link_seconds: float = 0.0
    """On the clock of a simulated link, where computing takes no time."""


@dataclass
class RaceEntry:
    """One method's progress towards the optimum, round by round."""

    method: str
    optimum: float
    """The least social cost of its family of contracts, in $ per hour."""
    penalty: float | None = None
    steps: list[RoundTotals] = field(default_factory=list)
    failure: str | None = None
    """Why a rule that was entered could not go on."""

    def reaching(self, target: float) -> RoundTotals | None:
        return next((step for step in self.steps if step.excess <= target), None)

    def rank(self) -> list[float]:
        steps = [self.reaching(target) for target in reversed(TARGETS)]
        return [
            *(step.rounds if step else math.inf for step in steps),
            min(s.excess for s in self.steps),
        ]


class _TargetMetError(Exception):
    """Ends a run that has met the last target."""


def race(
    case: Case,
    large_rounds: int = MOST_ROUNDS,
    methods: Sequence[str] = (),
    link: Link | None = None,
    step: float | None = None,
) -> list[RaceEntry]:
    """`large_rounds` limits the rules on a large fleet whose costs are not all quadratic.

    It limits `printed` on any fleet. `methods` are entered beside the usual rules, and
    `step` is the ζ of those among them that have one.
    """
    rules = _price_rules(with_linear_terms(case), large_rounds, methods, link, step)
    return [*rules, _curves(with_curves(case), link)]


def stepped(methods: Sequence[str]) -> list[str]:
    """Those that have a step ζ. A name that is no rule is refused."""
    return [name for name in methods if hasattr(fresh_rule(name), "zeta")]


def _price_rules(
    case: Case, large_rounds: int, methods: Sequence[str], link: Link | None, step: float | None
) -> list[RaceEntry]:
    from launch.central.model import solve  # cvxpy is slow to load

    optimum, apart = solve(case).social_cost_per_hour, _apart(case)
    most = large_rounds if len(apart) >= LARGE_FLEET else MOST_ROUNDS
    if quadratic := all(cost.quadratic for cost in case.ordered_costs):
        most = MOST_QUADRATIC_ROUNDS

    def follow(
        run: RaceEntry, method: Method, groups: Groups = apart, rounds: int = most
    ) -> RaceEntry:
        zeta = step if method in stepped(methods) else None
        job = Job(case.history, case.program, method, Settings(1e-30, 1e-30, rounds, zeta))
        return _follow(case, job, groups, run, link if groups is apart else None)

    def enter(name: str, rounds: int = most) -> RaceEntry:
        run = RaceEntry(name, optimum)
        try:
            follow(run, name, rounds=rounds)
        except InputError as error:
            if name in USUAL:
                raise
            run.failure = str(error)
        return run

    tried: dict[float, RaceEntry] = {}
    for multiple in GRID:
        # Quadratic costs are tuned much sooner in one host, and the best is then run again apart.
        enough = int(min([most, *(run.rank()[0] for run in tried.values())]))
        run, groups = RaceEntry(TUNED_ADMM, optimum, multiple), [case.costs] if quadratic else apart
        tried[multiple] = follow(run, partial(TextbookAdmm, multiple), groups, enough)
    best = min(tried, key=lambda multiple: tried[multiple].rank())
    if quadratic:
        tried[best] = follow(RaceEntry(TUNED_ADMM, optimum, best), partial(TextbookAdmm, best))
    printed_rounds = most if "printed" in methods else min(most, large_rounds)
    entered = [name for name in dict.fromkeys(methods) if name not in USUAL]
    return [
        enter("printed", printed_rounds),
        enter("subgradient"),
        tried[best],
        enter("auto"),
        *map(enter, entered),
    ]


def _curves(case: Case, link: Link | None) -> RaceEntry:
    optimum = _curve_optimum(case)
    job = Job(case.history, case.program, settings=Settings(gap=TARGETS[-1]))
    return _follow(case, job, _apart(case), RaceEntry(CURVES, optimum), link)


def _curve_optimum(case: Case) -> float:
    """That of (9), from the costs themselves and with no ladder."""
    balancing = Balancing.of(case.history.planning, case.program)
    mismatch_kw = balancing.mismatch_kw
    fleet = CostTable.of(case.ordered_costs, np.ones((len(mismatch_kw), 1)))
    spot = Spot(fleet, balancing)
    capacity_kw = spot.best_capacity_kw()
    x_kw = fleet.response_kw(spot.prices(capacity_kw))
    lse = balancing.cost_per_hour(capacity_kw, mismatch_kw - x_kw.sum(axis=1))
    return lse + float(fleet.costs(x_kw).sum(axis=1).mean())


def _apart(case: Case) -> Groups:
    return [{i: cost} for i, cost in case.costs.items()]


def _follow(case: Case, job: Job, groups: Groups, run: RaceEntry, link: Link | None) -> RaceEntry:
    """Add each round to `run` as it ends."""
    accounts, traffic, steps, optimum = Accounts(case), Traffic(), run.steps, run.optimum
    fleet, began = InProcessFleet(traffic, link), time.perf_counter()

    def watch(event: Event) -> None:
        nonlocal began
        if isinstance(event, RoundEnded):
            now = time.perf_counter()
            cost = event.round.lse_cost_per_hour + accounts.customers_cost_per_hour(
                accounts.follow(event.terms, event.round.capacity_kw)
            )
            excess = (cost - optimum) / (optimum or 1)
            steps.append(
                RoundTotals(
                    event.round.round,
                    traffic.messages,
                    traffic.bytes,
                    now - began,
                    excess,
                    round(fleet.network.now_s, 3),
                )
            )
            began += time.perf_counter() - now  # scoring is no part of the method
            if excess <= TARGETS[-1]:
                raise _TargetMetError

    with suppress(_TargetMetError):
        fleet.negotiate(job, [Role(costs) for costs in groups], watch)
    return run
