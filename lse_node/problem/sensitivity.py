"""How far the leftover gives way when capacity adds to the prices.

With the bid model's root C and the curvature H = Fᵀ·diag(weights)·F / T of the mismatch cost, an
extra price u moves the leftover by −C·(I + CᵀHC)⁻¹·Cᵀu. This module solves that linear system.
"""

import numpy as np
import scipy

from lse_node.problem.bid_model import SlopeRoot
from lse_node.problem.planning import Planning
from protocol.terms import Array, ratio, row_dots

DIRECT_CUSTOMERS = 600
"""Up to this fleet size the system is factored (3 MB at most). Above it no N×N matrix is formed."""
MOST_ITERATIONS = 2000
PRECISION = 1e-12


class PriceSensitivity:
    """W of problem (14): how the pooled leftover answers a price, once C_g has answered too."""

    def __init__(self, planning: Planning, root: SlopeRoot, weights: Array) -> None:
        self._planning, self._root, self._weights = planning, root, weights
        self.slopes = root.column_squares
        self._diagonal = 1 + weights.mean() * root.column_squares
        self._factor = None
        if planning.customers <= DIRECT_CUSTOMERS:
            system = root.transposed_times(root.transposed_times(planning.gram(weights)).T)
            system[np.diag_indices_from(system)] += 1 + 1e-15 * self._diagonal
            self._factor = scipy.linalg.cho_factor(system)

    def give(self, prices: Array) -> Array:
        """The fall in the leftover, for one vector of prices or for each row."""
        return self._root.times(self._solve(prices))

    def _solve(self, prices: Array) -> Array:
        """(I + CᵀHC)⁻¹·Cᵀ·prices."""
        right = self._root.transposed_times(prices)
        if self._factor is not None:
            solved: Array = scipy.linalg.cho_solve(self._factor, right.T).T
            return solved
        return self._conjugate_gradients(np.atleast_2d(right)).reshape(right.shape)

    def _apply(self, x: Array) -> Array:
        signal = self._weights * self._planning.series(self._root.times(x))
        return x + self._root.transposed_times(self._planning.prices(signal))

    def _conjugate_gradients(self, right: Array) -> Array:
        """Solve for all rows side by side, so that they share each pass over the error table."""
        x, residual = np.zeros_like(right), right.copy()
        direction = residual / self._diagonal
        size = row_dots(residual, direction)
        enough = PRECISION**2 * size
        for _ in range(MOST_ITERATIONS):
            if (size <= enough).all():
                break
            image = self._apply(direction)
            step = ratio(size, row_dots(direction, image))[:, None]
            x += step * direction
            residual -= step * image
            scaled = residual / self._diagonal
            size, before = row_dots(residual, scaled), size
            direction = scaled + ratio(size, before)[:, None] * direction
        return x
