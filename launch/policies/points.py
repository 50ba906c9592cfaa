"""One point of a sweep, and the case as it stands there."""

from dataclasses import dataclass, replace

import numpy as np

from customer_node.costs import PowerCost
from customer_node.operation.commitment import NORMAL
from launch.cases.case import Case
from launch.cases.terms import with_linear_terms


@dataclass(frozen=True)
class Point:
    sweep: str
    capacity_price: float
    wind_scale: float
    cost_rsd: float
    commitment: float
    swing: str = NORMAL
    mismatch_cost: float = 0.0
    enrolled_share: float = 1.0
    delay_slots: int = 0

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
