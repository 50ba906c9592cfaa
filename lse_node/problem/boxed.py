"""Problem (14) at prices that a rule has set outright.

Plain (14) is unbounded at most prices, so each term is kept in a box: alone, it may ask for at most
REACH times the largest |D|. A primal-dual interior-point method handles the box. Its barrier is a
`BidModel`, so each of its steps is one `LseProblem.clear`.

That clearing has prices q of its own, and a bound L on the least outlay at q. Hence

    min over the box of [g(θ) + pᵀθ]  ≥  L − max over the box of (q − p)ᵀθ

however roughly q is found, and the certificate rests on this.
"""

from dataclasses import dataclass

import numpy as np

from lse_node.problem.bid_model import BidModel
from lse_node.problem.clearing import Clearing, LseProblem
from protocol.terms import Array, Mask, apply_each, ratio

REACH = 2
PULL = 1e-6
"""A pull toward the last bids, as a share of the LSE's own curvature, breaks ties."""
MOST_STEPS, PRECISION = 50, 1e-10


@dataclass(frozen=True, eq=False)
class BoxedClearing(Clearing):
    """A `Clearing` whose `least_outlay_per_hour` is L, which holds at q."""

    excess_prices: Array
    """q − p, in the units of the contract."""
    bounds: Array
    floor_per_hour: float
    """A bound that holds at any prices, because no customer's cost is negative."""

    def bound_per_hour(self, terms: Array) -> float:
        """The box is widened to twice the bids, so that its edge cannot pass for the optimum."""
        bounds = np.maximum(self.bounds, 2 * np.abs(terms))
        within = self.least_outlay_per_hour - float((bounds * np.abs(self.excess_prices)).sum())
        return max(within, self.floor_per_hour)


def term_bounds(problem: LseProblem) -> Array:
    """The largest |α|, |β| and |γ| of each customer. It is zero for a term that is held at zero."""
    planning = problem.planning
    errors_kw, ones = planning.errors_kw, np.ones(planning.customers)
    own_peaks_kw = np.maximum(errors_kw.max(axis=0), -errors_kw.min(axis=0))
    peaks = np.column_stack([planning.peak_kw * ones, own_peaks_kw, ones])
    return np.where(planning.basis.inverse.any(axis=2), ratio(REACH * planning.peak_kw, peaks), 0)


def clear_at(problem: LseProblem, prices: Array, bids: Array, present: Mask) -> BoxedClearing:
    """Solve (14) in the box. Tables are in the coordinates of `Basis`; z is the terms ÷ bounds."""
    basis, bounds = problem.basis, term_bounds(problem) * present[:, None]
    axes = np.stack([basis.coordinates(bounds * unit) for unit in np.eye(3)], axis=2)
    scale = problem.stiffness * (problem.planning.peak_kw or 1.0) ** 2
    pull, near = PULL * scale, np.clip(ratio(basis.terms(bids), bounds), -1, 1)

    def newton(z: Array, slope: Array | float, curvature: Array | float) -> tuple[Clearing, Array]:
        """Minimise the outlay, the pull and this quadratic. Return the clearing and the step."""
        slope, give = slope + pull * (z - near), np.ones_like(z) / (curvature + pull)
        at_prices = apply_each(axes, z - give * slope)
        found = problem.clear(BidModel(prices, at_prices, axes * give[:, None] @ axes.mT))
        return found, give * (apply_each(axes.mT, found.prices - prices) - slope)

    found, move = newton(near, 0.0, 0.0)
    if np.abs(z := near + move).max() > 1:
        z, sides = np.zeros_like(z), np.array([1.0, -1.0])[:, None, None]
        slacks, share, unsolved = np.ones((2, *z.shape)), 0.0, 1.0
        duals = slacks * (np.abs(apply_each(axes.mT, prices)).max() + 1e-3 * scale)
        for _ in range(MOST_STEPS):
            barrier = np.clip((1 - share) ** 2, 0.02, 0.3) * np.mean(duals * slacks) / slacks
            found, move = newton(z, (sides * barrier).sum(axis=0), (duals / slacks).sum(axis=0))
            dual_move = barrier - duals + duals / slacks * sides * move
            share = 0.99 / max(0.99, (sides * move / slacks).max(), (-dual_move / duals).max())
            z, duals = z + share * move, duals + share * dual_move
            slacks, unsolved = slacks - share * sides * move, unsolved * (1 - share)
            if max(np.mean(duals * slacks) / scale, 1e-4 * unsolved) <= PRECISION:
                break
    return BoxedClearing(
        apply_each(axes, z),
        prices,
        found.least_outlay_per_hour,
        basis.prices(found.prices - prices),
        bounds,
        -np.inf if problem.balancing.priced else 0.0,  # only a market can make g negative
    )
