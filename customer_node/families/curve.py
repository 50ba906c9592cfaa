"""Curve contracts: the customer's own supply curve, followed at each slot's price."""

from typing import Any

import numpy as np

from customer_node.costs import Cost
from customer_node.costs.fleet import FleetCosts
from customer_node.costs.supply import Ladder
from customer_node.families.base import Response, Summary
from protocol import messages as m
from protocol.curves import Points, kw_on, points_of
from protocol.terms import Array

SHOWN_POINTS = 9


class CustomerCurves:
    """A customer's side of curves: it bids its supply curve, and responds to the cleared price."""

    format, has_curves = 2, True
    pay = "Each kWh is paid at the price of its moment, so the sum will vary."
    reveals = "your curve, which shows your cost and your limit"

    def obstacle(self, cost: Cost) -> None:
        return None

    def bidding(self, costs: FleetCosts, briefing: m.Briefing) -> "_CurveBidding":
        return _CurveBidding(costs)

    def response(self, terms: list[float]) -> Response:
        points = points_of(terms)
        return lambda mismatch_kw, error_kw, price: kw_on(points, price)

    def summary(self, contracts: list[dict[str, Any]]) -> Summary:
        rows = [
            [contract["id"], *(f"{value:.4g}" for value in point)]
            for contract in contracts
            for point in _outline(contract["curve"])
        ]
        rule = "cut load by your curve's kW at that slot's price, and be paid that price"
        note = "A curve is straight between its points, and flat beyond them."
        if len(rows) < sum(len(contract["curve"]) for contract in contracts):
            note = "These are its main bends only. --out or --json gives the whole curve."
        return Summary(rule, ["id", "price per kWh", "kW"], rows, note)


def _outline(points: Points) -> Points:
    """The ends, the point at zero, and then whichever point the others miss by the most."""
    prices, kw = np.array(points).T
    shown = {0, len(points) - 1, *np.flatnonzero(prices == 0).tolist()}
    while len(shown) < min(SHOWN_POINTS, len(points)):
        at = sorted(shown)
        missed_kw = np.abs(kw - np.interp(prices, prices[at], kw[at]))
        missed_kw[at] = -1
        shown.add(int(missed_kw.argmax()))
    return [points[n] for n in sorted(shown)]


class _CurveBidding:
    def __init__(self, costs: FleetCosts) -> None:
        self._costs, self._stores = costs, costs.stores()

    def answer(self, offer: m.Offer) -> m.Bids:
        table = Ladder(offer.prices, offer.reach_kw).table(self._costs)
        return m.Bids(offer.run, offer.exchange, table, stores=self._stores)

    def at_offered_prices(self, contracts: m.Contracts, offer: m.Offer) -> bool:
        """A curve holds its own prices. The table has each id's expected pay and cost."""
        return len(contracts.prices.T) == 2

    def own_costs_per_hour(self, contracts: m.Contracts) -> Array:
        """Only the LSE knows how often each price comes, so this is the area under the curve."""
        return contracts.prices[:, 1]
