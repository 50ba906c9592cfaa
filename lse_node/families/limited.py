"""Contracts as they are followed by customers who stop at their limits."""

from functools import cached_property

import numpy as np

from lse_node.families.base import Trajectory
from protocol.terms import Array, within_limit


class Limited:
    """A trajectory in which each response is held to what its customer can do."""

    def __init__(self, trajectory: Trajectory, limits_kw: Array | None) -> None:
        """The LSE knows no limits. A simulation does."""
        self._trajectory, self._limits_kw = trajectory, limits_kw

    def responses_kw(self, rows: slice, slots: slice = slice(None)) -> Array:
        x_kw = self._trajectory.responses_kw(rows, slots)
        if self._limits_kw is None or np.isinf(self._limits_kw[rows]).all():
            return x_kw
        return within_limit(x_kw, self._limits_kw[rows])

    @cached_property
    def limited_rows(self) -> list[int]:
        """The customers who may fall short."""
        limits_kw = np.empty(0) if self._limits_kw is None else self._limits_kw
        return [int(row) for row in np.flatnonzero(limits_kw < np.inf)]

    @cached_property
    def leftover_kw(self) -> Array:
        leftover_kw = self._trajectory.leftover_kw.copy()
        for row in self.limited_rows:
            x_kw = self._trajectory.responses_kw(slice(row, row + 1))[:, 0]
            leftover_kw += x_kw - self.responses_kw(slice(row, row + 1))[:, 0]
        return leftover_kw
