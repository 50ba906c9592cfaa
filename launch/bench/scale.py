"""How time and memory grow from a large fleet to one ten times larger."""

from collections.abc import Callable
from typing import Any

from launch.bench.commands import PARTS, median, simulate, split
from launch.cases.synthetic import example
from launch.processes.placement import Placement
from launch.report.findings import Findings
from launch.report.page import Table
from launch.simulation import link
from lse_node.records.events import unwatched
from lse_node.service.job import Job

METHOD = (
    "Whole `simulate --no-compare` commands on the synthetic example; seconds are medians. Memory "
    "is the peak of the process tree (PSS on Linux), from a run of its own. Bytes, in both "
    "directions and before encryption, and customers' time come from the same hosts run in one "
    "process."
)


def scale(
    customers: int, slots: int, processes: int, repeats: int, status: Callable[[str], None]
) -> Findings:
    rows = [
        _measure(size, slots, processes, repeats, status)
        for size in (max(1, customers // 10), customers)
    ]
    formats = {
        "rounds": ("rounds", "g"),
        "gap_share": ("gap, share of the cost", ".0e"),
        "seconds": ("seconds", ".2f"),
        **{f"{part}_s": (f"  {part}", ".2f") for part in PARTS},
        "mib": ("MiB", ",.0f"),
        "times_table": ("  times the error table", ".2f"),
        "bytes_per_customer": ("bytes per customer", ".0f"),
    }
    cells = [
        [label, *(format(row[key], style) for row in rows)]
        for key, (label, style) in formats.items()
    ]
    title = f"The larger fleet takes {rows[1]['seconds'] / rows[0]['seconds']:.1f} times as long"
    table = Table(title, ["customers", *(f"{row['customers']:,}" for row in rows)], cells)
    return Findings(
        "scale", f"Scale at {slots:,} slots, with {processes} customer hosts", METHOD, rows, [table]
    )


def _measure(
    customers: int, slots: int, processes: int, repeats: int, status: Callable[[str], None]
) -> dict[str, Any]:
    arguments, runs = ("--customers", customers, "--slots", slots, "--processes", processes), []
    for repeat in range(1, repeats + 1):
        status(f"Timing {customers:,} customers, run {repeat} of {repeats}")
        runs.append(simulate(*arguments))
    status(f"Weighing {customers:,} customers")
    mib = simulate(*arguments, memory=True)["peak_mib"]
    case, traffic = example(customers, slots), link.Traffic()
    groups = Placement(processes=processes).groups(case.costs, [])
    link.negotiate(Job(case.history, case.program), groups, unwatched, traffic)
    return {
        "customers": customers,
        "rounds": median(runs, "rounds"),
        "gap_share": max(one["gap"] / one["social_cost"] for one in runs),
        "seconds": median(runs, "wall_s"),
        **{f"{part}_s": s for part, s in split(runs, traffic.customers_s).items()},
        "mib": mib,
        "times_table": mib * 2**20 / case.history.errors_kw.nbytes,
        "bytes_per_customer": traffic.bytes / customers,
    }
