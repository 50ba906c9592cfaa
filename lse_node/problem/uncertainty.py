"""The sets over which the worst case in (3) is taken.

The capacity that a leftover e needs is the largest uᵀe over a set U. At a capacity price c, the
price of capacity's share in the contracts is the u in c·U that minimises ½·uᵀWu − uᵀe, where W is
the sensitivity. Any u in c·U gives a valid certificate, however roughly it is found.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
import scipy

from lse_node.problem.nonnegative import nonnegative_least_squares
from lse_node.problem.planning import Planning
from lse_node.problem.sensitivity import PriceSensitivity
from protocol.errors import InputError
from protocol.terms import Array, Indices


class CapacityPrices(NamedTuple):
    """What capacity adds to the prices of the terms, and the leftover that results."""

    prices: Array
    """u."""
    remaining: Array
    """The pooled leftover under those prices."""
    fixed_per_hour: float = 0.0
    """What the same multipliers charge for the part of Δ that no contract can move."""


Pricer = Callable[[float], CapacityPrices]
"""From the price of a kW of capacity."""

PROXIMAL_STEPS, PROXIMAL_RIDGE = 50, 1e-7
ACTIVE_SET_CUSTOMERS = 100
"""Up to this fleet size the box is priced by an active set, whose work grows as N⁴ at worst."""


class UncertaintySet(Protocol):
    """The errors that capacity must cover."""

    def capacity_kw(self, pooled_leftover: Array) -> float:
        """The largest |Δ| in the set."""

    def pricer(self, sensitivity: PriceSensitivity, pooled_leftover: Array) -> Pricer:
        """Prepare to price capacity, given the leftover that there would be if it were free."""


class Observed:
    """The planning slots themselves. Few of them bind, so only those are ever looked at."""

    def __init__(self, planning: Planning) -> None:
        self._planning = planning
        self._binding: Indices = np.empty(0, dtype=np.intp)

    def capacity_kw(self, pooled_leftover: Array) -> float:
        return float(np.abs(self._planning.leftover_kw(pooled_leftover)).max())

    def pricer(self, sensitivity: PriceSensitivity, pooled_leftover: Array) -> Pricer:
        planning = self._planning
        faces = np.empty(0, dtype=np.intp)  # t bounds Δ in slot t from above, T + t from below
        rows = gives = np.empty((0, len(pooled_leftover)))

        def widen(more: Indices) -> None:
            nonlocal faces, rows, gives
            new = (
                planning.rows(more % planning.slots)
                * np.where(more < planning.slots, 1, -1)[:, None]
            )
            faces, rows = np.append(faces, more), np.vstack([rows, new])
            gives = np.vstack([gives, sensitivity.give(new)])

        def price_at(price: float) -> CapacityPrices:
            if not len(faces) and len(self._binding):
                widen(self._binding)
            while True:  # every pass adds a face, and there are 2T
                fixed_kw = np.concatenate([planning.change_kw, -planning.change_kw])[faces]
                minimum = _proximal_minimum if fixed_kw.any() else _simplex_minimum
                weights = minimum(gives @ rows.T, rows @ pooled_leftover + fixed_kw, price)
                remaining = pooled_leftover - weights @ gives
                leftover_kw = planning.leftover_kw(remaining)
                excess_kw = np.concatenate([leftover_kw, -leftover_kw])
                excess_kw -= excess_kw[faces].max(initial=0)
                passed = np.flatnonzero(excess_kw > 1e-11 * planning.peak_kw)
                if not len(passed):
                    self._binding = faces[weights > 0]
                    return CapacityPrices(weights @ rows, remaining, float(weights @ fixed_kw))
                widen(passed[np.argsort(-excess_kw[passed])[: max(24, len(faces) // 2)]])

        return price_at


def _proximal_minimum(curvature: Array, pull: Array, total: float) -> Array:
    """As `_simplex_minimum`, for a pull that need not lie in the range of the curvature.

    A ridge around the last answer makes each step regular, and vanishes at the minimum.
    """
    ridge = PROXIMAL_RIDGE * max(curvature.diagonal().max(), np.abs(pull).max() / total)
    regular, weights = curvature + ridge * np.eye(len(pull)), np.zeros(len(pull))
    for _ in range(PROXIMAL_STEPS):
        before, weights = weights, _simplex_minimum(regular, pull + ridge * weights, total)
        if np.abs(weights - before).max() <= 1e-7 * total:
            break
    return weights


def _simplex_minimum(curvature: Array, pull: Array, total: float) -> Array:
    """Minimise ½·νᵀ·curvature·ν − νᵀ·pull over ν ≥ 0 with Σν ≤ total.

    With curvature = L·Lᵀ this asks for the point of a convex hull nearest to L⁻¹·pull, which
    non-negative least squares finds exactly.
    """
    weights = np.zeros(len(pull))
    if not pull.any():
        return weights
    factor, order, rank, _ = scipy.linalg.lapack.dpstrf(
        curvature, tol=1e-14 * curvature.diagonal().max()
    )
    if not rank:  # nobody can move, so the worst slot takes the whole price
        weights[pull.argmax()] = total * (pull.max() > 0)
        return weights
    order, upper = order - 1, np.triu(factor[:rank])
    target = scipy.linalg.solve_triangular(upper[:, :rank], pull[order[:rank]], trans="T")
    corners = np.column_stack([total * upper, np.zeros(rank)]) - target[:, None]
    system = np.vstack([corners / (np.linalg.norm(target) or 1), np.ones(len(pull) + 1)])
    lengths = np.linalg.norm(system, axis=0)
    mix = nonnegative_least_squares(system / lengths, np.eye(1, rank + 1, rank)[0]) / lengths
    weights[order] = total * mix[:-1] / mix.sum()
    return weights


class Box:
    """Every error at either of its own extremes, all at once. The capacity is a sum, ‖B·e‖₁."""

    def __init__(self, planning: Planning, renewable_kw: Array) -> None:
        basis = planning.basis
        if not basis.mismatch_spread_kw:
            raise InputError('The mismatch never varies, so there is no box. Use "observed".')
        low, high = planning.errors_kw.min(axis=0), planning.errors_kw.max(axis=0)
        mean, shared, _ = basis.moments_kw.T
        self._per_own = planning.per_own_kw
        self._half = np.append(high - low, np.ptp(renewable_kw)) / 2
        # Δ = rest·D + Σ (eᵢ/ownᵢ)·δᵢ + constant, where rest = 1 − Σα is linear in e.
        self._rest = np.concatenate([[0, 1], -shared * self._per_own]) / basis.mismatch_spread_kw
        middle = (low + high) / 2
        middle_kw = middle.sum() - (renewable_kw.min() + renewable_kw.max()) / 2
        self._centre = np.concatenate([[1, 0], (middle - mean) * self._per_own])
        self._centre += (middle_kw - basis.mismatch_mean_kw) * self._rest
        self._signs = np.zeros(len(self._rest))

    def _parts_kw(self, pooled_leftover: Array) -> Array:
        """B·e: the leftover at the centre of the box, and each error's swing around it."""
        weights = self._rest @ pooled_leftover + np.append(pooled_leftover[2:] * self._per_own, 0)
        return np.append(self._centre @ pooled_leftover, self._half * weights)

    def _prices(self, signs: Array) -> Array:
        """Bᵀ·signs."""
        swings = self._half * signs[1:]
        own = np.concatenate([[0, 0], swings[:-1] * self._per_own])
        prices: Array = signs[0] * self._centre + swings.sum() * self._rest + own
        return prices

    def capacity_kw(self, pooled_leftover: Array) -> float:
        return float(np.abs(self._parts_kw(pooled_leftover)).sum())

    def pricer(self, sensitivity: PriceSensitivity, pooled_leftover: Array) -> Pricer:
        shared = sensitivity.give(np.array([self._centre, self._rest]))
        own = np.append(sensitivity.slopes[2:] * self._per_own**2, 0)
        diagonal = np.append(
            shared[0] @ self._centre, self._half**2 * (own + shared[1] @ self._rest)
        )
        scale = np.sqrt(np.maximum(diagonal, 1e-12 * diagonal.max() or 1))
        curvature = None
        if len(scale) - 2 <= ACTIVE_SET_CUSTOMERS:
            rows = np.array([self._prices(unit) for unit in np.diag(1 / scale)])
            curvature = sensitivity.give(rows) @ rows.T

        def correction(parts_kw: Array, price: float, slack_kw: float) -> Array:
            if curvature is None:
                return self._matrix_free_correction(sensitivity, parts_kw, scale, price, slack_kw)
            low, high = (-1 - self._signs) * scale, (1 - self._signs) * scale
            change: Array = _box_minimum(curvature, parts_kw / (price * scale), low, high) / scale
            return change

        def price_at(price: float) -> CapacityPrices:
            # Each pass solves for a correction, so that rounding in the objective is no floor.
            for passes_left in range(6, -1, -1):
                prices = price * self._prices(self._signs)
                remaining = pooled_leftover - sensitivity.give(prices)
                parts_kw = self._parts_kw(remaining)
                slack_kw = np.abs(parts_kw).sum() - self._signs @ parts_kw
                if not passes_left or slack_kw <= 1e-11 * self.capacity_kw(pooled_leftover):
                    break
                self._signs = np.clip(self._signs + correction(parts_kw, price, slack_kw), -1, 1)
            return CapacityPrices(prices, remaining)

        return price_at

    def _matrix_free_correction(
        self,
        sensitivity: PriceSensitivity,
        parts_kw: Array,
        scale: Array,
        price: float,
        slack_kw: float,
    ) -> Array:
        scale = scale * np.sqrt(price / slack_kw)  # curvatures and the objective are then near 1

        def objective(scaled: Array) -> tuple[float, Array]:
            change = scaled / scale
            fall_kw = price * self._parts_kw(sensitivity.give(self._prices(change)))
            value = change @ (fall_kw / 2 - parts_kw)
            return float(value / slack_kw), (fall_kw - parts_kw) / scale / slack_kw

        bounds = scipy.optimize.Bounds((-1 - self._signs) * scale, (1 - self._signs) * scale)
        found = scipy.optimize.minimize(
            objective,
            np.zeros(len(scale)),
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            options={"ftol": 0, "gtol": 1e-14, "maxiter": 1000},
        )
        return np.asarray(found.x / scale)


def _box_minimum(curvature: Array, pull: Array, low: Array, high: Array) -> Array:
    """Minimise ½·xᵀ·curvature·x − xᵀ·pull over low ≤ x ≤ high, by an active set from x = 0.

    The curvature has a diagonal of at most 1, and is singular if some customers cannot move. A
    ridge at the level of rounding sends x to a bound along such directions.
    """
    size = len(pull)
    curvature = curvature + 1e-14 * size * np.eye(size)
    x = np.zeros(size)
    held = ((low >= 0) & (pull <= 0)) | ((high <= 0) & (pull >= 0))
    for _ in range(10 * size):  # rounding could make it cycle, and any x in the box is valid
        free = np.flatnonzero(~held)
        step = np.linalg.solve(curvature[np.ix_(free, free)], (pull - curvature @ x)[free])
        bound = np.where(step > 0, high[free], low[free])
        room = bound - x[free]
        blocked = np.flatnonzero(np.abs(step) > np.abs(room))
        if len(blocked):
            first = blocked[(room[blocked] / step[blocked]).argmin()]
            x[free] += room[first] / step[first] * step
            x[free[first]], held[free[first]] = bound[first], True
            x = np.clip(x, low, high)
            continue
        x[free] += step
        inward = (pull - curvature @ x) * np.where(x >= high, -1, 1) * held
        inward -= 1e-15 * (np.abs(pull) + np.abs(curvature) @ np.abs(x))
        if inward.max() <= 0:
            break
        held[inward.argmax()] = False
    return x
