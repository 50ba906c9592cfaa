"""How time and memory grow from a large fleet to one ten times larger."""

from collections.abc import Callable
from typing import Any

from launch.bench.commands import PARTS, median, simulate, split
from launch.cases.case import Case, with_curves
from launch.cases.synthetic import example
from launch.processes.placement import Placement
from launch.report.findings import Findings
from launch.report.page import PageTable
from launch.simulation import in_process
from launch.simulation.network import Traffic
from lse_node.records.events import unwatched
from lse_node.service.job import Job

METHOD = (
    "Whole `simulate --no-compare` commands on the synthetic example; seconds are medians. Memory "
    "is the peak of the process tree (PSS on Linux), from a run of its own. Bytes, in both "
    "directions and before encryption, and customers' time come from the same hosts run in one "
    "process. Linear terms and curves take turns."
)
CURVE = "curve_"
"""A row has each figure twice: for linear terms, and with this before its name for curves."""
FAMILIES = {"": "full", CURVE: "curve"}
FORMATS = {
    "rounds": ("rounds", "g"),
    "gap_share": ("gap, share of the cost", ".0e"),
    "seconds": ("seconds", ".2f"),
    **{f"{part}_s": (f"  {part}", ".2f") for part in PARTS},
    "mib": ("MiB", ",.0f"),
    "times_table": ("  times the error table", ".2f"),
    "bytes_per_customer": ("bytes per customer", ".0f"),
}


def scale(
    customers: int, slots: int, processes: int, repeats: int, status: Callable[[str], None]
) -> Findings:
    small, large = rows = [
        _measure(size, slots, processes, repeats, status)
        for size in (max(1, customers // 10), customers)
    ]
    tables = []
    for name, prefix in (("Linear terms", ""), ("Curves", CURVE)):
        time, memory = (
            large[prefix + key] / (small[prefix + key] or 1) for key in ("seconds", "mib")
        )
        title = f"{name}: {time:.1f} times the seconds, and {memory:.1f} times the memory"
        cells = [
            [label, *(format(row[prefix + key], style) for row in rows)]
            for key, (label, style) in FORMATS.items()
        ]
        if prefix:
            shares = (f"{row[prefix + 'seconds'] / row['seconds']:.2f}" for row in rows)
            cells.append(["times linear terms' seconds", *shares])
        tables.append(
            PageTable(title, ["customers", *(f"{r['customers']:,}" for r in rows)], cells)
        )
    title = f"Scale at {slots:,} slots, with {processes} customer hosts"
    return Findings("scale", title, METHOD, rows, tables)


def _measure(
    customers: int, slots: int, processes: int, repeats: int, status: Callable[[str], None]
) -> dict[str, Any]:
    arguments = "--customers", customers, "--slots", slots, "--processes", processes, "--terms"
    runs: dict[str, list[dict[str, Any]]] = {prefix: [] for prefix in FAMILIES}
    for repeat in range(1, repeats + 1):
        status(f"Timing {customers:,} customers, run {repeat} of {repeats}")
        for prefix, terms in FAMILIES.items():
            runs[prefix].append(simulate(*arguments, terms))
    status(f"Weighing {customers:,} customers")
    mib = {p: simulate(*arguments, terms, memory=True)["peak_mib"] for p, terms in FAMILIES.items()}
    linear, row = example(customers, slots), dict[str, Any](customers=customers)
    for prefix, case in (("", linear), (CURVE, with_curves(linear))):
        figures = _figures(case, processes, runs[prefix], mib[prefix])
        row |= {prefix + key: value for key, value in figures.items()}
    return row


def _figures(
    case: Case, processes: int, runs: list[dict[str, Any]], mib: float
) -> dict[str, float]:
    groups, traffic = Placement(processes=processes).groups(case.costs, []), Traffic()
    in_process.negotiate(Job(case.history, case.program), groups, unwatched, traffic)
    return {
        "rounds": median(runs, "rounds"),
        "gap_share": max(one["gap"] / one["social_cost"] for one in runs),
        "seconds": median(runs, "wall_s"),
        **{f"{part}_s": s for part, s in split(runs, traffic.customers_s).items()},
        "mib": mib,
        "times_table": mib * 2**20 / case.history.errors_kw.nbytes,
        "bytes_per_customer": traffic.bytes / len(case.costs),
    }
