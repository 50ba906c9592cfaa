"""The race of the convergence benchmark on one case, over a link that gets worse in steps."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from functools import partial

from launch.bench.convergence import METHOD, failures, missed, row
from launch.bench.race import MOST_ROUNDS, TARGETS, RaceEntry, race
from launch.cases.case import Case
from launch.processes.cluster import Spread
from launch.processes.link import Link
from launch.report.charts import Chart, ChartSeries
from launch.report.findings import Findings
from launch.report.page import PageTable

CUSTOMERS = 10
"""In the synthetic fleet that is raced when no case is given."""
SHARES = (0.0, 0.5, 1.0)
"""Of the loss, the latency and the stragglers' delay that were asked for."""
MEASURES = {
    "link_seconds": ("Time", "seconds on the link's clock"),
    "bytes": ("Bytes", "bytes sent"),
}
SWEEP = (
    " The link is clean, half as bad as asked, and as asked. Seconds are on its clock, where "
    "computing takes no time. A chart has no point where a rule missed the target. "
    "Each cell and point is one draw of the faults: another --seed gives another."
)

Races = list[list[RaceEntry]]


def link_sweep(
    case: Case,
    link: Link,
    methods: Sequence[str],
    status: Callable[[str], None],
    spread: Spread,
    step: float | None = None,
) -> Findings:
    links, races = [_scaled(link, share) for share in SHARES], Races()
    status(f"Racing: 0 of {len(links)} links done")
    for runs in spread(partial(race, case, MOST_ROUNDS, methods, step=step), links):
        races.append(runs)
        status(f"Racing: {len(races)} of {len(links)} links done")
    entries = [(each, run) for each, runs in zip(links, races, strict=True) for run in runs]
    rows = [row(case, run, target) | asdict(each) for each, run in entries for target in TARGETS]
    header = ["link", "method", *(f"to {target:.0e}" for target in TARGETS)]
    cells = [[_name(each), run.method, *(_cell(run, t) for t in TARGETS)] for each, run in entries]
    table = PageTable("Rounds (seconds, kB) to reach the optimum", header, cells, 2)
    charts = [_chart(races, link, measure, target) for target in TARGETS for measure in MEASURES]
    title = f"Convergence on {case.name}, {len(case.costs)} customers, over a bad link"
    figures = {"Link: the time and the bytes that each rule needs, in one draw": charts}
    return Findings(
        "convergence",
        title,
        METHOD + SWEEP,
        rows,
        [table],
        figures,
        [*case.history.warnings, *failures(races)],
    )


def _scaled(link: Link, share: float) -> Link:
    faults = ("loss", "latency_ms", "straggler_ms")
    return replace(link, **{name: share * getattr(link, name) for name in faults})


def _name(link: Link) -> str:
    slow = f", {link.stragglers:.0%} {link.straggler_ms:g} ms late" if link.stragglers else ""
    return f"{100 * link.loss:g}% lost, {link.latency_ms:g} ms{slow}"


def _cell(run: RaceEntry, target: float) -> str:
    if step := run.reaching(target):
        return f"{step.rounds} ({step.link_seconds:,.1f} s, {step.bytes / 1e3:,.0f} kB)"
    return missed(run)


def _chart(races: Races, link: Link, measure: str, target: float) -> Chart:
    per_share, axis = 100 * link.loss, "% of messages lost"
    if link.loss and (link.latency_ms or link.stragglers):
        axis += ", with delays in proportion"
    elif link.latency_ms:
        per_share, axis = link.latency_ms, "latency, ms"
    elif not link.loss:
        per_share, axis = link.straggler_ms, "stragglers' delay, ms"
    series = []
    for runs in zip(*races, strict=True):
        points = {
            per_share * share: getattr(step, measure)
            for share, run in zip(SHARES, runs, strict=True)
            if (step := run.reaching(target))
        }
        label = runs[0].method if points else ""  # it keeps its colour, and leaves the legend
        series.append(ChartSeries(label, list(points), list(points.values())))
    name, unit = MEASURES[measure]
    if len(drawn := [each.label for each in series if each.label]) == 1:  # it gets no legend
        unit = f"{unit} ({drawn[0]})"
    return Chart(f"{name} to within {target:.0e} of the optimum", axis, unit, series)
