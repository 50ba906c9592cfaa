"""Problem (13): the terms that a customer likes best at given prices.

    minimise   mean C(x) − pᵀφ + ½ (φ − anchor)ᵀ penalty (φ − anchor)
    such that  |x| ≤ limit in every planning slot,
               and for a store, |level| ≤ energy / 2 after each, with the level taken as lossless

Everything is in the coordinates of `Basis`. The last term is zero except in ADMM's extra bid.
A bid depends on the offer alone, so a customer that restarts makes the same bid again.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from customer_node.costs import Cost
from customer_node.costs.fleet import FleetCosts
from customer_node.costs.kinks import RoundedCost, is_flat, kink_of
from customer_node.costs.response_cost import ResponseCosts
from customer_node.families.projection import least_within, nearest_within
from protocol.errors import InputError, MessageError
from protocol.messages import Briefing
from protocol.stores import Stores
from protocol.terms import Array, Basis, Mask, apply_each

MOST_STEPS = 200
REACH = 1e3
"""No bid passes this multiple of the largest |D|, which bounds (13) for costs that grow slowly."""
ROUNDINGS = (1e-1, 1e-2, 1e-3, 1e-4, 1e-6)
"""A kink is rounded over these shares of the response's size, each solved from the one before."""


class Bidder:
    """Solves (13) for all the customers in a briefing: the quadratic ones at once."""

    def __init__(self, costs: Mapping[str, Cost], briefing: Briefing) -> None:
        self.basis = Basis(
            briefing.mismatch_mean_kw, briefing.mismatch_spread_kw, briefing.moments_kw
        )
        self._costs = FleetCosts.of(costs).among(briefing.ids)
        self._quadratic, self._series = self._costs.quadratic, dict[int, Array]()
        self._reach_kw = 0.0
        self._plane: tuple[Mask, Array] | None = None
        if (sampled := self._quadratic == 0).any():
            self._study_samples(briefing, sampled)
        self._limited = self._series | _with_levels(
            self._series, self._costs, briefing.slot_minutes
        )

    def _study_samples(self, briefing: Briefing, sampled: Mask) -> None:
        """All whose β is held at 0 share one series, which needs the samples of D alone."""
        if (samples_kw := briefing.samples_kw) is None:
            raise MessageError(
                f"the briefing lacks the samples for {briefing.ids[sampled.argmax()]!r}"
            )
        mismatch_kw, alike = samples_kw[:, 0], self.basis.moments_kw[:, 2] == 0
        self._reach_kw = REACH * float(np.abs(mismatch_kw).max())
        shared = self.basis.series(int(alike.argmax()), mismatch_kw, np.zeros_like(mismatch_kw))
        if np.ptp(shared[:, 1]) and (together := sampled & alike & self._costs.only_limited).any():
            self._quadratic[together] = self._costs.columns.cost[together]
            self._plane = together, shared[[shared[:, 1].argmin(), shared[:, 1].argmax()], :2]
        columns = {i: column for column, i in enumerate(briefing.sampled, start=1)}
        for row in np.flatnonzero(self._quadratic == 0).tolist():
            i = briefing.ids[row]
            if is_flat(self._costs.at(row)):
                raise InputError(
                    f"The cost of {i!r} is a flat price per kWh, so it wants all or nothing, "
                    'and linear terms cannot settle. Use curve contracts (terms = "curve").'
                )
            if alike[row]:
                self._series[row] = shared
            elif i in columns:
                self._series[row] = self.basis.series(row, mismatch_kw, samples_kw[:, columns[i]])
            else:
                raise MessageError(f"the briefing lacks the samples for {i!r}")

    def bid(
        self, prices: Array, anchor: Array | None = None, penalty: Array | None = None
    ) -> Array:
        """Return (u, v, w) for each customer at its prices (π, λ, μ)."""
        pull = self.basis.coordinate_prices(prices)
        stiffness = 2 * np.where(self._quadratic == 0, 1, self._quadratic)[:, None]
        if anchor is None or penalty is None:
            matrices = np.broadcast_to(0.0, (len(pull), 3, 3))
            best = pull / stiffness
        else:
            matrices = penalty.reshape(-1, 3, 3)
            pull += apply_each(matrices, self.basis.coordinates(anchor))
            best = apply_each(np.linalg.inv(matrices + stiffness[:, None] * np.eye(3)), pull)
        if self._plane:  # a line in D is within a limit if its two ends are
            together, ends = self._plane
            hessians = matrices[together, :2, :2] + stiffness[together, None] * np.eye(2)
            limits_kw = np.minimum(self._costs.columns.limit_kw[together], self._reach_kw)
            best[together, :2] = least_within(hessians, pull[together, :2], ends, limits_kw)
        for row, series in self._series.items():
            cost, rows = self._costs.at(row), self._limited[row]
            limit_kw = min(cost.limit_kw, self._reach_kw) if rows is series else cost.limit_kw
            best[row] = _best(_Problem(cost, series, pull[row], matrices[row], rows, limit_kw))
        return self.basis.terms(best)

    def own_costs_per_hour(self, terms: Array) -> Array:
        """Return each customer's mean cost under `terms`, in $ per hour."""
        costs = ResponseCosts(self._costs, self._quadratic, self._series.__getitem__)
        return costs.per_hour(self.basis.coordinates(terms))


def _with_levels(
    series: dict[int, Array], costs: FleetCosts, slot_minutes: float
) -> dict[int, Array]:
    """Add rows for each store's level, which is linear in φ too, scaled to have the same limit."""
    if (table := costs.stores()) is None:
        return {}
    stores = Stores.of(table, slot_minutes)
    levels = np.stack([series[row] for row in stores.rows.tolist()], axis=-1) * stores.slot_hours
    kept = stores.kept(stores.slot_hours)
    for slot in range(1, len(levels)):
        levels[slot] += kept * levels[slot - 1]
    levels *= stores.columns["limit_kw"] / stores.room_kwh
    return {
        row: np.vstack([series[row], levels[..., n]]) for n, row in enumerate(stores.rows.tolist())
    }


def _best(problem: "_Problem") -> Array:
    """Descend from "no response", so that the bid never costs more than it earns."""
    cost, series, pull, _, limited, limit_kw = problem
    if not limit_kw or not pull.any():
        return np.zeros(3)
    ray = np.outer(
        np.geomspace(1e-12, 1, 13), pull * limit_kw / (np.abs(limited @ pull).max() or 1)
    )
    if kink := kink_of(cost):
        without_kink = min(ray, key=lambda at: problem.loss(at) - kink * np.abs(series @ at).mean())
        point, size_kw = without_kink, float(np.linalg.norm(without_kink))
        for share in ROUNDINGS:
            point = _newton(problem._replace(cost=RoundedCost(cost, kink, share * size_kw)), point)
    else:
        point = _newton(problem, min(ray, key=problem.loss))
    return point if problem.loss(point) < 0 else np.zeros(3)


class _Problem(NamedTuple):
    cost: Cost
    series: Array
    pull: Array
    penalty: Array
    limited: Array
    """The rows whose products with φ must stay within the limit."""
    limit_kw: float

    def loss(self, at: Array) -> float:
        x_kw = np.clip(self.series @ at, -self.limit_kw, self.limit_kw)
        with np.errstate(over="ignore"):
            return float(self.cost(x_kw).mean() - self.pull @ at + at @ self.penalty @ at / 2)


def _newton(problem: _Problem, point: Array) -> Array:
    cost, series, pull, penalty, limited, limit_kw = problem
    value, strength = problem.loss(point), float(np.linalg.norm(pull))
    for _ in range(MOST_STEPS):
        x_kw, size = series @ point, float(np.linalg.norm(point))
        if size <= 1e-15 * limit_kw:
            break
        gradient = series.T @ cost.slope(x_kw) / len(x_kw) - pull + penalty @ point
        hessian = series.T * cost.curvature(x_kw) @ series / len(x_kw) + penalty
        ridge = 1e-7 * max(strength / size, np.trace(hessian) * 1e-3)
        step = (
            _model_minimum(point, gradient, hessian + ridge * np.eye(3), limited, limit_kw) - point
        )
        rounding = 1e-14 * strength * size
        for _ in range(60):
            if (tried := problem.loss(point + step)) <= value + 0.25 * gradient @ step + rounding:
                break
            step /= 2
        else:
            break
        point, value = point + step, tried
        if np.linalg.norm(step) <= 1e-10 * size:
            break
    return point


def _model_minimum(
    point: Array, gradient: Array, hessian: Array, series: Array, limit_kw: float
) -> Array:
    """Minimise the quadratic model within the limit: a projection, once the Hessian is undone."""
    root = np.linalg.cholesky(hessian).T
    undo = np.linalg.inv(root)
    return undo @ nearest_within(root @ point - undo.T @ gradient, series @ undo, limit_kw)
