"""A whole simulation: place the customers, negotiate, and judge the outcome knowing every cost."""

import time
from collections.abc import Callable
from contextlib import nullcontext

from launch.cases.case import Case
from launch.processes.customer_process import Role
from launch.processes.fleet import ProcessFleet
from launch.processes.placement import Placement
from launch.simulation.accounts import Accounts, realised
from launch.simulation.in_process import InProcessFleet
from launch.simulation.replay import Replay
from lse_node.records.events import BestSoFar, Event, RoundEnded, Watcher, unwatched
from lse_node.records.exchanges import ExchangeLog
from lse_node.records.result import CustomersCosts, ResultRecord, Run
from lse_node.service.job import Job
from lse_node.service.result import build_result
from protocol.errors import InputError


def simulate(
    case: Case,
    job: Job,
    placement: Placement,
    watcher: Watcher = unwatched,
    fleet: ProcessFleet | None = None,
    replay: Replay | None = None,
    reading_s: float | None = None,
    stage: Callable[[str], None] = lambda text: None,
) -> ResultRecord:
    """`fleet` is one that was started ahead of time. A `replay` goes with a job's ledger."""
    if placement.link and replay:
        raise InputError(
            "A bad link is simulated for the negotiation alone. Drop --operate, or the link's "
            "options. `flexpact bench faults` tries operation on a faulty network."
        )
    notes, seconds = list[str](), {"rounds": 0.0, "lse": 0.0}
    accounts, by_round = Accounts(case), list[float]()

    def watch(event: Event) -> None:
        if isinstance(event, RoundEnded):
            seconds["lse"] += event.solving_s
            seconds["rounds"] += event.solving_s + (0 if placement.link else event.waiting_s)
            bid = accounts.follow(event.terms, event.round.capacity_kw)
            by_round.append(accounts.customers_cost_per_hour(bid))
        watcher(event)

    stage(f"Handing out {len(case.costs):,} customers")
    exchanges, local = ExchangeLog(watch), InProcessFleet(link=placement.link)
    groups, best = placement.groups(case.costs, notes), BestSoFar(exchanges)
    roles = replay.roles(case, groups, job.trade) if replay else [Role(costs) for costs in groups]
    began, outcome = time.perf_counter(), None
    try:
        here = nullcontext(local) if placement.in_process else None
        with here or fleet or ProcessFleet() as running:
            outcome = running.negotiate(job, roles, best, placement)
            seconds["negotiation"] = time.perf_counter() - began
            if replay:
                running.replay(job, outcome, replay.tally)
                replay.tally.finished = True
    except KeyboardInterrupt:
        outcome = outcome or best.interrupted()
    seconds.setdefault("negotiation", time.perf_counter() - began)
    stage("Working out what each customer does and earns")
    if reading_s is not None:
        seconds["reading"] = reading_s
    run = Run(
        case.name,
        processes=1 if placement.in_process else 1 + len(groups) + len(placement.elsewhere),
        seconds=seconds,
        seed=case.seed,
        notes=notes,
        source=case.source,
        assumed=case.assumed,
        link=local.link_use,
        operation=realised(case, replay, job.ledger) if replay and job.ledger else None,
    )
    final = accounts.follow(outcome.terms, outcome.final.capacity_kw, outcome)
    customers = CustomersCosts(accounts.customers_cost_per_hour(final), by_round)
    return build_result(
        job, outcome, run, accounts.limits(outcome.absent), customers, final, exchanges=exchanges
    )
