"""The LSE's working guess at how its customers' bids follow prices."""

from dataclasses import dataclass

import numpy as np

from lse_node.problem.planning import share_out
from protocol.terms import Array, Mask, apply_each, ratio


@dataclass(frozen=True, eq=False)
class BidModel:
    """At prices p, customer i is expected to bid `bids[i] + slopes[i]·(p − prices[i])`.

    All are in the coordinates of `Basis`. `slopes[i]` is the 3×3 matrix Hᵢ⁻¹: symmetric, and zero
    for a customer that does not move.
    """

    prices: Array
    bids: Array
    slopes: Array

    def at(self, pooled_prices: Array) -> Array:
        return self.bids + apply_each(self.slopes, share_out(pooled_prices) - self.prices)

    def summed(self) -> "BidModel":
        """One customer who bids what all do together, if they all see the same prices."""
        at_no_price = (self.bids - apply_each(self.slopes, self.prices)).sum(axis=0)
        return BidModel(np.zeros((1, 3)), at_no_price[None], self.slopes.sum(axis=0)[None])

    def of(self, present: Mask) -> "BidModel":
        """The same model, with nothing expected from the absent."""
        if present.all():
            return self
        return BidModel(
            self.prices, self.bids * present[:, None], self.slopes * present[:, None, None]
        )


def uniform_slopes(sizes: Array) -> Array:
    """Slopes that are the same in every direction: a multiple of Mᵢ⁻¹ in the contract's terms."""
    return sizes[:, None, None] * np.eye(3)


class SlopeRoot:
    """A square root C of the pooled slope S = C·Cᵀ, which is diagonal but for two rows and columns.

    Both products take one vector, or a table with a vector in each row.
    """

    def __init__(self, slopes: Array) -> None:
        self._own = np.sqrt(np.maximum(slopes[:, 2, 2], 0))
        self._cross = ratio(slopes[:, :2, 2], self._own[:, None])
        values, vectors = np.linalg.eigh(
            slopes[:, :2, :2].sum(axis=0) - self._cross.T @ self._cross
        )
        values = np.maximum(values, 0)
        self._shared = vectors * np.sqrt(values)
        self.column_squares = np.concatenate([values, self._own**2 + (self._cross**2).sum(axis=1)])

    def times(self, x: Array) -> Array:
        shared = x[..., :2] @ self._shared.T + x[..., 2:] @ self._cross
        return np.concatenate([shared, x[..., 2:] * self._own], axis=-1)

    def transposed_times(self, y: Array) -> Array:
        own = y[..., :2] @ self._cross.T + y[..., 2:] * self._own
        return np.concatenate([y[..., :2] @ self._shared, own], axis=-1)
