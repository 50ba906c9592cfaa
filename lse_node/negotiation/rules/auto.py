"""The default rule: quasi-Newton steps for as long as they work, and then ADMM."""

import numpy as np
from numpy.linalg import norm

from lse_node.negotiation.rules.admm import Admm
from lse_node.negotiation.rules.base import Exchange, PriceRule, Proposal, secant_slopes
from lse_node.problem.bid_model import BidModel, uniform_slopes
from lse_node.problem.clearing import LseProblem
from protocol.terms import Array, ratio, row_dots

WINDOW, FALL = 5, 4
"""ADMM takes over when the best gap has not fallen fourfold in five rounds. A shorter window
mistakes the search for the price level, on smooth costs, for a stall."""


class Auto(PriceRule):
    """Learns each customer's slope, and hands over to ADMM if the gap stops falling."""

    def __init__(self) -> None:
        self._model: BidModel | None = None
        self._gaps: list[float] = []
        self._present = 0
        self._admm: Admm | None = None

    def propose(self, market: LseProblem, last: Exchange) -> Proposal:
        if (present := int(last.present.sum())) != self._present:
            self._present, self._gaps = present, []  # somebody left, and the gap jumped
        self._gaps.append(last.gap)
        earlier = self._gaps[:-WINDOW]
        if not self._admm and len(earlier) > 1 and min(self._gaps) >= min(earlier) / FALL:
            self._admm = Admm()
        if self._admm:
            return self._admm.propose(market, last)
        self._model = learn(self._model, last.prices, last.bids)
        return Proposal(self._model)


LONG_STEP = 0.7
"""A price step above this share of the price says little about the slope at its end."""
SPREAD = (0.01, 10.0)
"""Slopes stay within these multiples of the secant from zero, so one odd bid cannot wreck them."""


def learn(before: BidModel | None, prices: Array, bids: Array) -> BidModel:
    """Return a model through the newest bids, with slopes that explain the step to them."""
    secants = secant_slopes(prices, bids)  # at no price, nobody bids anything
    if before is None:
        return BidModel(prices, bids, uniform_slopes(secants))
    # A power law's slope changes with the price level just as its secant does.
    growth = ratio(secants, secant_slopes(before.prices, before.bids))
    price_step = prices - before.prices
    slopes = _bfgs(before.slopes * growth[:, None, None], price_step, bids - before.bids)
    values, vectors = np.linalg.eigh(slopes)
    values = np.clip(values, *np.multiply.outer(SPREAD, secants[:, None]))
    slopes = vectors * values[:, None, :] @ vectors.mT

    levels = norm(prices, axis=1), norm(before.prices, axis=1)
    far = norm(price_step, axis=1) > LONG_STEP * np.minimum(*levels)
    # After a long step, start again from the power law through the two bids.
    rise = np.log(ratio(*levels) + 1e-300)
    elasticity = 1 + ratio(np.log(growth + 1e-300), rise * (np.abs(rise) > 0.3))
    slopes[far] = uniform_slopes(secants * np.clip(elasticity, 1, SPREAD[1]))[far]
    return BidModel(prices, bids, slopes)


def _bfgs(slopes: Array, price_step: Array, bid_step: Array) -> Array:
    """The update of each Hᵢ⁻¹, skipped where the step shows no positive curvature."""
    agreement = row_dots(price_step, bid_step)
    usable = agreement > 1e-6 * norm(price_step, axis=1) * norm(bid_step, axis=1)
    weight = ratio(usable * 1.0, agreement)[:, None, None]
    turn = np.eye(3) - weight * bid_step[:, :, None] * price_step[:, None, :]
    updated: Array = turn @ slopes @ turn.mT + weight * bid_step[:, :, None] * bid_step[:, None, :]
    return updated
