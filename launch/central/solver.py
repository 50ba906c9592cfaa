"""States costs in cvxpy, and hands a problem to Clarabel."""

import warnings
from contextlib import suppress
from typing import Any

import cvxpy as cp
import numpy as np

from customer_node.costs import PowerCost
from lse_node.problem.leftover_cost import LeftoverCost
from protocol.errors import RunError

PRECISIONS = (1e-10, 1e-8)
"""The solver's tolerances, tried in turn."""


def solve_closely(problem: cp.Problem) -> None:
    for precision in PRECISIONS:
        tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), precision)
        with warnings.catch_warnings(), suppress(cp.SolverError):
            warnings.simplefilter("ignore")  # the status says the same, and is checked
            problem.solve(solver=cp.CLARABEL, **tolerances)
        if problem.status == cp.OPTIMAL:
            return
    raise RunError(
        f"The central solver ended as {problem.status or 'failed'}. Check the costs' units."
    )


def mean_cost(cost: PowerCost, x: Any, unit_kw: float) -> Any:
    """Of a response x in each slot, which is counted in `unit_kw`."""
    weight, factor = cost.cost * unit_kw**cost.power, cost.increase_factor
    total = cp.Constant(0)
    if cost.cost_per_kwh:
        total += cost.cost_per_kwh * unit_kw * cp.sum(cp.maximum(x, -factor * x))
    if weight and cost.power == 2 and factor == 1:
        total += weight * cp.sum_squares(x)
    elif weight:
        total += weight * cp.sum(
            cp.power(cp.pos(cp.maximum(x, -(factor ** (1 / cost.power)) * x)), cost.power)
        )
    return total / x.size


def mean_spread_cost(cost: LeftoverCost, leftover: Any, unit_kw: float) -> Any:
    """The market's part of C_g."""
    total = (cost.short + cost.long) / 2 @ leftover
    if len(dual := np.flatnonzero(cost.kink)):
        total += cost.kink[dual] @ cp.abs(leftover[dual])
    return total * unit_kw / leftover.size
