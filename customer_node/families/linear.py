"""The paper's contracts: x = α·D + β·δ + γ, at a fixed rate."""

from typing import Any

import numpy as np

from customer_node.costs import Cost
from customer_node.costs.fleet import FleetCosts
from customer_node.costs.store import window_minutes
from customer_node.families.base import Response, Summary
from customer_node.families.linear_bidding import Bidder
from protocol import messages as m
from protocol.terms import TERM_NAMES, Array, response_kw


class CustomerLinearTerms:
    """A customer's side of linear terms: it bids by (13), and responds with α·D + β·δ + γ."""

    format, has_curves = 1, False
    pay = "The rate is fixed by the hour, however much is asked."
    reveals = "your bids, from which it can work out your cost and your limit"

    def obstacle(self, cost: Cost) -> str | None:
        if any(window_minutes(getattr(cost, "available", None))):
            return 'it has hours, and linear terms bind in every slot. It needs terms = "curve"'
        return None

    def bidding(self, costs: FleetCosts, briefing: m.Briefing) -> "_LinearBidding":
        return _LinearBidding(costs, briefing)

    def response(self, terms: list[float]) -> Response:
        return lambda mismatch_kw, error_kw, price: response_kw(terms, mismatch_kw, error_kw)

    def summary(self, contracts: list[dict[str, Any]]) -> Summary:
        rows = [[c["id"], *(f"{c[name]:.6g}" for name in TERM_NAMES)] for c in contracts]
        return Summary("cut load by α·D + β·δ + γ kW", ["id", "α", "β", "γ (kW)"], rows)


class _LinearBidding:
    def __init__(self, costs: FleetCosts, briefing: m.Briefing) -> None:
        self._bidder, self._customers = Bidder(costs, briefing), len(briefing.ids)

    def answer(self, offer: m.Offer) -> m.Bids:
        m.require_shape(self._customers, 3, prices=offer.prices)
        proximal = None
        if offer.anchor is not None:
            proximal = self._bidder.bid(offer.prices, offer.anchor, offer.penalty)
        return m.Bids(offer.run, offer.exchange, self._bidder.bid(offer.prices), proximal)

    def at_offered_prices(self, contracts: m.Contracts, offer: m.Offer) -> bool:
        return contracts.terms.shape[1] == 3 and np.array_equal(contracts.prices, offer.prices)

    def own_costs_per_hour(self, contracts: m.Contracts) -> Array:
        return self._bidder.own_costs_per_hour(contracts.terms)
