"""What a study can vary: the paper's Figures 6 to 9, and what the saving rests on."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from customer_node.costs import PowerCost
from customer_node.operation.commitment import NORMAL
from launch.cases.case import Case, with_linear_terms
from lse_node.problem.program import Program
from protocol.errors import InputError


@dataclass(frozen=True)
class Domain:
    """The values that a sweep can take, and how to ask for one."""

    wanted: str
    most: float = math.inf
    kind: Callable[[float], float] = float

    def holds(self, value: float) -> bool:
        return math.isfinite(value) and 0 <= value <= self.most and self.kind(value) == value


AMOUNT = Domain("a finite number, 0 or more")
SHARE = Domain("a share from 0 to 1, such as 0.5 for half", 1)
SLOTS = Domain("a whole number of slots, 0 or more", kind=int)
MARGIN = Domain("a share from 0 to just under 1, such as 0.2", math.nextafter(1, 0))
PARTY_PANELS = ("utility_saving_per_year", "customer_surplus_per_year", "saving_per_year")
SAVING_PANELS = ("saving_share", "saving_per_year", "capacity_kw", "exceeded_share")


@dataclass(frozen=True)
class Sweep:
    """One input that a study can vary, and how its results are drawn."""

    field: str
    label: str
    """With a place for the {currency}."""
    values: Sequence[float]
    heading: str
    panels: tuple[str, ...] = ("social_cost", "capacity_kw", "unbalanced_share")
    domain: Domain = AMOUNT
    log_x: bool = False
    relative: bool = False
    """Its own values are multiples of the case's, since no one range suits every fleet."""

    def defaults(self, program: Program) -> Sequence[float]:
        if not self.relative:
            return self.values
        own = getattr(program, self.field) or getattr(Program, self.field)
        return [own * multiple for multiple in self.values]


FIGURES = {
    "capacity-price": Sweep(
        "capacity_price",
        "capacity price, {currency} per kW-month",
        (0.01, 0.1, 1, 10, 50),
        "Figure 6",
        ("social_cost", "capacity_kw", "response_share", "unbalanced_share"),
        log_x=True,
    ),
    "wind": Sweep(
        "wind_scale", "wind plant, multiple of the case's", (0, 0.5, 1, 2, 4), "Figure 7"
    ),
    "cost-rsd": Sweep(
        "cost_rsd", "relative standard deviation of costs", (0, 0.1, 0.2, 0.3, 0.4, 0.5), "Figure 8"
    ),
    "commitment": Sweep(
        "commitment",
        "commitment ρ",
        (0.5, 0.6, 0.7, 0.8, 0.9, 1),
        "Figure 9",
        ("social_cost", "unbalanced_share"),
        SHARE,
    ),
}
SWEEPS = FIGURES | {
    "mismatch-cost": Sweep(
        "mismatch_cost",
        "mismatch cost, {currency} per hour at 1 kW",
        (0.01, 0.1, 1, 10, 100),
        "Mismatch cost",
        SAVING_PANELS,
        log_x=True,
        relative=True,
    ),
    "enrolled": Sweep(
        "enrolled_share",
        "share of customers enrolled",
        (0, 0.1, 0.25, 0.5, 0.75, 1),
        "Enrolled",
        SAVING_PANELS,
        SHARE,
    ),
    "delay": Sweep(
        "delay_slots", "delay of the signal, slots", (0, 1, 2, 4), "Delay", SAVING_PANELS, SLOTS
    ),
    "margin": Sweep(
        "margin",
        "the utility's margin",
        (0, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9),
        "Margin",
        (*PARTY_PANELS, "response_share"),
        MARGIN,
    ),
}


def chosen_sweeps(names: Sequence[str], swing: str) -> list[str]:
    """These sweeps in order, where "all" is each of the paper's that suits the swing."""
    suited = [name for name in SWEEPS if swing == NORMAL or name != "cost-rsd"]
    if not set(names) <= {*suited, "all"}:
        raise InputError(
            "The cost-rsd sweep sizes the normal swing, and spikes have one size. Drop one."
        )
    return [name for name in suited if name in names or ("all" in names and name in FIGURES)]


def values_for(name: str, given: Sequence[float], program: Program) -> list[float]:
    sweep = SWEEPS[name]
    for value in given:
        if not sweep.domain.holds(value):
            raise InputError(f"--value is {value:g}; the {name} sweep takes {sweep.domain.wanted}.")
    return sorted({sweep.domain.kind(value) for value in given or sweep.defaults(program)})


@dataclass(frozen=True)
class Point:
    """The inputs at one point of a sweep."""

    sweep: str
    capacity_price: float
    wind_scale: float
    cost_rsd: float
    commitment: float
    swing: str = NORMAL
    mismatch_cost: float = 0.0
    enrolled_share: float = 1.0
    delay_slots: int = 0
    margin: float = 0.0

    def enrolled_of(self, customers: int) -> int:
        return int(self.enrolled_share * customers + 0.5)


def case_at(case: Case, point: Point, seed: int) -> Case:
    """`seed` draws the order in which customers enrol, so a larger share holds every smaller."""
    history = case.history.undelayed  # D's change over a delay depends on the wind
    program = replace(
        with_linear_terms(case).program,
        capacity_price=point.capacity_price,
        mismatch_cost=point.mismatch_cost,
        delay_slots=point.delay_slots,
        margin=point.margin,
    )
    order = np.random.default_rng([seed, 5]).permutation(len(history.ids))
    outside = {history.ids[number] for number in order[point.enrolled_of(len(order)) :]}
    idle = PowerCost(1.0, limit_kw=0)  # its errors stay in D, and in a box around them
    return replace(
        case,
        history=replace(history, renewable_kw=history.renewable_kw * point.wind_scale),
        program=program,
        costs={i: idle if i in outside else cost for i, cost in case.costs.items()},
    )
