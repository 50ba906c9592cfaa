"""A whole simulation: place the customers, negotiate, and judge the outcome knowing every cost."""

import os
import time
from collections.abc import Mapping
from dataclasses import dataclass

from customer_node.costs import Cost
from launch.cases.case import Case
from launch.fleet import link, processes
from launch.fleet.job import Job
from launch.fleet.remote import Remote
from launch.results.accounts import Accounts
from launch.results.result import Result, describe
from lse_node.progress import BestSoFar, Event, Heard, Watcher, unwatched
from protocol.errors import InputError

MOST_OWN_PROCESSES = 600
"""Above this fleet size customers share processes, unless told otherwise."""


@dataclass(frozen=True)
class Placement:
    """Where the customers run."""

    in_process: bool = False
    processes: int | None = None
    remote: Remote | None = None

    def __post_init__(self) -> None:
        if self.processes is not None and self.processes < 1:
            raise InputError(f"processes is {self.processes}; give 1 or more.")
        if self.in_process and (self.processes or self.remote):
            raise InputError(
                "An in-process run has no other processes. Drop one of the two options."
            )

    @property
    def elsewhere(self) -> Mapping[str, Cost]:
        return self.remote.costs if self.remote else {}


def simulate(case: Case, job: Job, placement: Placement, watcher: Watcher = unwatched) -> Result:
    began, notes = time.perf_counter(), list[str]()
    accounts, social_costs = Accounts(case), list[float]()

    def watch(event: Event) -> None:
        if isinstance(event, Heard):
            social_costs.append(event.round.lse_cost + accounts.customers_cost(event.terms))
        watcher(event)

    groups, best = _groups(case, placement, notes), BestSoFar(watch)
    try:
        if placement.in_process:
            outcome = link.negotiate(job, groups, best)
        else:
            outcome = processes.negotiate(job, groups, best, placement.remote)
    except KeyboardInterrupt:
        outcome = best.interrupted()
    data = describe(case.name, job, outcome, accounts.leftover_kw(outcome.terms), case.seed)
    data["processes"] = 1 if placement.in_process else 1 + len(groups) + len(placement.elsewhere)
    data["costs"]["customers"] = accounts.customers_cost(outcome.terms)
    data["social_cost"] = outcome.final.lse_cost + data["costs"]["customers"]
    for row, social_cost in zip(data["trace"], social_costs, strict=False):
        row["social_cost"] = social_cost
    data["seconds"] = {"negotiation": time.perf_counter() - began}
    data["warnings"] += notes
    return Result(data)


def _groups(case: Case, placement: Placement, notes: list[str]) -> list[Mapping[str, Cost]]:
    ids = [i for i in case.history.ids if i not in placement.elsewhere]
    count = 1 if placement.in_process else placement.processes or len(ids)
    if count > MOST_OWN_PROCESSES and not placement.processes:
        count = os.cpu_count() or 1
        notes.append(
            f"{len(ids):,} customers are too many for a process each, so they shared {count}. "
            "--processes sets the number."
        )
    return [{i: case.costs[i] for i in ids[start::count]} for start in range(min(count, len(ids)))]
