"""Problem (14): the terms that the LSE likes best, and the prices that support them.

    θ = argmin g(θ) + Σ pᵢᵀθᵢ + ½ Σ (θᵢ − bᵢ)ᵀ Hᵢ (θᵢ − bᵢ)

g is the LSE's capacity and mismatch cost, and (p, b, H⁻¹) is a `BidModel`. The θ found here solves
the paper's plain (14) at the new prices p + H(θ − b), and those are the prices that go out.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy

from lse_node.history import History
from lse_node.problem.bid_model import BidModel, SlopeRoot
from lse_node.problem.planning import Planning, share_out
from lse_node.problem.program import Program
from lse_node.problem.sensitivity import PriceSensitivity
from lse_node.problem.uncertainty import Box, Observed, Priced, UncertaintySet
from protocol.terms import Array

MOST_NEWTON_STEPS = 60


@dataclass(frozen=True, eq=False)
class Clearing:
    """The LSE's choice and its prices, a row per customer, in the coordinates of `Basis`."""

    choice: Array
    prices: Array
    least_outlay_per_hour: float
    """A lower bound on g(θ) + pᵀθ over all θ. It comes from duality, so it holds even if the
    choice is not quite optimal."""


class LseProblem:
    """The LSE's side of the problem: its history, its costs and its uncertainty set."""

    def __init__(self, history: History, program: Program) -> None:
        past = history.planning
        self.ids, self.program = history.ids, program
        self.planning = Planning(
            past.signal_kw,
            past.errors_kw,
            program.terms == "full",
            past.delay.change_kw if past.delay else None,
        )
        self.uncertainty: UncertaintySet = (
            Box(self.planning, past.renewable_kw)
            if program.uncertainty == "box"
            else Observed(self.planning)
        )
        self._typical_kw = self.planning.typical_kw or 1.0
        self._leftover_kw = past.mismatch_kw / 2  # where Newton's method starts

    @classmethod
    def unaided(cls, history: History, program: Program) -> tuple[float, float]:
        """Return the capacity and the cost with no demand response."""
        problem = cls(history, replace(program, terms="global"))  # which skips the meters' moments
        return problem.cost(problem.planning.target)

    @property
    def stiffness(self) -> float:
        """Roughly how fast the LSE's marginal cost grows with the leftover: 2A, if C_g = A·Δ²."""
        slope = self.program.leftover_slope(np.array(self._typical_kw))
        return (
            float(slope + self.program.capacity_slope(self._typical_kw)) / self._typical_kw or 1.0
        )

    def cost(self, pooled_leftover: Array) -> tuple[float, float]:
        """Return the capacity that a leftover needs, and g with that capacity."""
        capacity_kw = self.uncertainty.capacity_kw(pooled_leftover)
        leftover_cost = self.program.leftover_cost(self.planning.leftover_kw(pooled_leftover))
        return capacity_kw, self.program.capacity_cost(capacity_kw) + leftover_cost

    def clear(self, model: BidModel) -> Clearing:
        """Solve (14) by Newton's method on C_g. One step is exact when C_g is quadratic."""
        planning, program = self.planning, self.program
        root = SlopeRoot(model.slopes)
        unpaid = planning.pooled_leftover(model.at(np.zeros_like(planning.target)))

        def objective(effort: Array) -> float:
            return float(effort @ effort) / 2 + self.cost(unpaid - root.times(effort))[1]

        effort = None
        for _ in range(MOST_NEWTON_STEPS):
            prices, conjugate, error = self._newton_step(root, unpaid)
            if program.mismatch_power == 2:
                break
            aim = root.transposed_times(prices)
            if error <= 1e-15 * objective(aim):
                break
            effort = aim if effort is None else _line_search(objective, effort, aim)
            before, self._leftover_kw = (
                self._leftover_kw,
                planning.leftover_kw(unpaid - root.times(effort)),
            )
            if np.abs(self._leftover_kw - before).max() <= 1e-12 * self._typical_kw:
                break
        return Clearing(
            model.at(prices), share_out(prices), float(prices @ planning.target) - conjugate
        )

    def _newton_step(self, root: SlopeRoot, unpaid: Array) -> tuple[Array, float, float]:
        """Return pooled prices, a bound on g* at them, and the error of the model of C_g."""
        planning, program, around_kw = self.planning, self.program, self._leftover_kw
        weights = program.leftover_curvature(np.maximum(np.abs(around_kw), 1e-8 * self._typical_kw))
        offset = program.leftover_slope(around_kw) - weights * around_kw
        sensitivity = PriceSensitivity(planning, root, weights)
        free = unpaid - sensitivity.give(
            planning.prices(offset + weights * planning.leftover_kw(unpaid))
        )
        capacity_price, (prices, pooled_leftover, fixed) = self._price_capacity(sensitivity, free)
        leftover_kw = planning.leftover_kw(pooled_leftover)
        signal = offset + weights * leftover_kw
        conjugate = program.leftover_conjugate(signal)
        error = (
            conjugate + program.leftover_cost(leftover_kw) - float(np.mean(signal * leftover_kw))
        )
        return (
            prices + planning.prices(signal),
            conjugate
            + program.capacity_conjugate(capacity_price)
            - fixed
            - float(np.mean(signal * planning.change_kw)),
            error,
        )

    def _price_capacity(self, sensitivity: PriceSensitivity, free: Array) -> tuple[float, Priced]:
        """Find the price per kW that equals the marginal cost of the capacity needed at it."""
        slope, needed_kw = self.program.capacity_slope, self.uncertainty.capacity_kw
        pricer = self.uncertainty.pricer(sensitivity, free)

        def at(price: float) -> Priced:
            return pricer(price) if price else Priced(np.zeros_like(free), free)

        def excess(price: float) -> float:
            return price - slope(needed_kw(at(price).remaining))

        price = slope(0)
        if self.program.capacity_price_quadratic and excess(price) < 0:
            most = 2 * slope(needed_kw(free))
            price = scipy.optimize.brentq(excess, price, most, xtol=1e-15 * most, disp=False)
        return price, at(price)


def _line_search(objective: Callable[[Array], float], start: Array, aim: Array) -> Array:
    found = scipy.optimize.minimize_scalar(
        lambda share: objective(start + share * (aim - start)), bounds=(0, 1)
    )
    return aim if objective(aim) <= found.fun * (1 + 1e-14) else start + found.x * (aim - start)
