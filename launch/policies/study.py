"""A study: the points of its sweeps, their scores, and what those rest on."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

from customer_node.operation.commitment import DEFAULT_COST_RSD, NORMAL, SPIKE_FACTOR, SPIKE_SHARE
from launch.cases.bootstrap import bootstrap
from launch.cases.case import Case
from launch.policies.display import Display
from launch.policies.scoring import NEED_METERS, Row, has_stores, policies_at, score_point
from launch.policies.sweeps import FIGURES, SWEEPS, Point, values_for
from launch.processes.cluster import Spread, here
from launch.report.findings import Findings
from launch.results.advice import illustration
from lse_node.meters.series.readings import check_size
from protocol.errors import InputError
from protocol.text import counted, labelled

NO_FEEDERS = (
    "A study ignores the case's feeders, so its costs leave out that of keeping their limits. "
    "`flexpact simulate --terms curve` keeps them."
)
NO_MEMORY = (
    "--bootstrap draws each slot on its own, so a late signal says nothing of the homes' present "
    "errors, and the saving under a delay is likely too low. Drop --bootstrap to measure it."
)
NO_LINK = (
    "--bootstrap leaves each price in its slot and draws the homes' errors from others, so any "
    "link between those errors and the prices is lost."
)
WITH_STORES = (
    "OPT ignores the stores' energy limits and hours, so it is a bound that even perfect foresight "
    "would not reach. The other policies obey them, though PRED and SEQ do not plan for them. "
    "LIN-trade and CURVE-trade are left out; `flexpact simulate --operate --trade` lets stores "
    "trade."
)
DRAWN_ANEW = "To use the customers' own costs, drop --bootstrap. It draws them at random."


@dataclass(frozen=True)
class Design:
    """Which sweeps a study runs, and what it holds fixed."""

    sweeps: Sequence[str] = tuple(FIGURES)
    values: Sequence[float] = ()
    """In place of the sweep's own."""
    cost_rsd: float = DEFAULT_COST_RSD
    commitment: float = 0.8
    seeds: range = range(5)
    swing: str = NORMAL
    bootstrap: int | None = None
    """How many customers to make from the case's homes."""

    def points(self, case: Case) -> list[Point]:
        if self.values and len(self.sweeps) != 1:
            raise InputError("--value needs one sweep. Name it with --sweep.")
        if not 0 <= self.commitment <= 1:
            raise InputError(f"--commitment is {self.commitment:g}; give a share from 0 to 1.")
        points, program = [], case.program
        for name in self.sweeps:
            base = Point(
                name,
                program.capacity_price,
                1.0,
                self.cost_rsd,
                self.commitment,
                self.swing,
                mismatch_cost=program.mismatch_cost,
                delay_slots=program.delay_slots,
                margin=program.margin,
            )
            values = values_for(name, self.values, program)
            changes: list[Row] = [{SWEEPS[name].field: value} for value in values]
            halved = name == "commitment" and self.swing == NORMAL
            spreads = (self.cost_rsd / 2, self.cost_rsd) if halved else (self.cost_rsd,)
            points += [
                replace(replace(base, cost_rsd=rsd), **c)
                for rsd in sorted(set(spreads))
                for c in changes
            ]
        return points


@dataclass(frozen=True)
class Study(Findings):
    """A study's findings, with the currency and the assumed inputs that they rest on."""

    currency: str = "$"
    assumed: Sequence[str] = ()

    @property
    def data(self) -> dict[str, Any]:
        return super().data | {"currency": self.currency, "assumed": list(self.assumed)}


def study(
    case: Case, design: Design, status: Callable[[str], None], spread: Spread = here
) -> Study:
    priced = case.history.prices is not None
    if "margin" in design.sweeps and not priced:
        raise InputError("A margin is a share of market prices. Give --prices, or another sweep.")
    warnings = [NO_FEEDERS] if case.history.network else []
    if not case.history.metered:
        design = _without_meters(case, design, warnings)
    points = design.points(case)
    delay_slots = max(point.delay_slots for point in points)
    _check(case, delay_slots)
    case = replace(case, history=replace(case.history.undelayed, network=None, loads_kw=None))
    if design.bootstrap:
        case = bootstrap(case, design.bootstrap, design.seeds.start)
        warnings += [NO_MEMORY] if delay_slots else []
        warnings += [NO_LINK] if priced else []
    stores = has_stores(case)
    warnings += [WITH_STORES] if stores else []
    rows: list[Row] = []
    unsettled = Counter[str]()
    for done, scored in enumerate(
        spread(partial(score_point, case, design.seeds), points), start=1
    ):
        rows += scored
        found = {row["policy"] for row in scored}
        unsettled.update(name for name in policies_at(case, points[done - 1]) if name not in found)
        status(f"Scored {done} of {len(points)} points")
    currency, assumed = case.program.currency.strip(), _assumed(case, design)
    shown = [
        Display(
            SWEEPS[name], [row for row in rows if row["sweep"] == name], currency, priced, stores
        )
        for name in design.sweeps
    ]
    shown = [one for one in shown if not one.is_empty]
    return Study(
        "study",
        f"Policies on {case.name}",
        _method(case, design, assumed, late=bool(delay_slots)),
        rows,
        [table for one in shown for table in one.tables()],
        {one.title: one.charts() for one in shown},
        (*case.history.warnings, *warnings, *_left_out(unsettled, len(points))),
        *_illustration(case, design, assumed),
        currency,
        assumed,
    )


def _without_meters(case: Case, design: Design, warnings: list[str]) -> Design:
    """The total does not say how much of it is the plant's, or any one customer's."""
    check_size(len(case.history.held_out.times), len(case.history.ids))
    sweeps = [name for name in design.sweeps if SWEEPS[name].field != "wind_scale"]
    if not sweeps:
        case.history.require_meters("The wind sweep", "Choose another")
    lacking = [*NEED_METERS, *["the wind sweep"] * (len(sweeps) < len(design.sweeps))]
    warnings.append(f"Left out, since the case has no single meters: {', '.join(lacking)}.")
    return replace(design, sweeps=sweeps)


def _check(case: Case, delay_slots: int) -> None:
    """Refuse now what would otherwise stop the study at a late point."""
    if not case.history.held_out.times:
        raise InputError(
            "A study scores policies on held-out slots, and this case has none. Set holdout = 0.3."
        )
    if delay_slots and case.program.uncertainty == "box":
        raise InputError(
            'The delay sweep does not go with uncertainty = "box", which does not bound how far '
            'the mismatch moves between slots. Use "observed", or another sweep.'
        )
    if delay_slots and delay_slots >= (planned := len(case.history.undelayed.planning.times)):
        raise InputError(
            f"A delay of {counted(delay_slots, 'slot')} leaves none of the {planned:,} planning "
            "slots with a signal. Give a shorter one with --value."
        )


def _left_out(unsettled: Counter[str], points: int) -> list[str]:
    return [
        f"Left out at {count} of {counted(points, 'point')}: "
        f"{', '.join(name for name in unsettled if unsettled[name] == count)}. Linear terms do not "
        "settle with these costs, as when one is nearly a flat price per kWh. `flexpact simulate "
        "--terms full` shows why."
        for count in dict.fromkeys(unsettled.values())
    ]


def _assumed(case: Case, design: Design) -> list[str]:
    """A default does not count if the sweep replaces it at every point."""
    first, *others = (SWEEPS[name] for name in design.sweeps)
    replaced = not others and (design.values or not first.relative)
    return [name for name in case.assumed if not (replaced and name == first.field)]


def _illustration(case: Case, design: Design, assumed: list[str]) -> tuple[str, list[str]]:
    inputs = asdict(case.program) | {"source": case.source}
    caveat, wanted = illustration({"inputs": inputs, "assumed": assumed})
    if design.bootstrap and case.source != "example":
        wanted[0] = DRAWN_ANEW  # in place of asking for costs, which it would not use
    return caveat, wanted


def _method(case: Case, design: Design, assumed: list[str], late: bool) -> str:
    history, program = case.history, case.program
    swings = (
        f"the costs' relative standard deviation is {design.cost_rsd:g}"
        if design.swing == NORMAL
        else f"{SPIKE_SHARE:.0%} of each customer's slots are {SPIKE_FACTOR} times dearer"
    )

    def price(name: str, unit: str) -> str:
        amount = labelled(f"{getattr(program, name):g}", program.currency)
        return f"{amount} {unit}{' (assumed)' if name in assumed else ''}"

    sentences = [
        f"All policies but OPT plan on {counted(len(history.planning.times), 'slot')}, and all are "
        f"scored on the {len(history.held_out.times):,} held out.",
        "Figures are means, with their standard deviation, over "
        f"{counted(len(design.seeds), 'draw')} of the customers' costs in each slot"
        f"{', around means that are assumed' if 'costs' in assumed else ''}.",
        f"Unless it is swept, the capacity price is {price('capacity_price', 'per kW-month')}, the "
        f"mismatch cost is {price('mismatch_cost', 'per hour at 1 kW')}, {swings}, "
        + (f"the delay is {counted(program.delay_slots, 'slot')}, " if program.delay_slots else "")
        + (f"the margin is {program.margin:g}, " if history.prices else "")
        + f"and LIN+'s commitment is {design.commitment:g}.",
    ]
    if history.prices or set(design.sweeps) - set(FIGURES):
        sentences.append(
            "The social saving is the cost a year with no response (NONE) less the policy's. "
            "It is the utility's saving after payments, plus the customers' surplus."
        )
    if "enrolled" in design.sweeps:
        sentences.append(
            f"The {counted(len(history.ids), 'customer')} enrol in one random order, drawn with "
            f"seed {design.seeds.start}; the rest add to the mismatch and do not respond."
        )
    if late:
        sentences.append(
            f"A slot is {history.slot_minutes:g} minutes, and each slot of delay takes one from "
            "planning. Under a delay, LIN, LIN-global and LIN+ are negotiated for it and answer "
            "the same late signal. OPT is the bound with no delay. PRED, SEQ, CURVE and trading "
            "set a price on the slot's own mismatch, so they are left out."
        )
    if history.prices:
        sentences.append(
            "Costs are counted at the settled prices, from the day-ahead price, and may be below "
            "zero. OPT knows those prices and keeps no margin. The others decide on what was known "
            f"at the time. Passive balancing is {'on' if program.passive_balancing else 'off'}."
        )
    charge = "pays only the market's price" if history.prices else "is not charged for"
    return " ".join([*sentences, f"Unbalanced energy {charge}, so read each cost beside it."])
