"""Many seeded schedules of faults, and what they add up to."""

from collections import Counter
from collections.abc import Callable

from launch.bench.live.invariants import CHECKS, STRANDED, Violation, by_check, counted_table
from launch.bench.live.schedule import play
from launch.processes.cluster import Spread, here
from launch.report.findings import Findings

METHOD = (
    "The real negotiation, dispatch, ledger and customers run on a fake clock, over a link that "
    "loses, delays, repeats and reorders messages. Each seed draws its own faults, and seeds take "
    "turns at linear terms and curves, with and without trading. The checks use "
    "only what the devices were told and the ledger's rows."
)
MOST_SHOWN = 20


def faults(seeds: range, status: Callable[[str], None], spread: Spread = here) -> Findings:
    events, warnings = Counter[str](), list[str]()
    violations: list[Violation] = []
    for seed, (happened, found) in zip(seeds, spread(play, seeds), strict=True):
        if not (done := seed - seeds.start) % 100:
            status(f"Schedule {done + 1:,} of {len(seeds):,}")
        events.update(happened)
        violations += found
        warnings += [f"--seed {seed} --schedules 1 gives {c}: {detail}" for c, detail in found[:1]]
    checks, counts = by_check(violations, (*CHECKS, STRANDED)), dict(sorted(events.items()))
    rows = [{"what": name, "value": count} for name, count in (checks | counts).items()]
    tables = [counted_table("Violations", checks), counted_table("Events", counts)]
    title = f"{len(seeds):,} schedules of faults"
    return Findings("faults", title, METHOD, rows, tables, warnings=warnings[:MOST_SHOWN])
