"""The convergence benchmark: price rules and curves, across costs, fleets and prices."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict, fields, replace
from functools import partial
from typing import Any

import numpy as np

from customer_node.costs import Cost, PowerCost
from launch.bench.figure5 import figure5
from launch.bench.race import GRID, LARGE_FLEET, MOST_ROUNDS, TARGETS, RaceEntry, RoundTotals, race
from launch.cases.case import Case, with_linear_terms
from launch.cases.synthetic import example
from launch.processes.cluster import Spread, here
from launch.report.charts import Chart, ChartSeries
from launch.report.findings import Findings
from launch.report.page import PageTable
from protocol.text import labelled

SIZES = {
    "quadratic": (10, 100),
    **dict.fromkeys(("smooth", "limits", "smooth+limits"), (3, 8, 100)),
}
PRICES = (1.0, 50.0)
SLOTS = 288
LARGE_ROUNDS = 30
"""A large fleet's rounds are slow unless it is quadratic, so it runs this many, at one price."""
METHOD = (
    "Each cell is the rounds (and seconds) until the customers' plain bids cost within that "
    "share of "
    "the central optimum; '>' marks a rule that had not got there when it was stopped. Tuned "
    "ADMM is "
    "the textbook method at the best of these fixed penalties, in multiples of the LSE's "
    "curvature in "
    f"α: {', '.join(f'{rho:.3g}' for rho in sorted(GRID))}. Its tuning is not counted. "
    f"Curves are negotiated with a gap of {TARGETS[-1]:g}, and "
    "measured against their own optimum, which is (6) solved with every cost known."
)


def convergence(
    case: Case | None,
    seed: int,
    status: Callable[[str], None],
    spread: Spread = here,
    methods: Sequence[str] = (),
    step: float | None = None,
) -> Findings:
    """Race the rules on a case at its own price and two others, or on synthetic fleets."""
    if case:
        cases = [_priced(case, price) for price in sorted({case.program.capacity_price, *PRICES})]
    else:
        cases = list(_synthetic(seed))
    contest = partial(
        race, large_rounds=MOST_ROUNDS if case else LARGE_ROUNDS, methods=methods, step=step
    )
    status(f"Racing: 0 of {len(cases)} cases done")
    races = []
    for raced, runs in zip(cases, spread(contest, cases), strict=True):
        races.append((raced, runs))
        status(f"Racing: {len(races)} of {len(cases)} cases done")
    shown = {raced.name: (raced, runs) for raced, runs in races}  # the last of each family
    plotted = with_linear_terms(case or example(slots=SLOTS, seed=seed))
    figures = {
        "Convergence: the bids' cost, round by round": [_chart(*pair) for pair in shown.values()],
        f"Figure 5: subgradient, the paper's rule as repaired, with {_price(plotted)}": figure5(
            plotted
        ),
    }
    rows = [row(raced, run, target) for raced, runs in races for run in runs for target in TARGETS]
    title = f"Convergence on {case.name if case else 'synthetic fleets'}"
    figures = {name: charts for name, charts in figures.items() if charts}
    warnings = [*cases[0].history.warnings, *failures(runs for _, runs in races)]
    return Findings("convergence", title, METHOD, rows, [_table(races)], figures, warnings)


def failures(races: Iterable[list[RaceEntry]]) -> list[str]:
    """One for each rule that failed."""
    return list({run.method: run.failure for runs in races for run in runs if run.failure}.values())


def missed(run: RaceEntry) -> str:
    return "failed" if run.failure else f">{len(run.steps)}"


def _price(case: Case) -> str:
    price = labelled(f"{case.program.capacity_price:g}", case.program.currency)
    return f"capacity at {price} per kW-month"


def _priced(case: Case, price: float) -> Case:
    return replace(case, program=replace(case.program, capacity_price=price))


def _synthetic(seed: int) -> Iterator[Case]:
    for family, sizes in SIZES.items():
        for size in sizes:
            case, random = example(size, SLOTS, seed), np.random.default_rng([seed, 2])
            share_kw = float(np.abs(case.history.mismatch_kw).max()) / size
            costs: dict[str, Cost] = {}
            for i, cost in case.costs.items():
                factor, power = 1.0, 2.0
                if "smooth" in family:
                    factor, power = random.uniform(1, 5), float(random.choice([1.5, 2, 2.5, 3]))
                limit_kw = random.uniform(0.3, 1.2) * share_kw if "limits" in family else math.inf
                costs[i] = PowerCost(cost.quadratic or 1, factor, power, limit_kw)
            prices = PRICES[-1:] if size >= LARGE_FLEET and family != "quadratic" else PRICES
            yield from (_priced(replace(case, name=family, costs=costs), price) for price in prices)


def row(case: Case, run: RaceEntry, target: float) -> dict[str, Any]:
    step = run.reaching(target)
    spent = asdict(step) if step else dict.fromkeys(each.name for each in fields(RoundTotals))
    return {
        "family": case.name,
        "customers": len(case.costs),
        "capacity_price": case.program.capacity_price,
        "method": run.method,
        "penalty": run.penalty,
        "optimum": run.optimum,
        "target": target,
        "reached": step is not None,
        "rounds_run": len(run.steps),
        "failure": run.failure,
        **spent,
    }


def _table(races: list[tuple[Case, list[RaceEntry]]]) -> PageTable:
    def cells(run: RaceEntry) -> list[str]:
        steps = [run.reaching(target) for target in TARGETS]
        spent = [f"{s.rounds} ({s.seconds:.2f} s)" if s else missed(run) for s in steps]
        last = steps[-1]
        return [*spent, *((f"{last.messages:,}", f"{last.bytes / 1e3:,.0f}") if last else "--")]

    rows = [
        [
            case.name,
            run.method,
            str(len(case.costs)),
            f"{case.program.capacity_price:g}",
            f"{run.optimum:.4g}",
            *cells(run),
        ]
        for case, runs in races
        for run in runs
    ]
    header = [
        "costs",
        "method",
        "N",
        "$/kW-mo",
        "optimum $/h",
        *(f"to {t:.0e}" for t in TARGETS),
        "messages",
        "kB",
    ]
    return PageTable("Rounds to reach the optimum; messages and kB are to 1e-06", header, rows, 2)


def _chart(case: Case, runs: list[RaceEntry]) -> Chart:
    series = [
        ChartSeries(
            run.method, [s.rounds for s in run.steps], [max(s.excess, 1e-8) for s in run.steps]
        )
        for run in runs
        if run.steps
    ]
    title = f"{case.name}, {len(case.costs)} customers, {_price(case)}"
    return Chart(
        title, "round", "share above the optimum", series, log_x=True, log_y=True, wide=True
    )
