"""The planning slots, seen as a linear map from contracts to the leftover in each slot.

The LSE's cost depends on the N×3 coordinates only through N + 2 numbers: the totals of the two
that all customers share, and each customer's own third. The *pooled leftover* e is what those leave
of D, and the leftover is Δ = F·e, plus a fixed series if the signal is late. Prices live in the
same space, which is why π and μ are uniform. F is applied through the error table, never stored.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from protocol.terms import Array, Basis, Indices, ratio

NEGLIGIBLE = 1e-6
"""A direction is dropped when its spread is below this share of the series that it came from."""


def column_blocks(table: Array) -> Iterator[slice]:
    """Cut a table's columns into blocks small enough to copy."""
    width = max(1, 2**21 // max(1, len(table)))
    return (slice(start, start + width) for start in range(0, table.shape[1], width))


def pool(coordinates: Array) -> Array:
    """Add up what the LSE cannot tell apart: N×3 to N + 2."""
    return np.concatenate([coordinates[:, :2].sum(axis=0), coordinates[:, 2]])


def share_out(pooled_prices: Array) -> Array:
    """Give each customer its three prices: N + 2 to N×3."""
    own = pooled_prices[2:]
    return np.column_stack([np.broadcast_to(pooled_prices[:2], (len(own), 2)), own])


class Planning:
    """The map F, from a pooled leftover to Δ in each planning slot, and its transpose."""

    def __init__(
        self,
        mismatch_kw: Array,
        errors_kw: Array,
        local_terms: bool = True,
        change_kw: Array | None = None,
    ) -> None:
        """`mismatch_kw` is the signal. With a delay, D has moved on from it by `change_kw`."""
        self.change_kw = np.zeros(len(mismatch_kw)) if change_kw is None else change_kw
        self.mismatch_kw, self.errors_kw = mismatch_kw, errors_kw
        self.slots, self.customers = errors_kw.shape
        self.typical_kw = float(np.sqrt(np.mean(mismatch_kw**2)))
        self.peak_kw = float(np.abs(mismatch_kw).max())
        mean_kw, spread_kw = float(mismatch_kw.mean()), float(mismatch_kw.std())
        if spread_kw <= NEGLIGIBLE * self.typical_kw:
            spread_kw = 0.0
        self._shared = np.column_stack(
            [np.ones(self.slots), ratio(mismatch_kw - mean_kw, spread_kw)]
        )
        moments_kw = self._moments() if local_terms else np.zeros((self.customers, 3))
        self.basis = Basis(mean_kw, spread_kw, moments_kw)
        self.per_own_kw = ratio(1, moments_kw[:, 2])
        self._reads_table = bool(self.per_own_kw.any())
        self.target = np.concatenate([[mean_kw, spread_kw], np.zeros(self.customers)])

    def _moments(self) -> Array:
        fitted = self._shared.T @ self.errors_kw / self.slots
        own = np.empty(self.customers)
        for block in column_blocks(self.errors_kw):
            rest = self._shared @ fitted[:, block]
            rest -= self.errors_kw[:, block]
            own[block] = np.sqrt(np.einsum("tn,tn->n", rest, rest) / self.slots)
        own[own <= NEGLIGIBLE * np.hypot(*fitted)] = 0
        return np.column_stack([*fitted, own])

    def pooled_leftover(self, coordinates: Array) -> Array:
        return np.asarray(self.target - pool(coordinates))

    def series(self, pooled: Array) -> Array:
        """F·e, for one vector or for a row of the result per row of `pooled`."""
        if not self._reads_table:
            return np.asarray(pooled[..., :2] @ self._shared.T)
        weights = pooled[..., 2:] * self.per_own_kw
        shared = pooled[..., :2] - weights @ self.basis.moments_kw[:, :2]
        return np.asarray(shared @ self._shared.T + weights @ self.errors_kw.T)

    def leftover_kw(self, pooled_leftover: Array) -> Array:
        """Δ in each slot."""
        return self.series(pooled_leftover) + self.change_kw

    def prices(self, signal: Array) -> Array:
        """Fᵀ·signal / T: the pooled prices of a price signal in each slot."""
        shared = signal @ self._shared / self.slots
        return self._join(
            shared, signal @ self.errors_kw / self.slots if self._reads_table else 0.0
        )

    def rows(self, slots: Indices) -> Array:
        """Those rows of F."""
        return self._join(self._shared[slots], self.errors_kw[slots] if self._reads_table else 0.0)

    def _join(self, shared: Array, local: Array | float) -> Array:
        own = (local - shared @ self.basis.moments_kw[:, :2].T) * self.per_own_kw
        return np.concatenate([shared, own], axis=-1)

    def gram(self, weights: Array) -> Array:
        """Fᵀ·diag(weights)·F / T. It has N² entries, so it is for small fleets only."""
        if np.ptp(weights) == 0:
            return float(weights[0]) * self._plain_gram
        rows = self.rows(np.arange(self.slots)) * np.sqrt(weights)[:, None]
        return np.asarray(rows.T @ rows / self.slots)

    @cached_property
    def _plain_gram(self) -> Array:
        rows = self.rows(np.arange(self.slots))
        return np.asarray(rows.T @ rows / self.slots)
