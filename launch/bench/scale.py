"""How time and memory grow with ten times the customers, and with ten times the slots."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from launch.bench.commands import PARTS, median, run, split
from launch.bench.watch import ROLES
from launch.cases import synthetic
from launch.cases.case import Case, with_curves
from launch.processes.placement import Placement
from launch.report.findings import Findings
from launch.report.page import PageTable
from launch.simulation import in_process
from launch.simulation.network import Traffic
from lse_node.records.events import unwatched
from lse_node.service.job import Job
from protocol.errors import InputError

CUSTOMERS, SLOTS = 1_000_000, 35_040
METERED_CUSTOMERS = 100_000
METHOD = (
    "Whole `simulate --no-compare --json` commands on the synthetic example, taking turns; seconds "
    "are medians. Memory is watched as they run: the peak of the process tree (PSS on Linux), and "
    "each process's own (RSS). Bytes, in both directions and before encryption, and customers' "
    "time come from the same hosts run in one process."
)
CURVE = "curve_"
"""A row has each figure twice: for linear terms, and with this before its name for curves."""
FAMILIES = {"": "Linear terms", CURVE: "Curves"}
FORMATS = {
    "rounds": ("rounds", "g"),
    "gap_share": ("gap, share of the cost", ".0e"),
    "seconds": ("seconds", ".2f"),
    **{f"{part}_s": (f"  {part}", ".2f") for part in PARTS},
    "mib": ("MiB in all", ",.0f"),
    **{f"{role}_mib": (f"  {role}", ",.0f") for role in ROLES},
    "times_table": ("  times a table of every meter's errors", ".2g"),
    "bytes_per_customer": ("bytes per customer", ".0f"),
}
Run = dict[str, Any]


@dataclass(frozen=True)
class Trial:
    """One command that is timed. With no `terms` it is an earlier release's, as it comes."""

    customers: int
    slots: int
    terms: str | None = None
    total_only: bool = False
    release: Path | None = None

    def __str__(self) -> str:
        kind = f"{self.terms} terms" if self.terms else "the earlier release"
        return f"{self.customers:,} customers on {self.slots:,} slots, {kind}"

    def timed(self, processes: int) -> Run:
        arguments = ["simulate", "--no-compare", "--json", f"--processes={processes}"]
        arguments += [f"--customers={self.customers}", f"--slots={self.slots}"]
        arguments += [f"--terms={self.terms}"] * bool(self.terms)
        arguments += ["--total-only"] * self.total_only
        return run("launch", *arguments, each_process=True, release=self.release)

    def case(self) -> Case:
        case = synthetic.example(self.customers, self.slots, total_only=self.total_only)
        return with_curves(case) if self.terms == "curve" else case


def scale(
    customers: int,
    slots: int,
    processes: int,
    repeats: int,
    status: Callable[[str], None],
    meters: bool = False,
    release: Path | None = None,
) -> Findings:
    """`release` is a folder with an earlier one's packages, which gets the smaller fleet."""
    if release and not (release / "launch" / "__main__.py").is_file():
        raise InputError(f"{release} holds no release. Give the folder that has its `launch`.")
    fewer, shorter = max(1, customers // 10), max(2, slots // 10)
    large = {
        prefix: Trial(customers, slots, terms, not meters)
        for prefix, terms in (("", "full" if meters else "global"), (CURVE, "curve"))
    }
    small = {prefix: replace(trial, customers=fewer) for prefix, trial in large.items()}
    short = {prefix: replace(trial, slots=shorter) for prefix, trial in large.items()}
    earlier = (
        Trial(fewer, min(slots, synthetic.SLOTS), release=release.absolute()) if release else None
    )
    trials = [earlier, *(size[prefix] for prefix in FAMILIES for size in (large, short, small))]
    runs: dict[Trial, list[Run]] = {trial: [] for trial in trials if trial}
    for repeat in range(1, repeats + 1):
        for trial, done in runs.items():
            status(f"Timing {trial}: run {repeat} of {repeats}")
            done.append(trial.timed(processes))
    status("Counting the bytes")
    rows = [_row(size, processes, runs) for size in (small, large)]
    for prefix, trial in short.items():
        rows[-1][f"{prefix}tenth_of_slots_s"] = median(runs[trial], "wall_s")
    if earlier:
        rows[-1]["release_s"] = median(runs[earlier], "wall_s")
    tables = [_family_table(prefix, rows) for prefix in FAMILIES]
    known = "single meters" if meters else "the total alone"
    title = f"Scale at {slots:,} slots, from {known}, with {processes} customer hosts"
    return Findings("scale", title, METHOD, rows, [*tables, _ratios(rows, shorter, earlier)])


def _row(trials: dict[str, Trial], processes: int, runs: dict[Trial, list[Run]]) -> dict[str, Any]:
    return {"customers": trials[""].customers, "slots": trials[""].slots} | {
        prefix + key: value
        for prefix, trial in trials.items()
        for key, value in _figures(trial.case(), processes, runs[trial]).items()
    }


def _figures(case: Case, processes: int, runs: list[Run]) -> dict[str, float]:
    groups, traffic = Placement(processes=processes).groups(case.costs, []), Traffic()
    in_process.negotiate(Job(case.history, case.program), groups, unwatched, traffic)
    mib = max(one["peak_mib"] for one in runs)
    return {
        "rounds": median(runs, "rounds"),
        "gap_share": max(one["gap"] / one["social_cost"] for one in runs),
        "seconds": median(runs, "wall_s"),
        **{f"{part}_s": s for part, s in split(runs, traffic.customers_s).items()},
        "mib": mib,
        **{f"{role}_mib": max(one["process_mib"][role] for one in runs) for role in ROLES},
        "times_table": mib * 2**20 / case.history.errors_kw.nbytes,
        "bytes_per_customer": traffic.bytes / len(case.costs),
    }


def _family_table(prefix: str, rows: list[dict[str, Any]]) -> PageTable:
    cells = [
        [label, *(format(row[prefix + key], style) for row in rows)]
        for key, (label, style) in FORMATS.items()
    ]
    return PageTable(FAMILIES[prefix], ["customers", *(f"{r['customers']:,}" for r in rows)], cells)


def _ratios(rows: list[dict[str, Any]], shorter: int, earlier: Trial | None) -> PageTable:
    small, large = rows
    baselines_s = {
        f"{small['customers']:,} customers": [small[f"{p}seconds"] for p in FAMILIES],
        f"{shorter:,} slots": [large[f"{p}tenth_of_slots_s"] for p in FAMILIES],
    }
    if earlier:
        baselines_s[f"{earlier} ({large['release_s']:.1f} s)"] = [large["release_s"]] * 2
    cells = [
        [name, *(f"{large[f'{p}seconds'] / s:.2f}" for p, s in zip(FAMILIES, each, strict=True))]
        for name, each in baselines_s.items()
    ]
    title = f"The seconds of {large['customers']:,} customers, as a multiple"
    return PageTable(title, ["of those of", *FAMILIES.values()], cells)
