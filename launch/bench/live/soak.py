"""The soak test: the invariants, and whether a long use leaks descriptors or memory."""

import math
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from launch.bench.live.invariants import LedgerRows, by_check, counted_table
from launch.bench.live.process import ResourceUse
from launch.bench.live.soak_run import SLACK_S, SLOT_S, SoakRun
from launch.report.findings import Findings
from launch.report.page import PageTable
from lse_node.state import ledger

FLAT = {"descriptors": 2, "mib": 2}
"""The growth that still counts as flat."""
LEAST_SAMPLES = 100
"""A shorter use is still warming up, and says nothing about leaks."""
METHOD = (
    "Real customer processes and a live LSE run slots of one second on loopback, and are killed "
    "and restarted at random. The checks use the customers' output and the ledger's rows, and "
    f"allow {SLACK_S:g} s for printing a line. Descriptors and resident memory are medians over "
    "the second and the last fifth of a process's longest use."
)


def soak(customers: int, slots: int, seed: int, status: Callable[[str], None]) -> Findings:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        run = SoakRun(folder, customers, seed, stack)
        run.negotiate()
        first_s = math.ceil(time.time()) + SLOT_S
        for slot in range(slots):
            status(f"Slot {slot + 1:,} of {slots:,}")
            run.slot(first_s + slot * SLOT_S, slot / slots)
        run.finish()
        recorded = LedgerRows.read(run.state / ledger.FILE)
    violations = run.observed.violations(recorded, run.watched_s)
    checks, events = by_check(violations), dict(sorted(run.events.items()))
    events |= run.observed.tally(recorded)
    uses = {p.name: max(p.uses, key=lambda use: len(use.mib)) for p in run.customers}
    uses["LSE"] = max(run.lse.uses, key=lambda use: len(use.mib))
    rows: list[dict[str, Any]] = [{"what": k, "value": n} for k, n in (checks | events).items()]
    rows += [
        {"what": f"{name} {measure}", "value": value}
        for name, use in uses.items()
        for measure, value in use.early_and_late().items()
    ]
    tables = [counted_table("Violations", checks), counted_table("Events", events), _held(uses)]
    warnings = [f"{check}: {detail}" for check, detail in violations[:20]] + leaks(uses)
    title = f"{customers:,} customers over {slots:,} live slots"
    return Findings("soak", title, METHOD, rows, tables, warnings=warnings)


def leaks(uses: dict[str, ResourceUse]) -> list[str]:
    return [
        f"{name} is not flat: {measure} grew by {_growth(use, measure):.1f}."
        for name, use in uses.items()
        for measure, most in FLAT.items()
        if len(use.mib) >= LEAST_SAMPLES and _growth(use, measure) > most
    ]


def _growth(use: ResourceUse, measure: str) -> float:
    medians = use.early_and_late()
    return medians[f"late_{measure}"] - medians[f"early_{measure}"]


def _held(uses: dict[str, ResourceUse]) -> PageTable:
    customers = [use for name, use in uses.items() if name != "LSE"]
    shown = {
        "the LSE": uses["LSE"],
        "the longest-lived customer": max(customers, key=lambda use: len(use.mib)),
        "the customer that grew most": max(customers, key=lambda use: _growth(use, "mib")),
    }
    rows = [
        [name, f"{len(use.mib):,}", *(f"{v:.1f}" for v in use.early_and_late().values())]
        for name, use in shown.items()
    ]
    return PageTable(
        "Resources", ["process", "slots", "descriptors", "later", "MiB", "later"], rows
    )
