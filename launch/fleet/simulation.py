"""A whole simulation: place the customers, negotiate, and judge the outcome knowing every cost."""

import time
from contextlib import nullcontext

from launch.cases.case import Case
from launch.fleet.customer_process import Role
from launch.fleet.job import Job
from launch.fleet.link import Link
from launch.fleet.placement import Placement
from launch.fleet.processes import Fleet
from launch.fleet.replay import Replay
from launch.results.accounts import Accounts
from launch.results.result import Result, describe
from lse_node.progress import BestSoFar, Event, Heard, Watcher, unwatched


def simulate(
    case: Case,
    job: Job,
    placement: Placement,
    watcher: Watcher = unwatched,
    fleet: Fleet | None = None,
    replay: Replay | None = None,
) -> Result:
    """`fleet` is one that was started ahead of time. A `replay` goes with a job's ledger."""
    notes, seconds = list[str](), {"rounds": 0.0, "lse": 0.0}
    accounts, social_costs = Accounts(case), list[float]()

    def watch(event: Event) -> None:
        if isinstance(event, Heard):
            seconds["lse"] += event.solving_s
            seconds["rounds"] += event.solving_s + event.waiting_s
            social_costs.append(event.round.lse_cost + accounts.customers_cost(event.terms))
        watcher(event)

    groups, best = placement.groups(case.costs, notes), BestSoFar(watch)
    roles = replay.roles(case, groups) if replay else [Role(costs) for costs in groups]
    began, outcome = time.perf_counter(), None
    try:
        with nullcontext(Link()) if placement.in_process else fleet or Fleet() as running:
            outcome = running.negotiate(job, roles, best, placement)
            seconds["negotiation"] = time.perf_counter() - began
            if replay:
                running.replay(job, outcome, replay.tally)
                replay.tally.finished = True
    except KeyboardInterrupt:
        outcome = outcome or best.interrupted()
    seconds.setdefault("negotiation", time.perf_counter() - began)
    data = describe(case.name, job, outcome, accounts.leftover_kw(outcome.terms), case.seed)
    data["processes"] = 1 if placement.in_process else 1 + len(groups) + len(placement.elsewhere)
    data["costs"]["customers"] = accounts.customers_cost(outcome.terms)
    data["social_cost"] = outcome.final.lse_cost + data["costs"]["customers"]
    for row, social_cost in zip(data["trace"], social_costs, strict=False):
        row["social_cost"] = social_cost
    data["seconds"] = seconds
    data["warnings"] += notes
    if replay:
        data["operation"] = replay.tally.summary()
    return Result(data)
