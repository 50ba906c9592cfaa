"""A dual price in (14), by a primal-dual interior-point method.

It adds h·|Δ| to the cost of each slot, and so a price v between −h and h, which is at an end unless
Δ = 0. Write Δ = Δ⁺ − Δ⁻. The method follows (h − v)·Δ⁺ = (h + v)·Δ⁻ = μ as μ falls to zero.
Linearised at one point, that is a line v = a + w·Δ in each slot: just what (14) is solved on.
"""

import numpy as np

from protocol.terms import Array

TO_BOUNDARY = 0.99
"""A step goes at most this share of the way to where a variable would reach zero."""


class CentralPath:
    """The method's point. Take a `line`, solve on it, and `step` toward the leftover found."""

    def __init__(self, kink: Array, typical_kw: float) -> None:
        self._slots, self._count = np.flatnonzero(kink), len(kink)
        self._parts_kw = np.full((2, len(self._slots)), typical_kw)
        """Δ⁺ and Δ⁻."""
        self._slacks = np.tile(kink[self._slots], (2, 1))
        """h − v and h + v."""
        self._shrink = 0.1

    def line(self) -> tuple[Array, Array]:
        """a and w, which are zero in a slot with no kink."""
        parts_kw, slacks = self._parts_kw, self._slacks
        self._aim = self._shrink * float(np.mean(parts_kw * slacks))
        self._centre_kw = self._aim / slacks[0] - self._aim / slacks[1]
        self._curvature = 1 / (parts_kw / slacks).sum(axis=0)
        line = np.zeros((2, self._count))
        price = (slacks[1] - slacks[0]) / 2
        line[:, self._slots] = price - self._curvature * self._centre_kw, self._curvature
        return line[0], line[1]

    def step(self, leftover_kw: Array) -> None:
        parts_kw, slacks = self._parts_kw, self._slacks
        rise = self._curvature * (leftover_kw[self._slots] - self._centre_kw)
        slack_steps = np.array([-rise, rise])
        part_steps_kw = (self._aim - parts_kw * (slacks + slack_steps)) / slacks
        steepest_fall = -min((slack_steps / slacks).min(), (part_steps_kw / parts_kw).min())
        share = TO_BOUNDARY / max(steepest_fall, TO_BOUNDARY)
        self._parts_kw, self._slacks = (
            parts_kw + share * part_steps_kw,
            slacks + share * slack_steps,
        )
        self._shrink = min(0.5, max(0.05, (1 - share) ** 2))  # after a short step, mostly recentre
