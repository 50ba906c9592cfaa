"""Times each price rule on one case, until its contracts are near the central optimum."""

import math
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from customer_node.costs import Cost
from launch.bench.textbook import GRID, TextbookAdmm
from launch.cases.case import Case
from launch.simulation import link
from launch.simulation.accounts import Accounts
from lse_node.families.base import Method
from lse_node.records.events import Event, RoundEnded
from lse_node.records.outcome import Settings
from lse_node.service.job import Job

TARGETS = (1e-2, 1e-4, 1e-6)
TUNED_ADMM = "tuned ADMM"
MOST_ROUNDS = 100
MOST_QUADRATIC_ROUNDS = 300
"""Rounds of quadratic costs are cheap, so slow rules can be followed further."""


@dataclass(frozen=True)
class Step:
    """Totals at the end of a round."""

    rounds: int
    messages: int
    bytes: int
    seconds: float
    excess: float
    """The bids' social cost over the optimum, less 1."""


@dataclass
class Run:
    method: str
    penalty: float | None = None
    steps: list[Step] = field(default_factory=list)

    def reaching(self, target: float) -> Step | None:
        return next((step for step in self.steps if step.excess <= target), None)

    def rank(self) -> list[float]:
        steps = [self.reaching(target) for target in reversed(TARGETS)]
        return [
            *(step.rounds if step else math.inf for step in steps),
            min(s.excess for s in self.steps),
        ]


class _ArrivedError(Exception):
    """Ends a run that has met the last target."""


def race(case: Case) -> list[Run]:
    from launch.central.model import solve  # cvxpy is slow to load

    optimum = solve(case).social_cost_per_hour
    most = (
        MOST_QUADRATIC_ROUNDS if all(cost.quadratic for cost in case.ordered_costs) else MOST_ROUNDS
    )
    tried: dict[float, Run] = {}
    for multiple in GRID:
        # Tuning needs no connection per customer, nor to follow a penalty past the best so far.
        enough = int(min([most, *(run.rank()[0] for run in tried.values())]))
        steps = _follow(case, [case.costs], partial(TextbookAdmm, multiple), optimum, enough)
        tried[multiple] = Run(TUNED_ADMM, multiple, steps)
    best = min(tried, key=lambda multiple: tried[multiple].rank())
    apart: list[Mapping[str, Cost]] = [{i: cost} for i, cost in case.costs.items()]
    return [
        Run("subgradient", None, _follow(case, apart, "subgradient", optimum, most)),
        Run(TUNED_ADMM, best, _follow(case, apart, partial(TextbookAdmm, best), optimum, most)),
        Run("auto", None, _follow(case, apart, "auto", optimum, most)),
    ]


def _follow(
    case: Case, groups: list[Mapping[str, Cost]], method: Method, optimum: float, most_rounds: int
) -> list[Step]:
    accounts, traffic, steps = Accounts(case), link.Traffic(), list[Step]()
    began = time.perf_counter()

    def watch(event: Event) -> None:
        nonlocal began
        if isinstance(event, RoundEnded):
            now = time.perf_counter()
            cost = event.round.lse_cost_per_hour + accounts.customers_cost_per_hour(
                event.terms, event.round.capacity_kw
            )
            excess = (cost - optimum) / (optimum or 1)
            steps.append(
                Step(event.round.round, traffic.messages, traffic.bytes, now - began, excess)
            )
            began += time.perf_counter() - now  # scoring is no part of the method
            if excess <= TARGETS[-1]:
                raise _ArrivedError

    job = Job(case.history, case.program, method, Settings(1e-30, 1e-30, most_rounds))
    with suppress(_ArrivedError):
        link.negotiate(job, groups, watch, traffic)
    return steps
