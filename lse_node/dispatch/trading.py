"""What traders are asked for: one ladder for a whole dispatch, and how many kW at most."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from lse_node.families import family_of
from lse_node.negotiation.curve_rounds import REACH_PEAKS
from lse_node.negotiation.ladders import mirrored
from lse_node.problem.balancing import Balancing
from lse_node.problem.market import Cleared
from lse_node.problem.program import Program
from lse_node.records.portfolio import Portfolio
from protocol.curves import BYTES_PER_CURVE
from protocol.terms import Array

RANGE, RUNGS = 1000, 150
"""Each side runs from the usual price over RANGE to the usual price times RANGE."""
PEAK_TO_TYPICAL = 3


@dataclass(frozen=True, eq=False)
class TradingLadder:
    """The prices at which traders may offer, and the most kW that an offer may reach."""

    rung_prices: Array
    reach_kw: float

    @classmethod
    def of(cls, portfolio: Portfolio) -> Self:
        """The usual price is what the contracts pay for a typical mismatch, or the market does."""
        period, program = portfolio.period, portfolio.program
        typical_kw = period.peak_kw / PEAK_TO_TYPICAL or 1.0
        own = Balancing.at(np.array([typical_kw]), program).marginal_cost(typical_kw)
        paid = float(period.rates_per_hour.sum()) / typical_kw
        usual = max(paid, portfolio.typical_spread, own / RANGE) or 1.0
        usual = min(usual, portfolio.price_cap)
        ladder = mirrored(usual * np.geomspace(1 / RANGE, RANGE, RUNGS))
        return cls(ladder, REACH_PEAKS * max(period.peak_kw, portfolio.span_kw))

    @cached_property
    def rungs(self) -> set[float]:
        return set(self.rung_prices.tolist())

    def prices(self, cleared: Cleared, balancing: Balancing) -> Array:
        """Each customer's price, within the ladder and the price cap.

        When the offers run out, any higher price buys the same. It is then at least the LSE's own
        marginal cost, or else a trader could leave its position for free when it is needed most.
        """
        prices, system = cleared.prices_in(0), cleared.zones[0]
        own = float(balancing.leftover_cost.slope(cleared.leftover_kw)[0])
        further = abs(own) > abs(system.prices[0]) and own * system.prices[0] >= 0
        at_own_kw, bought_kw = system.supply.kw_at(np.array([own, system.prices[0]]))
        if further and math.isclose(at_own_kw, bought_kw):
            prices[system.rows] = own
        highest = min(self.rung_prices[-1], balancing.price_cap)
        return np.asarray(np.clip(prices, -highest, highest))


def bytes_per_id(program: Program, trade: bool) -> int:
    """The most that a customer may send for each of its ids."""
    return max(family_of(program).bytes_per_id, trade * BYTES_PER_CURVE)
