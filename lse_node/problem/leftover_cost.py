"""C_g: what a leftover costs the LSE. Nothing else in the LSE knows its form."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from protocol.terms import Array, Indices


@dataclass(frozen=True, eq=False)
class LeftoverCost:
    """C_g(Δ, t) = weight·|Δ|^power, in $ per hour, over a run of slots.

    Each method takes a value for every one of those slots, since the cost may differ among them.
    """

    weight: float
    power: float

    def during(self, slots: Indices | slice) -> Self:
        """The same cost, over some of its slots."""
        return self

    @property
    def is_quadratic(self) -> bool:
        return self.power == 2

    def __call__(self, leftover_kw: Array) -> Array:
        return self.weight * np.abs(leftover_kw) ** self.power

    def slope(self, leftover_kw: Array) -> Array:
        """The marginal cost, in $ per kWh."""
        size = self.power * self.weight * np.abs(leftover_kw) ** (self.power - 1)
        return np.copysign(size, leftover_kw)

    def steepest(self, size_kw: float) -> float:
        """The largest marginal cost of a leftover of this size, in any slot and either way."""
        return float(self.slope(np.array(size_kw)))

    def tangent(self, leftover_kw: Array, least_kw: float) -> tuple[Array, Array]:
        """The line a + w·Δ that touches the marginal cost at this leftover, as a and w.

        Below power 2 the curvature is infinite at zero, so it is taken no nearer than `least_kw`.
        """
        size_kw = np.maximum(np.abs(leftover_kw), least_kw)
        curvature = self.power * (self.power - 1) * self.weight * size_kw ** (self.power - 2)
        return self.slope(leftover_kw) - curvature * leftover_kw, curvature

    def conjugate(self, price: Array) -> Array:
        """C_g*: the largest value of price·Δ − C_g(Δ)."""
        if not self.weight:
            return np.zeros_like(price)
        best_kw = (np.abs(price) / (self.power * self.weight)) ** (1 / (self.power - 1))
        return (self.power - 1) * self(best_kw)
