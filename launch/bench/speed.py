"""What privacy costs: flexpact beside idle processes, and beside the plain cvxpy model."""

from collections.abc import Callable, Sequence
from tempfile import TemporaryDirectory
from typing import Any

from launch.bench.commands import PARTS, median, run, simulate, split
from launch.cases.case import Case
from launch.processes.placement import Placement
from launch.report.findings import Findings
from launch.report.page import Table
from launch.simulation import link
from lse_node.records.events import unwatched
from lse_node.service.job import Job

PRICES = (1, 10, 50)
IDLE_ROUNDS = 30
METHOD = (
    "Each figure is a median of whole commands, with product and baseline taking turns. The floor "
    "is as many idle CURVE clients, started by a fork server, doing two rounds. Memory is the peak "
    "of the process tree (PSS on Linux), from a run of its own. The plain model is (11) in cvxpy "
    "with every slot, solved by Clarabel. Customers' time is their work done in one process, and "
    "the wire is what that and the LSE leave of the rounds. A slot's time is the median over a "
    "replay of the held-out slots, in which customers print no set-points. Start-up takes in "
    "imports, the opening prices, the result and shutting down."
)


def speed(
    case: Case, arguments: Sequence[str], repeats: int, status: Callable[[str], None]
) -> Findings:
    """`arguments` name the same case on a command line."""
    groups, traffic = Placement().groups(case.costs, []), link.Traffic()
    link.negotiate(Job(case.history, case.program), groups, unwatched, traffic)
    runs: dict[str, list[dict[str, Any]]] = {}
    prices = dict.fromkeys((case.program.capacity_price, *PRICES))
    replays = bool(case.history.held_out.times)
    for repeat in range(1, repeats + 1):
        status(f"Repeat {repeat} of {repeats}: processes")
        turn = {
            "floor": run("launch.bench.idle", len(groups), 2),
            "idle": run("launch.bench.idle", len(groups), IDLE_ROUNDS),
            "processes": simulate(*arguments),
        }
        if replays:
            status(f"Repeat {repeat} of {repeats}: a replay")
            turn["replay"] = _replay(arguments)
        turn["memory"] = simulate(*arguments, memory=True)
        for price in prices:
            status(f"Repeat {repeat} of {repeats}: the plain model at ${price:g}")
            priced = (*arguments, "--capacity-price", price)
            turn[f"plain {price:g}"] = run("launch.bench.plain", *priced)
            alone = turn[f"alone {price:g}"] = simulate(*priced, "--in-process")
            alone["negotiation_s"] = alone["seconds"]["negotiation"]
        for name, one in turn.items():
            runs.setdefault(name, []).append(one)

    def row(
        measure: str, unit: str, product: tuple[str, str], baseline: tuple[str, str]
    ) -> dict[str, Any]:
        ours, theirs = (median(runs[name], key) for name, key in (product, baseline))
        return {
            "measure": measure,
            "unit": unit,
            "flexpact": ours,
            "baseline": theirs,
            "ratio": ours / theirs,
        }

    own, count = f"{case.program.capacity_price:g}", f"{len(groups)} processes"
    rows = [
        row(f"{count}, against the floor", "s", ("processes", "wall_s"), ("floor", "wall_s")),
        row("their memory, against the floor", "MiB", ("memory", "peak_mib"), ("idle", "mib")),
        row(
            "--in-process, against the plain script",
            "s",
            (f"alone {own}", "wall_s"),
            (f"plain {own}", "wall_s"),
        ),
        *(
            row(
                f"negotiation at ${p}, against its solve",
                "s",
                (f"alone {p}", "negotiation_s"),
                (f"plain {p}", "solve_s"),
            )
            for p in PRICES
        ),
    ]
    if replays:
        idle = "idle", "round_ms"
        rows += [
            row(
                "a slot's round trip, against an idle round",
                "ms",
                ("replay", "round_trip_ms"),
                idle,
            ),
            row("the same with its ledger entry", "ms", ("replay", "slot_ms"), idle),
        ]
    cells = [
        [
            r["measure"],
            r["unit"],
            *(f"{r[k]:.4g}" for k in ("flexpact", "baseline")),
            f"{r['ratio']:.3f}",
        ]
        for r in rows
    ]
    parts = split(runs["processes"], traffic.customers_s)
    rows += [{"measure": part, "unit": "s", "flexpact": seconds} for part, seconds in parts.items()]
    tables = [
        Table(
            "Ratios", ["measure", "unit", "flexpact", "baseline", "ratio"], cells, text_columns=2
        ),
        Table(
            f"Where the seconds go, in {count}",
            PARTS,
            [[f"{s:.2f}" for s in parts.values()]],
            text_columns=0,
        ),
    ]
    return Findings("speed", f"Speed on {case.name}", METHOD, rows, tables)


def _replay(arguments: Sequence[str]) -> dict[str, Any]:
    with TemporaryDirectory(prefix="flexpact-") as folder:
        times: dict[str, Any] = simulate(*arguments, "--operate", "--out", folder)["operation"]
    return times | {"slot_ms": times["round_trip_ms"] + times["recording_ms"]}
