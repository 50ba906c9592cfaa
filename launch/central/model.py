"""Problem (11), stated in cvxpy and solved by Clarabel.

It shares no solving code with the LSE, so that agreement between the two means something.
"""

import math
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from customer_node.costs import PowerCost
from customer_node.costs.store import window_minutes
from launch.cases.case import Case
from launch.central.solver import mean_cost, mean_spread_cost, solve_closely
from launch.central.stores import level_rows, outermost, store_shape
from lse_node.problem.balancing import Balancing
from protocol.errors import InputError
from protocol.terms import HOURS_PER_MONTH, Array, Indices

FIRST_SLOTS = 100


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best linear terms, with the capacity and the cost that they really have."""

    terms: Array
    capacity_kw: float
    social_cost_per_hour: float


def solve(case: Case, every_slot: bool = False) -> Optimum:
    """Return the optimal contracts, with the capacity and cost that they really have.

    When everything is quadratic, the capacity constraint starts with the extreme slots and gains
    those that a solution violates, until there are none. That is the same optimum, much sooner.
    """
    model, program = _Model(case, every_slot), case.program
    order = np.argsort(-np.abs(case.history.planning.mismatch_kw))
    quadratic = model.balancing.leftover_cost.is_quadratic and all(
        cost.quadratic for cost in case.ordered_costs
    )
    slots = (
        order[:FIRST_SLOTS]
        if quadratic and program.uncertainty == "observed" and not every_slot
        else order
    )
    while True:  # every pass adds a slot
        sizes = np.abs(model.solve(slots))
        violated = np.flatnonzero(sizes > sizes[slots].max() + 1e-9)
        if not len(violated):
            return model.optimum()
        slots = np.append(slots, violated[np.argsort(-sizes[violated])[: len(slots)]])


class _Model:
    """Power is counted in typical mismatches and money in rough optima, so both are near 1."""

    def __init__(self, case: Case, every_slot: bool) -> None:
        past, self._program = case.history.planning, case.program
        self._costs = [cost for cost in case.ordered_costs if isinstance(cost, PowerCost)]
        if len(self._costs) < len(past.ids):
            raise InputError(
                "The central solver takes only the built-in costs. Use simulate instead."
            )
        self.balancing = Balancing.of(past, case.program, hindsight=True)
        self._unit_kw = _rms(past.mismatch_kw)
        self._mismatch, self._renewable = (
            past.signal_kw / self._unit_kw,
            past.renewable_kw / self._unit_kw,
        )
        self._change = past.mismatch_kw / self._unit_kw - self._mismatch
        """How far D has moved on from a late signal."""
        self._errors = past.errors_kw / self._unit_kw
        self._sizes = np.array([_rms(column) for column in self._errors.T])
        self._local = (
            (np.ptp(self._errors, axis=0) > 0) * (case.program.terms == "full") / self._sizes
        )
        self._share = 1 / len(self._costs)
        self._terms = cp.Variable((len(self._costs), 3))
        """Scaled so that an equal share of the mismatch is 1."""

        self._slot_hours, self._every_slot = past.slot_minutes / 60, every_slot
        self._limits: list[Any] = []
        self._customers = cp.sum(
            cp.hstack([self._customer(row) for row in range(len(self._costs))])
        )
        self._signals = np.column_stack(
            [self._mismatch, -self._errors, -np.ones_like(self._mismatch)]
        )
        """The leftover in each slot is this table times the totals."""

    def _totals(self) -> Any:
        """1 − Σα, each β, and Σγ."""
        terms = self._share * self._terms
        return cp.hstack(
            [1 - cp.sum(terms[:, 0]), cp.multiply(terms[:, 1], self._local), cp.sum(terms[:, 2])]
        )

    def _needed(self, totals: Any, slots: Indices | slice = slice(None)) -> Any:
        """The worst case in (3)."""
        if self._program.uncertainty == "observed":
            return cp.norm_inf(self._signals[slots] @ totals + self._change[slots])
        weights = cp.hstack([totals[0] - totals[1:-1], -totals[0]])
        errors = np.column_stack([self._errors, self._renewable])
        low, high = errors.min(axis=0), errors.max(axis=0)
        return cp.abs(weights @ (low + high) / 2 - totals[-1]) + cp.abs(weights) @ (high - low) / 2

    def _lse(self, capacity: Any, totals: Any) -> Any:
        program, cost, unit_kw = self._program, self.balancing.leftover_cost, self._unit_kw
        monthly = program.capacity_price * unit_kw * capacity
        monthly += program.capacity_price_quadratic * unit_kw**2 * cp.square(capacity)
        total, leftover = monthly / HOURS_PER_MONTH, self._signals @ totals + self._change
        if cost.is_quadratic:
            table = np.column_stack([self._signals, self._change])
            total += cost.weight * unit_kw**2 * _mean_square(table, cp.hstack([totals, 1]))
        else:
            total += mean_cost(PowerCost(cost.weight, 1, cost.power), leftover, unit_kw)
        return total + mean_spread_cost(cost, leftover, unit_kw) if self.balancing.priced else total

    def _series(self, row: int) -> Array:
        local = self._errors[:, row] * self._local[row]
        return np.column_stack([self._mismatch, local, np.ones_like(local)])

    def _limited_rows(self, row: int) -> Array:
        """Their products with a customer's terms must stay within its limit."""
        cost, series = self._costs[row], self._series(row)
        if not store_shape(cost):
            return series
        return np.vstack([series, level_rows(cost, series, self._slot_hours)])

    def _customer(self, row: int) -> Any:
        cost, series, terms = self._costs[row], self._series(row), self._terms[row]
        unit_kw, x = self._unit_kw * self._share, series @ terms
        if _most_kw(cost) == 0:
            self._limits.append(terms == 0)
            return cp.Constant(0)
        if cost.limit_kw < math.inf:
            rows, most = self._limited_rows(row), cost.limit_kw / unit_kw
            held = (rows if self._every_slot else outermost(rows)) @ terms
            self._limits += [held <= most, -held <= most]
        if cost.power == 2 and cost.increase_factor == 1 and not cost.cost_per_kwh:
            return cost.cost * unit_kw**2 * _mean_square(series, terms)
        return mean_cost(cost, x, unit_kw)

    def _rough_optimum(self) -> float:
        """The cheaper of no response at all and of customers covering all, the cheap ones most."""
        nobody = cp.Constant(np.eye(1, self._signals.shape[1])[0])
        needed_kw = float(self._needed(nobody).value) * self._unit_kw
        alone = self.balancing.turnover_per_hour(needed_kw, self.balancing.mismatch_kw)
        share_kw = self._unit_kw * self._share
        each = np.array(
            [c.cost * share_kw**c.power + c.cost_per_kwh * share_kw for c in self._costs]
        )
        return min(alone, len(each) ** 2 / float(np.sum(1 / each))) or 1.0

    def solve(self, slots: Indices) -> Array:
        """Solve with the capacity constraint in these slots. Return the leftover in all slots."""
        capacity, totals = cp.Variable(), cp.Variable(self._signals.shape[1])
        problem = cp.Problem(
            cp.Minimize((self._lse(capacity, totals) + self._customers) / self._rough_optimum()),
            [totals == self._totals(), self._needed(totals, slots) <= capacity, *self._limits],
        )
        solve_closely(problem)
        return np.asarray(self._signals @ totals.value + self._change)

    def optimum(self) -> Optimum:
        """Pull each response inside its limit, which a solver meets only nearly, and price it."""
        scaled = np.array(self._terms.value)
        for row, cost in enumerate(self._costs):
            peak_kw = (
                np.abs(self._limited_rows(row) @ scaled[row]).max() * self._unit_kw * self._share
            )
            if peak_kw > _most_kw(cost):
                scaled[row] *= _most_kw(cost) / peak_kw
        self._terms.value = scaled
        totals = cp.Constant(self._totals().value)
        capacity = float(self._needed(totals).value)
        leftover_kw = (self._signals @ totals.value + self._change) * self._unit_kw
        lse = self.balancing.cost_per_hour(capacity * self._unit_kw, leftover_kw)
        social_cost = lse + float(self._customers.value)
        units = np.column_stack(np.broadcast_arrays(1, self._local, self._unit_kw))
        return Optimum(scaled * self._share * units + 0.0, capacity * self._unit_kw, social_cost)


def _most_kw(cost: PowerCost) -> float:
    """Linear terms bind in every slot, so a store with hours has none."""
    return 0 if any(window_minutes(cost.available)) else cost.limit_kw


def _mean_square(table: Array, weights: Any) -> Any:
    """The mean of (table · weights)², through a square factor with the same second moments."""
    return cp.sum_squares(np.linalg.qr(table / np.sqrt(len(table)), mode="r") @ weights)


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2))) or 1.0
