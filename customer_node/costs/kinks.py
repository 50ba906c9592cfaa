"""A price per kWh puts a kink in a cost at zero, which Newton's method cannot cross."""

from dataclasses import dataclass

import numpy as np

from customer_node.costs.families import Cost, PowerCost
from protocol.terms import Array


def kink_of(cost: Cost) -> float:
    """Half of the jump in the slope at zero."""
    if isinstance(cost, PowerCost):
        return cost.cost_per_kwh * (1 + cost.increase_factor) / 2
    near, nearer = (_mean_slope(cost, share * min(cost.limit_kw, 1.0)) for share in (1e-7, 1e-9))
    return nearer if nearer > 0.999 * near else 0.0


def is_flat(cost: Cost) -> bool:
    """Whether it is a price per kWh and nothing else. At that price, any bid is as good as none."""
    if not cost.limit_kw:
        return False
    if isinstance(cost, PowerCost):
        return not cost.cost
    return _mean_slope(cost, min(cost.limit_kw, 1e6)) <= (1 + 1e-6) * kink_of(cost)


def _mean_slope(cost: Cost, size_kw: float) -> float:
    return float(cost(np.array([-size_kw, size_kw])).mean()) / size_kw


@dataclass(frozen=True)
class RoundedCost:
    """A cost in which kink·|x| has become a hyperbola, which bends within `width_kw` of zero."""

    cost: Cost
    kink: float
    width_kw: float
    quadratic = None

    @property
    def limit_kw(self) -> float:
        return self.cost.limit_kw

    def __call__(self, x_kw: Array) -> Array:
        rounded_kw = np.hypot(x_kw, self.width_kw) - self.width_kw
        return np.asarray(self.cost(x_kw) + self.kink * (rounded_kw - np.abs(x_kw)))

    def slope(self, x_kw: Array) -> Array:
        turn = x_kw / np.hypot(x_kw, self.width_kw) - np.where(x_kw < 0, -1, 1)
        return np.asarray(self.cost.slope(x_kw) + self.kink * turn)

    def curvature(self, x_kw: Array) -> Array:
        bend = self.width_kw**2 / np.hypot(x_kw, self.width_kw) ** 3
        return np.asarray(self.cost.curvature(x_kw) + self.kink * bend)
