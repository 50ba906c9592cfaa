"""What privacy and each feature cost, against baselines."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from launch.bench import prices, stores
from launch.bench.commands import PARTS, median, run, simulate, split
from launch.bench.feeders import RATINGS, write_cases
from launch.bench.replay import TIMED_SLOTS
from launch.cases.case import Case, with_linear_terms
from launch.processes.placement import Placement
from launch.report.findings import Findings
from launch.report.page import PageTable
from launch.results.phrases import binding
from launch.simulation import in_process
from launch.simulation.network import Traffic
from lse_node.records.events import unwatched
from lse_node.service.job import Job
from protocol.errors import InputError

TOPICS: tuple[str, ...] = (
    "processes",
    "solver",
    "slots",
    "curves",
    "trade",
    "feeders",
    "prices",
    "stores",
)
TOPICS += ("trace", "monitor")
PRICES = (1, 10, 50)
IDLE_ROUNDS = 30
METHOD = (
    "Each figure is a median of whole commands, with product and baseline taking turns. The floor "
    "is as many idle CURVE clients, forked by multiprocessing, doing two rounds. Memory is the "
    "process tree's peak (PSS on Linux), from a run of its own. The plain model is (11) in cvxpy "
    "with every slot, solved by Clarabel. Customers' time is their work done in one process, and "
    "the wire is what that and the LSE leave of the rounds. A slot's time is the median over a "
    f"replay of the last held-out slots, {TIMED_SLOTS} at most, in which customers print no "
    "set-points. In a traded slot everyone trades, and the ledger entry counts on both sides. "
    "Terms are linear unless curves are named. Start-up takes in imports, the opening prices, the "
    "result and shutting down. Feeders are timed with curves and --in-process, on synthetic homes "
    "of the case's size: with no network, and behind a random radial tree in which either the "
    "transformers or all shared elements are rated below their peak flows. Prices are timed "
    "with --in-process on such homes too, where a synthetic imbalance price takes the place of the "
    "mismatch cost, and capacity costs 10 per kW-month. Stores are timed likewise with curves, "
    "always on five weeks of 15-minute slots. They are batteries, heat pumps and cars, all unlike. "
    "The monitor is timed on synthetic homes by the mean slot of `operate`, in turns with and "
    "without it, while its page and its metrics are fetched each second."
)

Runs = dict[str, list[dict[str, Any]]]


@dataclass(frozen=True)
class Ratio:
    """Compares one figure of the product with its baseline.

    Each side names a command, and a figure from its JSON.
    """

    measure: str
    unit: str
    product: tuple[str, str]
    baseline: tuple[str, str]

    def row(self, runs: Runs) -> dict[str, Any]:
        ours, theirs = (median(runs[name], key) for name, key in (self.product, self.baseline))
        figures = {"flexpact": ours, "baseline": theirs, "ratio": ours / theirs}
        return {"measure": self.measure, "unit": self.unit, **figures}


def speed(
    case: Case,
    arguments: Sequence[str],
    repeats: int,
    status: Callable[[str], None],
    topics: Sequence[str] = TOPICS,
) -> Findings:
    """`arguments` name the same case on a command line."""
    case = with_linear_terms(case)
    groups, obstacles = Placement().groups(case.costs, []), _obstacles(case)
    skipped = [f"{t} is not measured: {obstacles[t]}." for t in topics if t in obstacles]
    known = _ratios(case, len(groups))
    ratios = [ratio for t in TOPICS if t in topics and t not in obstacles for ratio in known[t]]
    if not ratios:
        raise InputError(f"{' '.join(skipped)} Choose another --only, or another case.")
    runs: Runs = {name: [] for ratio in ratios for name, _ in (ratio.baseline, ratio.product)}
    with TemporaryDirectory(prefix="flexpact-") as folder:
        commands = _commands(case, arguments, len(groups), Path(folder) / "trace.jsonl")
        commands |= _synthetic_commands(case, topics, Path(folder), status)
        for repeat in range(1, repeats + 1):
            for name in filter(runs.__contains__, commands):
                status(f"Repeat {repeat} of {repeats}: {name}")
                runs[name].append(commands[name]())
    rows = [ratio.row(runs) for ratio in ratios]
    cells = [
        [
            r["measure"],
            r["unit"],
            f"{r['flexpact']:.4g}",
            f"{r['baseline']:.4g}",
            f"{r['ratio']:.3f}",
        ]
        for r in rows
    ]
    tables = [PageTable("Ratios", ["measure", "unit", "flexpact", "baseline", "ratio"], cells, 2)]
    if "processes" in topics:
        traffic = Traffic()
        in_process.negotiate(Job(case.history, case.program), groups, unwatched, traffic)
        parts = split(runs["processes"], traffic.customers_s)
        rows += [{"measure": part, "unit": "s", "flexpact": s} for part, s in parts.items()]
        title = f"Where the seconds go, in {len(groups)} processes"
        tables.append(PageTable(title, PARTS, [[f"{s:.2f}" for s in parts.values()]], 0))
    if "feeders" in topics:
        trees = {name: _tree(runs[name][0]["network"]) for name in RATINGS}
        for name, tree in trees.items():
            rows += [
                {"measure": f"{name}: {what}", "unit": "count", "flexpact": n}
                for what, n in tree.items()
            ]
        cells = [[name, *(f"{n:,}" for n in tree.values())] for name, tree in trees.items()]
        tables.append(PageTable("The feeders", ["overloads at", *tree], cells))
    return Findings("speed", f"Speed on {case.name}", METHOD, rows, tables, warnings=skipped)


def _tree(network: dict[str, Any]) -> dict[str, int]:
    """How hard the timed case was, and whether its limits were kept."""
    return {
        "elements": len(network["elements"]),
        "elements that bind": len(binding(network)),
        "slots overloaded with no response": network["overloaded_slots_without"],
        "slots still overloaded": network["overloaded_slots"],
    }


def _obstacles(case: Case) -> dict[str, str]:
    obstacles: dict[str, str] = {}
    if not all(map(find_spec, ("prometheus_client", "waitress"))):
        obstacles["monitor"] = "it needs pip install 'flexpact[monitor]'"
    if not case.history.held_out.times:
        obstacles |= dict.fromkeys(("slots", "trade"), "the case holds no slots out to replay")
    if case.program.uncertainty == "box":
        obstacles["curves"] = 'they have no use for uncertainty = "box"'
    if case.program.delay_slots:
        obstacles |= dict.fromkeys(("curves", "trade"), "it needs a signal with no delay")
    return obstacles


def _commands(
    case: Case, arguments: Sequence[str], processes: int, trace: Path
) -> dict[str, Callable[[], dict[str, Any]]]:
    """In the order of their turns, which keeps each close to its baseline."""
    linear = (*arguments, "--terms", case.program.terms)
    commands: dict[str, Callable[[], dict[str, Any]]] = {
        "floor": partial(run, "launch.bench.idle", processes, 2),
        "processes": partial(simulate, *linear),
        "traced": partial(_traced, trace, *linear),
        "curves": partial(simulate, *arguments, "--terms", "curve"),
        "idle": partial(run, "launch.bench.idle", processes, IDLE_ROUNDS),
        "replay": partial(run, "launch.bench.replay", *arguments),
        "traded replay": partial(run, "launch.bench.replay", *arguments, "--trade"),
        "monitor": partial(run, "launch.bench.monitor", processes),
        "memory": partial(simulate, *linear, memory=True),
        "alone": partial(_alone, *linear),
        "traced alone": partial(_traced, trace, *linear, "--in-process"),
    }
    for price in (case.program.capacity_price, *PRICES):
        priced = "--capacity-price", price
        commands[f"plain at ${price:g}"] = partial(run, "launch.bench.plain", *arguments, *priced)
        commands[f"alone at ${price:g}"] = partial(_alone, *linear, *priced)
    return commands


def _synthetic_commands(
    case: Case, topics: Sequence[str], folder: Path, status: Callable[[str], None]
) -> dict[str, Callable[[], dict[str, Any]]]:
    """Write the cases that these topics need, with as many customers as this one has."""
    customers, slots = len(case.history.ids), len(case.history.undelayed.times)
    paths: dict[str, Path] = {}
    if "feeders" in topics:
        status("Writing the feeders' case")
        paths |= write_cases(folder, customers, slots)
    if "stores" in topics:
        status("Writing the stores' cases")
        paths |= stores.write_cases(folder / "stores", customers)
    commands: dict[str, Callable[[], dict[str, Any]]] = {
        name: partial(_alone, path) for name, path in paths.items()
    }
    if "prices" in topics:
        status("Writing the prices' case")
        commands |= _priced_commands(prices.write_cases(folder / "prices", customers, slots))
    return commands


def _priced_commands(paths: dict[str, Path]) -> dict[str, Callable[[], dict[str, Any]]]:
    commands: dict[str, Callable[[], dict[str, Any]]] = {
        f"curves, {market} prices": partial(_alone, path, "--terms", "curve")
        for market, path in paths.items()
    }
    for market in prices.MARKETS:
        path, capacity = paths[market], ("--capacity-price", prices.CAPACITY_PRICE)
        commands[f"plain, {market} prices"] = partial(run, "launch.bench.plain", path, *capacity)
        commands[f"linear, {market} prices"] = partial(_alone, path)
    return commands


def _alone(*arguments: object) -> dict[str, Any]:
    data = simulate(*arguments, "--in-process")
    return data | {"negotiation_s": data["seconds"]["negotiation"]}


def _traced(trace: Path, *arguments: object) -> dict[str, Any]:
    trace.unlink(missing_ok=True)
    return simulate(*arguments, "--trace", trace)


def _priced_ratios(market: str) -> list[Ratio]:
    return [
        Ratio(
            f"curves with {market} prices, against none",
            "s",
            (f"curves, {market} prices", "wall_s"),
            ("curves, no prices", "wall_s"),
        ),
        Ratio(
            f"negotiation with {market} prices, against its solve",
            "s",
            (f"linear, {market} prices", "negotiation_s"),
            (f"plain, {market} prices", "solve_s"),
        ),
    ]


def _store_ratios(count: int) -> list[Ratio]:
    (free, fleet, more), larger = stores.NAMES, stores.TIMES_AS_MANY * count
    pairs = {
        f"{count:,} stores, against no energy limits": (fleet, free),
        f"{larger:,} stores, against {count:,}": (more, fleet),
    }
    return [
        Ratio(name, "s", (ours, figure), (theirs, figure))
        for measure, (ours, theirs) in pairs.items()
        for name, figure in ((measure, "wall_s"), (f"negotiation of {measure}", "negotiation_s"))
    ]


def _ratios(case: Case, processes: int) -> dict[str, list[Ratio]]:
    own, count = f"${case.program.capacity_price:g}", f"{processes} processes"
    whole, idle, slot = ("processes", "wall_s"), ("idle", "round_ms"), ("replay", "slot_ms")
    return {
        "processes": [
            Ratio(f"{count}, against the floor", "s", whole, ("floor", "wall_s")),
            Ratio(
                "their memory, against the floor", "MiB", ("memory", "peak_mib"), ("idle", "mib")
            ),
        ],
        "solver": [
            Ratio(
                "--in-process, against the plain script",
                "s",
                (f"alone at {own}", "wall_s"),
                (f"plain at {own}", "wall_s"),
            ),
            *(
                Ratio(
                    f"negotiation at ${price}, against its solve",
                    "s",
                    (f"alone at ${price}", "negotiation_s"),
                    (f"plain at ${price}", "solve_s"),
                )
                for price in PRICES
            ),
        ],
        "slots": [
            Ratio(
                "a slot's round trip, against an idle round",
                "ms",
                ("replay", "round_trip_ms"),
                idle,
            ),
            Ratio("the same with its ledger entry", "ms", slot, idle),
        ],
        "curves": [Ratio(f"{count} with curves, against linear", "s", ("curves", "wall_s"), whole)],
        "trade": [
            Ratio("a traded slot, against a plain one", "ms", ("traded replay", "slot_ms"), slot)
        ],
        "feeders": [
            Ratio(
                f"overloads at {name}, against no network",
                "s",
                (name, "wall_s"),
                ("no feeders", "wall_s"),
            )
            for name in RATINGS
        ],
        "prices": [ratio for market in prices.MARKETS for ratio in _priced_ratios(market)],
        "stores": _store_ratios(len(case.history.ids)),
        "monitor": [
            Ratio(
                f"a slot of {count} with the page open, against no monitor",
                "ms",
                ("monitor", "watched_ms"),
                ("monitor", "slot_ms"),
            )
        ],
        "trace": [
            Ratio(f"{count} with a trace, against none", "s", ("traced", "wall_s"), whole),
            Ratio(
                "the same with --in-process", "s", ("traced alone", "wall_s"), ("alone", "wall_s")
            ),
        ],
    }
