"""Contract terms and prices, and the coordinates in which both sides work on them.

A customer's response is x = α·D + β·δ + γ. Tables of terms have a row per customer and the
columns (α, β, γ); tables of prices have (π, λ, μ).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import numpy.typing as npt

Array = npt.NDArray[np.float64]
Mask = npt.NDArray[np.bool_]
Indices = npt.NDArray[np.intp]
Kw = TypeVar("Kw", float, Array)

HOURS_PER_MONTH = 730
HOURS_PER_YEAR = 12 * HOURS_PER_MONTH
TERM_NAMES = ("alpha", "beta", "gamma")
PRICE_NAMES = ("pi", "lambda", "mu")


def response_kw(terms: Sequence[Kw], mismatch_kw: Kw, errors_kw: Kw) -> Kw:
    """α·D + β·δ + γ, for one customer in one slot or for arrays that broadcast."""
    alpha, beta, gamma = terms
    return alpha * mismatch_kw + beta * errors_kw + gamma


def responses_kw(terms: Array, mismatch_kw: Array, errors_kw: Array) -> Array:
    """Return each customer's contracted response, slots by customers."""
    return response_kw(list(terms.T), mismatch_kw[:, None], errors_kw)


def within_limit(x_kw: Kw, limit_kw: Kw | float) -> Kw:
    """Clip a response to ±limit. One home's is a plain number, for which numpy would be slow."""
    if isinstance(x_kw, float):
        return max(-limit_kw, min(x_kw, limit_kw))
    return np.clip(x_kw, -limit_kw, limit_kw)


def allowance(commitment: float, slots: int) -> int:
    """How many of these slots a customer with commitment ρ may skip."""
    return int((1 - commitment) * slots + 1e-9)


def row_dots(left: Array, right: Array) -> Array:
    """Multiply two tables customer by customer: prices and terms give payments in $ per hour."""
    dots: Array = np.einsum("ij,ij->i", left, right)
    return dots


def ratio(top: Array | float, bottom: Array | float) -> Array:
    """Divide, giving zero where the divisor is zero."""
    out: Array = np.zeros(np.broadcast(top, bottom).shape)
    np.divide(top, bottom, out=out, where=np.not_equal(bottom, 0))
    return out


def linear_records(ids: tuple[str, ...], terms: Array, prices: Array) -> list[dict[str, Any]]:
    """Lay contracts out as they are shown and stored."""
    table = np.vstack([terms.T, prices.T, row_dots(prices, terms)]) + 0.0  # no negative zeros
    return [
        {"id": i, "alpha": a, "beta": b, "gamma": g, "pi": p, "lambda": la, "mu": m, "payment": pay}
        for i, a, b, g, p, la, m, pay in zip(ids, *table.tolist(), strict=True)
    ]


def linear_tables(records: list[dict[str, Any]]) -> tuple[Array, Array]:
    table = np.array(
        [[row[name] for name in (*TERM_NAMES, *PRICE_NAMES)] for row in records], float
    )
    return table[:, :3], table[:, 3:]


@dataclass(frozen=True, eq=False)
class Basis:
    """The first and second moments of (D, δᵢ), held as an orthonormal basis for each customer.

    Over the planning slots the three series q₀ = 1, q₁ and q₂ are uncorrelated with mean square 1:

        D  = mismatch_mean_kw + mismatch_spread_kw · q₁
        δᵢ = mean + shared · q₁ + own · q₂

    A response with *coordinates* φ is φ₀ + φ₁q₁ + φ₂q₂, so its mean square is ‖φ‖² whatever the
    units. A direction that adds nothing (a flat meter, or β held at 0) has a spread of zero, and
    its coordinate stays zero. That one rule deals with every singular moment matrix.
    """

    mismatch_mean_kw: float
    mismatch_spread_kw: float
    moments_kw: Array
    """A row per customer: mean, shared, own."""

    @cached_property
    def _factor(self) -> Array:
        """The matrices R with φ = R·(α, β, γ)."""
        factor = np.zeros((len(self.moments_kw), 3, 3))
        factor[:, :2, 0] = self.mismatch_mean_kw, self.mismatch_spread_kw
        factor[:, :, 1] = self.moments_kw
        factor[:, 0, 2] = 1
        return factor

    @cached_property
    def inverse(self) -> Array:
        """The matrices that take coordinates back to (α, β, γ)."""
        mean, shared, own = self.moments_kw.T
        inverse = np.zeros((len(own), 3, 3))
        alpha, beta, gamma = inverse.transpose(1, 0, 2)
        beta[:, 2] = ratio(1, own)
        alpha[:, 1] = ratio(1, self.mismatch_spread_kw)
        alpha[:, 2] = -alpha[:, 1] * shared * beta[:, 2]
        gamma[:] = (1, 0, 0) - self.mismatch_mean_kw * alpha - mean[:, None] * beta
        return inverse

    def coordinates(self, terms: Array) -> Array:
        return apply_each(self._factor, terms)

    def terms(self, coordinates: Array) -> Array:
        return apply_each(self.inverse, coordinates)

    def coordinate_prices(self, prices: Array) -> Array:
        return apply_each(self.inverse.mT, prices)

    def prices(self, coordinate_prices: Array) -> Array:
        return apply_each(self._factor.mT, coordinate_prices)

    def series(self, row: int, mismatch_kw: Array, errors_kw: Array) -> Array:
        """Return (q₀, q₁, q₂) in each slot for one customer."""
        signals = np.column_stack([mismatch_kw, errors_kw, np.ones_like(errors_kw)])
        return np.asarray(signals @ self.inverse[row])


def apply_each(matrices: Array, vectors: Array) -> Array:
    """Multiply each customer's matrix by its vector."""
    products: Array = np.einsum("nij,nj->ni", matrices, vectors)
    return products
