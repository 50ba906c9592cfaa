"""The sweeps of the paper's Figures 6 to 9."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from customer_node.operation.commitment import DEFAULT_COST_RSD, NORMAL, SPIKE_FACTOR, SPIKE_SHARE
from launch.cases.case import Case
from launch.policies.scoring import ORDER, Point, score_point
from launch.processes.spread import Spread, here
from launch.report.charts import Chart, Series
from launch.report.findings import Findings
from launch.report.page import Table
from protocol.errors import InputError
from protocol.terms import HOURS_PER_YEAR
from protocol.text import counted, yearly

Row = dict[str, Any]


@dataclass(frozen=True)
class Sweep:
    field: str
    label: str
    values: Sequence[float]
    figure: int
    panels: tuple[str, ...] = ("social_cost", "capacity_kw", "unbalanced_share")


SWEEPS = {
    "capacity-price": Sweep(
        "capacity_price",
        "capacity price, $ per kW-month",
        (0.01, 0.1, 1, 10, 50),
        6,
        ("social_cost", "capacity_kw", "response_share", "unbalanced_share"),
    ),
    "wind": Sweep("wind_scale", "wind plant, multiple of the case's", (0, 0.5, 1, 2, 4), 7),
    "cost-rsd": Sweep(
        "cost_rsd", "relative standard deviation of costs", (0, 0.1, 0.2, 0.3, 0.4, 0.5), 8
    ),
    "commitment": Sweep(
        "commitment",
        "commitment ρ",
        (0.5, 0.6, 0.7, 0.8, 0.9, 1),
        9,
        ("social_cost", "unbalanced_share"),
    ),
}
PANELS = {
    "social_cost": ("Social cost", "$ thousand a year", HOURS_PER_YEAR / 1000),
    "capacity_kw": ("Capacity", "kW", 1),
    "response_share": ("Demand response", "% of the mismatch", 100),
    "unbalanced_share": ("Left unbalanced", "% of the mismatch", 100),
}


def chosen_sweeps(names: Sequence[str], swing: str) -> list[str]:
    """These sweeps in the figures' order, where "all" is every one that suits the swing."""
    suited = [name for name in SWEEPS if swing == NORMAL or name != "cost-rsd"]
    if not set(names) <= {*suited, "all"}:
        raise InputError(
            "The cost-rsd sweep sizes the normal swing, and spikes have one size. Drop one."
        )
    return [name for name in suited if {name, "all"} & set(names)]


@dataclass(frozen=True)
class Design:
    sweeps: Sequence[str] = tuple(SWEEPS)
    values: Sequence[float] = ()
    """In place of the sweep's own."""
    cost_rsd: float = DEFAULT_COST_RSD
    commitment: float = 0.8
    seeds: range = range(5)
    swing: str = NORMAL

    def points(self, case: Case) -> list[Point]:
        if self.values and len(self.sweeps) != 1:
            raise InputError("--value needs one sweep. Name it with --sweep.")
        points = []
        for name in self.sweeps:
            base = Point(
                name, case.program.capacity_price, 1.0, self.cost_rsd, self.commitment, self.swing
            )
            values = sorted(map(float, set(self.values or SWEEPS[name].values)))
            changes: list[Row] = [{SWEEPS[name].field: value} for value in values]
            halved = name == "commitment" and self.swing == NORMAL
            spreads = (self.cost_rsd / 2, self.cost_rsd) if halved else (self.cost_rsd,)
            points += [
                replace(replace(base, cost_rsd=rsd), **c)
                for rsd in sorted(set(spreads))
                for c in changes
            ]
        return points


def study(
    case: Case, design: Design, status: Callable[[str], None], spread: Spread = here
) -> Findings:
    held_out, points = len(case.history.held_out.times), design.points(case)
    if not held_out:
        raise InputError(
            "A study scores policies on held-out slots, and this case has none. Set holdout = 0.3."
        )
    rows: list[Row] = []
    for done, scored in enumerate(
        spread(partial(score_point, case, design.seeds), points), start=1
    ):
        rows += scored
        status(f"Scored {done} of {len(points)} points")
    by_sweep = [
        (SWEEPS[name], [row for row in rows if row["sweep"] == name]) for name in design.sweeps
    ]
    swings = (
        f"the costs' relative standard deviation is {design.cost_rsd:g}"
        if design.swing == NORMAL
        else f"{SPIKE_SHARE:.0%} of each customer's slots are {SPIKE_FACTOR} times dearer"
    )
    method = (
        f"All policies but OPT plan on {counted(len(case.history.planning.times), 'slot')}, and "
        "all are scored on the "
        f"{held_out:,} held out. Figures are means, with their standard deviation, over "
        f"{counted(len(design.seeds), 'draw')} of the customers' costs in each slot. Unless it is "
        "swept, the capacity "
        f"price is ${case.program.capacity_price:g}, {swings}, and "
        f"LIN+'s commitment is {design.commitment:g}. Unbalanced energy is not charged for, so "
        "read each cost beside it."
    )
    tables = [_table(sweep, part) for sweep, part in by_sweep]
    figures = {
        f"Figure {sweep.figure}: by {sweep.label}": [_chart(sweep, part, p) for p in sweep.panels]
        for sweep, part in by_sweep
    }
    return Findings(
        "study", f"Policies on {case.name}", method, rows, tables, figures, case.history.warnings
    )


def _lines(sweep: Sweep, rows: list[Row]) -> dict[str, list[Row]]:
    if sweep.field != "commitment":
        return {name: [row for row in rows if row["policy"] == name] for name in ORDER}
    lines: dict[str, list[Row]] = {}
    for row in rows:
        if row["policy"] == "LIN+":
            swing = f"RSD {row['cost_rsd']:g}" if row["swing"] == NORMAL else row["swing"]
            lines.setdefault(f"LIN+, {swing}", []).append(row)
    return lines


def _table(sweep: Sweep, rows: list[Row]) -> Table:
    named = [(name, row) for name, line in _lines(sweep, rows).items() for row in line]
    cells = [
        [
            f"{row[sweep.field]:g}",
            name,
            f"{yearly(row['social_cost'])} ± "
            f"{row['social_cost_sd'] / (row['social_cost'] or 1):.1%}",
            f"{row['times_opt']:.2f}",
            f"{row['unbalanced_share']:.1%}",
            f"{row['exceeded_share']:.1%}",
            f"{row['capacity_kw']:,.1f}",
        ]
        for name, row in sorted(named, key=lambda pair: pair[1][sweep.field])
    ]
    header = ["value", "policy", "cost a year", "× OPT", "unbalanced", "slots over", "capacity kW"]
    return Table(f"By {sweep.label}", header, cells, text_columns=2)


def _chart(sweep: Sweep, rows: list[Row], measure: str) -> Chart:
    title, unit, scale = PANELS[measure]
    series = []
    for name, line in _lines(sweep, rows).items():
        if name != "NONE":  # it would flatten every other line; the table has it
            low, mean, high = (
                [scale * (r[measure] + k * r[f"{measure}_sd"]) for r in line] for k in (-1, 0, 1)
            )
            series.append(
                Series(name, [row[sweep.field] for row in line], mean, spread=(low, high))
            )
    logarithmic = sweep.field == "capacity_price" and min(series[0].x) > 0
    heights = [y for one in series for y in one.y]
    return Chart(
        title,
        sweep.label,
        unit,
        series,
        log_x=logarithmic,
        log_y=measure == "social_cost" and 0 < 3 * min(heights) < max(heights),
    )
