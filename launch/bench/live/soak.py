"""The soak test: the invariants, and whether a long life leaks descriptors or memory."""

import math
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from launch.bench.live.invariants import Books, by_check, counted_table
from launch.bench.live.process import Life
from launch.bench.live.soak_run import SLACK_S, SLOT_S, SoakRun
from launch.report.findings import Findings
from launch.report.page import PageTable
from lse_node.state import ledger

FLAT = {"descriptors": 2, "mib": 2}
"""The growth that still counts as flat."""
LEAST_SAMPLES = 100
"""A shorter life is still warming up, and says nothing about leaks."""
METHOD = (
    "Real customer processes and a live LSE run slots of one second on loopback, and are killed "
    "and restarted at random. The checks use the customers' output and the ledger's rows, and "
    f"allow {SLACK_S:g} s for printing a line. Descriptors and resident memory are medians over "
    "the second and the last fifth of a process's longest life."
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
        books = Books.read(run.state / ledger.FILE)
    violations = run.evidence.violations(books, run.watched_s)
    checks, events = by_check(violations), dict(sorted(run.events.items()))
    events |= run.evidence.tally(books)
    lives = {p.name: max(p.lives, key=lambda life: len(life.mib)) for p in run.customers}
    lives["LSE"] = max(run.lse.lives, key=lambda life: len(life.mib))
    rows: list[dict[str, Any]] = [{"what": k, "value": n} for k, n in (checks | events).items()]
    rows += [
        {"what": f"{name} {measure}", "value": value}
        for name, life in lives.items()
        for measure, value in life.early_and_late().items()
    ]
    tables = [counted_table("Violations", checks), counted_table("Events", events), _held(lives)]
    warnings = [f"{check}: {detail}" for check, detail in violations[:20]] + leaks(lives)
    title = f"{customers:,} customers over {slots:,} live slots"
    return Findings("soak", title, METHOD, rows, tables, warnings=warnings)


def leaks(lives: dict[str, Life]) -> list[str]:
    return [
        f"{name} is not flat: {measure} grew by {_growth(life, measure):.1f}."
        for name, life in lives.items()
        for measure, most in FLAT.items()
        if len(life.mib) >= LEAST_SAMPLES and _growth(life, measure) > most
    ]


def _growth(life: Life, measure: str) -> float:
    medians = life.early_and_late()
    return medians[f"late_{measure}"] - medians[f"early_{measure}"]


def _held(lives: dict[str, Life]) -> PageTable:
    customers = [life for name, life in lives.items() if name != "LSE"]
    shown = {
        "the LSE": lives["LSE"],
        "the longest-lived customer": max(customers, key=lambda life: len(life.mib)),
        "the customer that grew most": max(customers, key=lambda life: _growth(life, "mib")),
    }
    rows = [
        [name, f"{len(life.mib):,}", *(f"{v:.1f}" for v in life.early_and_late().values())]
        for name, life in shown.items()
    ]
    return PageTable(
        "Resources", ["process", "slots", "descriptors", "later", "MiB", "later"], rows
    )
