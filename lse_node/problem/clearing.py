"""Problem (14): the terms that the LSE likes best, and the prices that support them.

The paper's LSE minimises g(θ) + pᵀθ, where g is its cost of capacity and leftover. Here it also
holds a `BidModel`, by which prices p would bring the bids θ(p). It looks for the prices at which
those bids solve (14), so that both sides agree at once if the model is right.

1. Terms matter to g only through the pooled leftover e of `Planning`, with Δ = F·e in each slot.
   The model is linear, so e(p) = e₀ − S·p. Here e₀ is what is left at no price, and S = C·Cᵀ.

2. θ solves (14) when p is the marginal cost of e. That has a part for each of g's two terms:

       p = Fᵀy / T + u,    y = C_g′(Δ) in each of the T slots,    u = the price of capacity × ∂κ/∂e

3. Replace C_g′ by its tangent, y = a + w·Δ. All is then linear but u, and

       e = e₁ − W·u,    W = C·(I + CᵀFᵀ·diag(w)·F·C / T)⁻¹·Cᵀ,    e₁ = e₀ − W·Fᵀ(a + w·F·e₀) / T

   e₁ is the leftover if capacity were free. `PriceSensitivity` applies W, and the
   `UncertaintySet` finds u.

4. The tangent is exact for a quadratic C_g, with or without a single price. A dual price adds a
   kink, for which `CentralPath` gives a series of lines. For another power, step 3 is repeated
   at the new Δ. That is Newton's method on ½‖z‖² + g(e₀ − C·z), where z = Cᵀp and ½‖z‖² is
   the customers' modelled cost, and a line search on that objective makes it converge.

5. For any y and u, exact or not, the LSE's least outlay at those prices is at least

       pᵀe_D − mean C_g*(y) − C_cap*(the price of capacity)

   where e_D is D as a pooled vector and * marks a conjugate. The certificate rests on this alone.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from lse_node.history import History
from lse_node.problem.balancing import Balancing
from lse_node.problem.bid_model import BidModel, SlopeRoot
from lse_node.problem.kinks import CentralPath
from lse_node.problem.planning import Planning, share_out
from lse_node.problem.program import Program
from lse_node.problem.sensitivity import PriceSensitivity
from lse_node.problem.uncertainty import Box, CapacityPrices, Observed, UncertaintySet
from protocol.terms import Array

MOST_NEWTON_STEPS = 60
MOST_KINK_STEPS, KINK_PRECISION = 80, 1e-9


@dataclass(frozen=True, eq=False)
class Clearing:
    """The LSE's choice and its prices, a row per customer, in the coordinates of `Basis`."""

    choice: Array
    prices: Array
    least_outlay_per_hour: float
    """The bound of step 5."""

    def bound_per_hour(self, terms: Array) -> float:
        """What the outlay at these bids is held against."""
        return self.least_outlay_per_hour


class _Multipliers(NamedTuple):
    """A solution of step 3."""

    slot_prices: Array
    """y."""
    price_per_kw: float
    """Of capacity."""
    capacity: CapacityPrices
    leftover_kw: Array


class LseProblem:
    """The LSE's side of the problem: its history, its costs and its uncertainty set."""

    def __init__(self, history: History, program: Program) -> None:
        past = history.planning
        self.ids, self.program, self.slot_minutes = history.ids, program, history.slot_minutes
        self.balancing = Balancing.of(past, program, hindsight=True)
        self.planning = Planning(
            past.signal_kw,
            past.errors_kw,
            program.terms == "full",
            past.delay.change_kw if past.delay else None,
        )
        self.basis = self.planning.basis
        self.uncertainty: UncertaintySet = (
            Box(self.planning, past.renewable_kw)
            if program.uncertainty == "box"
            else Observed(self.planning)
        )
        self._typical_kw = self.planning.typical_kw or 1.0
        self._tangent_at_kw = past.mismatch_kw / 2
        self._as_one: LseProblem | None = None
        if program.terms != "full" and program.uncertainty != "box":
            self._as_one = self._for_one_customer()

    def _for_one_customer(self) -> "LseProblem":
        """With no β, all see the same prices and only the sum of their terms matters."""
        one, past = copy(self), self.planning
        one.planning = Planning(past.mismatch_kw, np.zeros((past.slots, 1)), False, past.change_kw)
        one.uncertainty = Observed(one.planning)
        return one

    @classmethod
    def unaided(cls, history: History, program: Program) -> tuple[float, float]:
        """Return the capacity and the cost with no demand response."""
        problem = cls(history, replace(program, terms="global"))  # which skips the meters' moments
        capacity_kw = problem.uncertainty.capacity_kw(problem.planning.target)
        return capacity_kw, problem.balancing.cost_per_hour(
            capacity_kw, problem.balancing.mismatch_kw
        )

    @property
    def stiffness(self) -> float:
        """Roughly how fast the LSE's marginal cost grows with the leftover: 2A, if C_g = A·Δ²."""
        return self.balancing.marginal_cost(self._typical_kw) / self._typical_kw or 1.0

    def cost(self, pooled_leftover: Array) -> tuple[float, float]:
        """Return the capacity that a leftover needs, and g with that capacity."""
        capacity_kw = self.uncertainty.capacity_kw(pooled_leftover)
        leftover_kw = self.planning.leftover_kw(pooled_leftover)
        return capacity_kw, self.balancing.objective_per_hour(capacity_kw, leftover_kw)

    def clear(self, model: BidModel) -> Clearing:
        """Solve (14) against this model of the bids."""
        planning = self.planning
        if self._as_one:
            one = self._as_one.clear(model.summed())
            prices = np.append(one.prices[0, :2], np.zeros(planning.customers))
            return Clearing(model.at(prices), share_out(prices), one.least_outlay_per_hour)
        at_no_price = planning.pooled_leftover(model.at(np.zeros_like(planning.target)))
        found = self._newton(SlopeRoot(model.slopes), at_no_price)
        prices = self._prices(found)
        return Clearing(model.at(prices), share_out(prices), self._least_outlay_per_hour(found))

    def _prices(self, found: _Multipliers) -> Array:
        """Step 2."""
        return self.planning.prices(found.slot_prices) + found.capacity.prices

    def _solve_on_tangent(
        self, root: SlopeRoot, at_no_price: Array, intercept: Array, curvature: Array
    ) -> _Multipliers:
        """Step 3, with a as `intercept` and w as `curvature`."""
        planning = self.planning
        sensitivity = PriceSensitivity(planning, root, curvature)
        marginal = planning.prices(intercept + curvature * planning.leftover_kw(at_no_price))
        at_free_capacity = at_no_price - sensitivity.give(marginal)
        price_per_kw, capacity = self._price_capacity(sensitivity, at_free_capacity)
        leftover_kw = planning.leftover_kw(capacity.remaining)
        slot_prices = intercept + curvature * leftover_kw
        return _Multipliers(slot_prices, price_per_kw, capacity, leftover_kw)

    def _solve_with_kinks(
        self, root: SlopeRoot, at_no_price: Array, intercept: Array, curvature: Array
    ) -> _Multipliers:
        """Step 3 with kink·|Δ| added. Rounding ends the path, so its best point is returned."""
        cost, planning = self.balancing.leftover_cost, self.planning
        if not cost.kink.any():
            return self._solve_on_tangent(root, at_no_price, intercept, curvature)
        path, tried = CentralPath(cost.kink, self._typical_kw), list[tuple[float, _Multipliers]]()
        scale = self.balancing.marginal_cost(self._typical_kw) * self._typical_kw
        for _ in range(MOST_KINK_STEPS):
            more_intercept, more_curvature = path.line()
            found = self._solve_on_tangent(
                root, at_no_price, intercept + more_intercept, curvature + more_curvature
            )
            path.step(found.leftover_kw)
            tangent = intercept + curvature * found.leftover_kw
            kink_prices = np.clip(found.slot_prices - tangent, -cost.kink, cost.kink)
            found = found._replace(slot_prices=cost.attainable(tangent + kink_prices))
            left = at_no_price - root.times(root.transposed_times(self._prices(found)))
            left_kw = planning.leftover_kw(left)
            slack = np.mean(cost.kink * np.abs(left_kw) - kink_prices * left_kw)
            error = float(
                slack / scale + np.abs(left_kw - found.leftover_kw).max() / self._typical_kw
            )
            tried.append((error, found))
            least = min(error for error, _ in tried)
            if error <= KINK_PRECISION or (least < 1e3 * KINK_PRECISION and error > least):
                break
        return min(tried, key=lambda pair: pair[0])[1]

    def _price_capacity(
        self, sensitivity: PriceSensitivity, at_free_capacity: Array
    ) -> tuple[float, CapacityPrices]:
        """Find the price per kW that equals the marginal cost of the capacity needed at it."""
        slope, needed_kw = self.program.capacity_slope, self.uncertainty.capacity_kw
        pricer = self.uncertainty.pricer(sensitivity, at_free_capacity)
        unpriced = CapacityPrices(np.zeros_like(at_free_capacity), at_free_capacity)

        def at(price: float) -> CapacityPrices:
            return pricer(price) if price else unpriced

        def excess(price: float) -> float:
            return price - slope(needed_kw(at(price).remaining))

        price = slope(0)
        if self.program.capacity_price_quadratic and excess(price) < 0:
            most = 2 * slope(needed_kw(at_free_capacity))
            price = scipy.optimize.brentq(excess, price, most, xtol=1e-15 * most, disp=False)
        return price, at(price)

    def _newton(self, root: SlopeRoot, at_no_price: Array) -> _Multipliers:
        """Step 4. It starts from the leftover at which the last call ended."""
        cost = self.balancing.leftover_cost

        def objective(z: Array) -> float:
            return float(z @ z) / 2 + self.cost(at_no_price - root.times(z))[1]

        z = None
        for _ in range(MOST_NEWTON_STEPS):
            before_kw = self._tangent_at_kw
            tangent = cost.tangent(before_kw, 1e-8 * self._typical_kw)
            found = self._solve_with_kinks(root, at_no_price, *tangent)
            if cost.is_quadratic:
                break
            full_step = root.transposed_times(self._prices(found))
            y, leftover_kw = found.slot_prices, found.leftover_kw
            tangent_error = np.mean(cost.conjugate(y) + cost(leftover_kw) - y * leftover_kw)
            precision = 10 * KINK_PRECISION if cost.kink.any() else 1e-15
            if tangent_error <= precision * abs(objective(full_step)):
                break
            z = full_step if z is None else _line_search(objective, z, full_step)
            self._tangent_at_kw = self.planning.leftover_kw(at_no_price - root.times(z))
            if np.abs(self._tangent_at_kw - before_kw).max() <= 1e-12 * self._typical_kw:
                break
        return found

    def _least_outlay_per_hour(self, found: _Multipliers) -> float:
        """Step 5. With a late signal, the same multipliers also price what no terms can move."""
        planning, y = self.planning, found.slot_prices
        unmovable = found.capacity.fixed_per_hour + float(np.mean(y * planning.change_kw))
        return (
            float(self._prices(found) @ planning.target)
            + unmovable
            - float(np.mean(self.balancing.leftover_cost.conjugate(y)))
            - self.program.capacity_conjugate(found.price_per_kw)
        )


def _line_search(objective: Callable[[Array], float], start: Array, end: Array) -> Array:
    found = scipy.optimize.minimize_scalar(
        lambda share: objective(start + share * (end - start)), bounds=(0, 1)
    )
    at_end = objective(end) <= found.fun + 1e-14 * abs(found.fun)
    return end if at_end else start + found.x * (end - start)
