"""C_g: what a leftover costs the LSE. Nothing else in the LSE knows its form."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from protocol.terms import Array, Indices


@dataclass(frozen=True, eq=False)
class LeftoverCost:
    """The cost in $ per hour over a run of slots, each with its own short and long spread:

        C_g(Δ, t) = short(t)·max(Δ, 0) − long(t)·max(−Δ, 0) + weight·|Δ|^power

    The paper's has no spreads. It is convex, since short ≥ long, and has a kink at zero where they
    differ. Each method takes a value for every slot.
    """

    weight: float
    power: float
    short: Array
    long: Array

    def during(self, slots: Indices | slice) -> Self:
        """The same cost, over some of its slots."""
        return type(self)(self.weight, self.power, self.short[slots], self.long[slots])

    @property
    def is_quadratic(self) -> bool:
        """Apart from any kink."""
        return self.power == 2 or not self.weight

    @property
    def is_flat(self) -> bool:
        """Whether the marginal cost is the same for a leftover of any size."""
        return not self.weight

    @cached_property
    def kink(self) -> Array:
        """Half of the jump in the marginal cost at zero. C_g is `smooth` plus kink·|Δ|."""
        return (self.short - self.long) / 2

    @property
    def smooth(self) -> Self:
        return self.at_spread((self.short + self.long) / 2)

    def at_spread(self, spread: Array) -> Self:
        return replace(self, short=spread, long=spread)

    def __call__(self, leftover_kw: Array) -> Array:
        spread = np.where(leftover_kw > 0, self.short, self.long)
        return spread * leftover_kw + self.weight * np.abs(leftover_kw) ** self.power

    def slope(self, leftover_kw: Array) -> Array:
        """The marginal cost, in $ per kWh. At a kink it is the one nearest zero."""
        size = self.power * self.weight * np.abs(leftover_kw) ** (self.power - 1)
        low = np.where(leftover_kw > 0, self.short, self.long)
        high = np.where(leftover_kw < 0, self.long, self.short)
        return np.asarray(np.copysign(size, leftover_kw) + np.minimum(np.maximum(low, 0), high))

    def steepness(self, size_kw: float) -> Array:
        """In each slot, the larger size of the marginal cost of such a leftover, short or long."""
        rising = self.power * self.weight * size_kw ** (self.power - 1)
        return np.asarray(np.maximum(self.short, -self.long) + rising)

    def tangent(self, leftover_kw: Array, least_kw: float) -> tuple[Array, Array]:
        """The line a + w·Δ that touches the marginal cost of `smooth` here, as a and w.

        Below power 2 the curvature is infinite at zero, so it is taken no nearer than `least_kw`.
        """
        size_kw = np.maximum(np.abs(leftover_kw), least_kw)
        curvature = self.power * (self.power - 1) * self.weight * size_kw ** (self.power - 2)
        return self.smooth.slope(leftover_kw) - curvature * leftover_kw, curvature

    def attainable(self, price: Array) -> Array:
        """The nearest price that is the marginal cost of some leftover."""
        return np.clip(price, self.long, self.short) if self.is_flat else price

    def conjugate(self, price: Array) -> Array:
        """C_g*: the largest value of price·Δ − C_g(Δ), at a price that is `attainable`."""
        if self.is_flat:
            return np.zeros_like(price)
        beyond = np.abs(price - np.clip(price, self.long, self.short))
        best_kw = (beyond / (self.power * self.weight)) ** (1 / (self.power - 1))
        return np.asarray((self.power - 1) * self.weight * best_kw**self.power)
