"""Curve contracts: the customer's own supply curve, followed at each slot's price."""

from collections.abc import Mapping
from typing import Any

from customer_node.costs import Cost
from customer_node.costs.supply import Ladder
from customer_node.families.base import Response, Summary
from protocol import messages as m
from protocol.curves import Points, curve_table, kw_on, points_of
from protocol.terms import Array

SHOWN_POINTS = 9


class CurveFamily:
    format = 2

    def bidding(self, costs: Mapping[str, Cost], briefing: m.Briefing) -> "_Bidding":
        return _Bidding([costs[i] for i in briefing.ids])

    def response(self, terms: list[float]) -> Response:
        points = points_of(terms)
        return lambda mismatch_kw, error_kw, price: kw_on(points, price)

    def summary(self, contracts: list[dict[str, Any]]) -> Summary:
        rows = []
        for contract in contracts:
            points, last = contract["curve"], len(contract["curve"]) - 1
            shown = sorted({round(n * last / (SHOWN_POINTS - 1)) for n in range(SHOWN_POINTS)})
            rows += [[contract["id"], *(f"{value:.4g}" for value in points[n])] for n in shown]
        rule = "cut load by your curve's kW at that slot's price, and be paid that price"
        return Summary(rule, ["id", "price per kWh", "kW"], rows)


class _Bidding:
    def __init__(self, costs: list[Cost]) -> None:
        self._costs = costs

    def answer(self, offer: m.Offer) -> m.Bids:
        ladder, curves = Ladder(offer.prices, offer.reach_kw), dict[int, Points]()
        for cost in self._costs:  # many ids may share one function, which is slow to search
            if id(cost) not in curves:
                curves[id(cost)] = ladder.curve(cost)
        return m.Bids(offer.run, offer.exchange, curve_table([curves[id(c)] for c in self._costs]))

    def at_offered_prices(self, contracts: m.Contracts, offer: m.Offer) -> bool:
        """A curve holds its own prices. The table has each id's expected pay and cost."""
        return len(contracts.prices.T) == 2

    def own_costs_per_hour(self, contracts: m.Contracts) -> Array:
        """Only the LSE knows how often each price comes, so this is the area under the curve."""
        return contracts.prices[:, 1]
