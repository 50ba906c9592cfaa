"""The optimum that curves aim at: any response in each slot, and one capacity, in cvxpy.

    minimise  C_cap(κ) + mean over t of [ Σᵢ Cᵢ(xᵢₜ) + C_g(Δₜ) ]
    subject to  Δₜ = Dₜ − Σᵢ xᵢₜ,  |Δₜ| ≤ κ,  |xᵢₜ| ≤ limitᵢ,
                Δₜ between 0 and Dₜ, where the market asks for that,
                |flowₑₜ − Σ xᵢₜ over those behind e| ≤ limitₑ for each element e of a network

Stores keep to their levels and hours too. It chooses all slots at once, so for them it is the bound
from perfect foresight, which no contract reaches.

It knows no price and no curve, and shares no solving code with the LSE.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from customer_node.costs import PowerCost
from launch.central.limits import Limits, OutOfScopeError, limits_of, overloaded, response_range
from launch.central.pools import Pool, cells_of, pools_of
from launch.central.solver import mean_cost, mean_spread_cost, solve_closely
from launch.central.stores import Physics, store_shape
from lse_node.history import History
from lse_node.history.network import Loading
from lse_node.problem.balancing import Balancing
from protocol.errors import RunError
from protocol.terms import HOURS_PER_MONTH, Array

RESCALINGS = 4


@dataclass(frozen=True, eq=False)
class FreeOptimum:
    """The best that any responses can do, with no contract to shape them."""

    ranges_kw: Array
    """Each customer's lowest and highest response."""
    capacity_kw: float
    social_cost_per_hour: float


class _Responses(NamedTuple):
    """Pools by slots."""

    x_kw: Array
    both_kw: Array
    """What a store both cuts and raises within a slot, on top of x, to lose energy."""


def solve(
    costs: Sequence[PowerCost],
    balancing: Balancing,
    past: History,
    most_cells: float = math.inf,
) -> FreeOptimum:
    """Return the optimum, with the capacity and cost that its responses really have."""
    if loading := balancing.loading:
        pools, found = _within_limits(costs, balancing, past, loading, most_cells)
    else:
        pools = pools_of(costs)
        found = _responses(pools, balancing, past)
    x_kw, ranges_kw = found.x_kw, np.zeros((len(costs), 2))
    for pool, kw in zip(pools, x_kw, strict=True):
        ranges_kw[pool.rows] = np.outer(pool.shares, [kw.min(), kw.max()])
    capacity_kw = float(np.abs(balancing.mismatch_kw - x_kw.sum(axis=0)).max())
    left_kw = balancing.mismatch_kw - x_kw.sum(axis=0)
    social_cost = balancing.cost_per_hour(capacity_kw, left_kw) + _own_cost(pools, found)
    return FreeOptimum(ranges_kw + 0.0, capacity_kw, social_cost)


def _within_limits(
    costs: Sequence[PowerCost],
    balancing: Balancing,
    past: History,
    loading: Loading,
    most_cells: float,
) -> tuple[list[Pool], _Responses]:
    """Start with the elements that are overloaded, and add any that a solution overloads."""
    elements = overloaded(loading)
    while True:  # every pass adds an element
        limits = limits_of(loading, elements)
        pools = pools_of(costs, limits.zones)
        if cells_of(pools) * len(loading.flows_kw) > most_cells:
            raise OutOfScopeError(
                "With its feeder limits, the case is too large for the central solver."
            )
        found = _responses(pools, balancing, past, limits if len(elements) else None)
        each_kw = np.zeros((len(loading.flows_kw), len(costs)))
        for pool, kw in zip(pools, found.x_kw, strict=True):
            each_kw[:, pool.rows] = np.outer(kw, pool.shares)
        if not len(more := np.setdiff1d(overloaded(loading, each_kw), elements)):
            return pools, found
        elements = np.union1d(elements, more)


def _own_cost(pools: list[Pool], found: _Responses) -> float:
    return sum(
        float(np.mean(pool.cost(kw.clip(0) + both_kw) + pool.cost(kw.clip(None, 0) - both_kw)))
        for pool, kw, both_kw in zip(pools, *found, strict=True)
    )


def _objective(pools: list[Pool], balancing: Balancing, found: _Responses) -> tuple[float, float]:
    """Its value, and its size: the same with no gain set against a cost."""
    left_kw, own = balancing.mismatch_kw - found.x_kw.sum(axis=0), _own_cost(pools, found)
    left = float(np.abs(left_kw).max()), left_kw
    return balancing.objective_per_hour(*left) + own, balancing.turnover_per_hour(*left) + own


def _responses(
    pools: list[Pool], balancing: Balancing, past: History, limits: Limits | None = None
) -> _Responses:
    """A solver is exact only in units near the answer's, so those are refined."""
    limits_kw = np.array([pool.cost.limit_kw for pool in pools]).reshape(-1, 1)
    shared_kw = np.clip(balancing.mismatch_kw / max(1, len(pools)), -limits_kw, limits_kw)
    guesses = [_Responses(share * shared_kw, 0 * shared_kw) for share in (0, 0.1, 0.9, 1)]
    rough = min(_objective(pools, balancing, guess)[1] for guess in guesses)
    if limits and pools:
        relief_kw = _relief_kw(limits) / len(pools)
        rough += sum(
            float(pool.cost(np.clip(relief_kw, -pool.cost.limit_kw, pool.cost.limit_kw)).mean())
            for pool in pools
        )
    if not (rough and pools):  # nobody can respond, or nobody need
        return guesses[0]
    guesses_are_possible = not (
        limits or balancing.priced or any(store_shape(pool.cost) for pool in pools)
    )
    for _ in range(RESCALINGS):
        (x_kw, both_kw), claimed = _solved(pools, balancing, past, rough, limits)
        x_kw = np.clip(x_kw, -limits_kw, limits_kw)  # a solver meets them only nearly
        real, size = _objective(pools, balancing, found := _Responses(x_kw, both_kw))
        if size > rough / 100 and abs(claimed - real) <= 1e-6 * size:
            return found
        rough = min(rough, size) if guesses_are_possible else size
    raise RunError("The central solver could not be exact: the costs differ too much in scale.")


def _relief_kw(limits: Limits) -> Array:
    """The size of each slot's worst overload."""
    return np.asarray(np.maximum(limits.low_kw, -limits.high_kw).max(axis=0).clip(0))


def _leftover_bounds_kw(
    mismatch_kw: Array, loading: Loading | None, pools: list[Pool]
) -> tuple[Array, Array]:
    """Between zero and D, or as near as the feeder limits allow."""
    low_kw, high_kw = np.minimum(mismatch_kw, 0), np.maximum(mismatch_kw, 0)
    if loading is None:
        return low_kw, high_kw
    most_kw = np.zeros(len(loading.network.element_of))
    for pool in pools:
        most_kw[pool.rows] = pool.shares * pool.cost.limit_kw
    least_cut_kw, most_cut_kw, _ = response_range(loading, most_kw.tolist())
    return np.minimum(low_kw, mismatch_kw - least_cut_kw), np.maximum(
        high_kw, mismatch_kw - most_cut_kw
    )


def _affordable_kw(cost: PowerCost, per_hour: float) -> float:
    rising_kw = (per_hour / cost.cost) ** (1 / cost.power) if cost.cost else math.inf
    return float(min(cost.limit_kw, rising_kw))


def _solved(
    pools: list[Pool], balancing: Balancing, past: History, rough: float, limits: Limits | None
) -> tuple[_Responses, float]:
    """Money is counted in `rough` optima, and each power in what that would buy of it."""
    program, mismatch_kw, cost = balancing.program, balancing.mismatch_kw, balancing.leftover_cost
    typical_kw = float(
        np.sqrt(np.mean(mismatch_kw**2 + (_relief_kw(limits) ** 2 if limits else 0)))
    )
    limits_kw = np.array([[pool.cost.limit_kw] for pool in pools])
    units_kw = np.array([[min(typical_kw, _affordable_kw(pool.cost, rough))] for pool in pools])
    leftover = cost.weight and PowerCost(cost.weight, 1, cost.power)
    unit_kw = min(typical_kw, _affordable_kw(leftover, rough)) if leftover else typical_kw
    x = cp.Variable((len(pools), len(mismatch_kw)))
    left, capacity = cp.Variable(len(mismatch_kw)), cp.Variable()

    constraints = [
        (unit_kw * left + units_kw[:, 0] @ x - mismatch_kw) / typical_kw == 0,
        left <= capacity,
        -left <= capacity,
    ]
    stores = {n: Physics(pool.cost, past) for n, pool in enumerate(pools) if store_shape(pool.cost)}
    ways = {n: cp.Variable((2, len(mismatch_kw)), nonneg=True) for n in stores}
    for n, store in stores.items():
        cut, raised = ways[n][0], ways[n][1]
        constraints += [x[n] == cut - raised, *store.constraints(cut, raised, units_kw[n, 0])]
    if limited := [n for n in np.flatnonzero(limits_kw < math.inf).tolist() if n not in stores]:
        most = limits_kw[limited] / units_kw[limited]
        constraints += [x[limited] <= most, -x[limited] <= most]
    if balancing.keeps_toward_balance:
        low_kw, high_kw = _leftover_bounds_kw(mismatch_kw, balancing.loading, pools)
        high_kw = np.maximum(high_kw, mismatch_kw + sum(s.forced_kw for s in stores.values()))
        constraints += [left >= low_kw / unit_kw, left <= high_kw / unit_kw]
    if limits:
        behind = limits.behind[:, [pool.rows[0] for pool in pools]] * units_kw.T / typical_kw
        low, high = limits.low_kw / typical_kw, limits.high_kw / typical_kw
        constraints += [behind @ x >= low, behind @ x <= high]

    monthly = program.capacity_price * unit_kw * capacity
    monthly += program.capacity_price_quadratic * unit_kw**2 * cp.square(capacity)
    parts = [monthly / HOURS_PER_MONTH]
    for n, pool in enumerate(pools):
        sides = (ways[n][0], -ways[n][1]) if n in stores else (x[n],)
        parts += [mean_cost(pool.cost, side, units_kw[n, 0]) for side in sides]
    if leftover:
        parts.append(mean_cost(leftover, left, unit_kw))
    if balancing.priced:
        parts.append(mean_spread_cost(cost, left, unit_kw))
    problem = cp.Problem(cp.Minimize(cp.sum(cp.hstack(parts)) / rough), constraints)
    _solve(problem, may_run_out=bool(stores and limits))
    both = np.zeros(x.shape)
    for n, way in ways.items():
        both[n] = np.min(np.asarray(way.value), axis=0)
    return _Responses(units_kw * x.value, units_kw * both), rough * float(problem.value)


def _solve(problem: cp.Problem, may_run_out: bool) -> None:
    try:
        solve_closely(problem)
    except RunError:
        if may_run_out and problem.status in cp.settings.INF_OR_UNB:
            raise OutOfScopeError(
                "The central solver has no answer, since the stores hold too little to keep the "
                "feeders within their limits in every planning slot."
            ) from None
        raise
