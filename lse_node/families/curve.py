"""Curve contracts: x = S(p), at the price p that clears (6), and paid p·x."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from lse_node.families.base import LocalPrice, Method, Position, States
from lse_node.history import History
from lse_node.negotiation.curve_rounds import REACH_PEAKS, CurveRounds, curve_reach_kw
from lse_node.problem import burdens
from lse_node.problem.balancing import Balancing
from lse_node.problem.feeders import Feeders
from lse_node.problem.market import Cleared, Offers, clear, prices_beyond_cap
from lse_node.problem.price_cap import price_cap, with_price_cap
from lse_node.problem.program import Program
from lse_node.problem.spot import Spot
from lse_node.problem.store_market import StoreFleet, StoreRun
from lse_node.problem.supply_range import SupplyRange
from lse_node.records.outcome import Outcome, Settings
from lse_node.records.portfolio import Portfolio
from lse_node.records.slots import Row
from protocol import curves
from protocol.errors import InputError
from protocol.stores import Stores, StoreStates, clock_minutes
from protocol.terms import Array, Mask

DRAWN_POINTS = 201
AT_CAP = 1e-6
"""A price within this share of the cap is at it."""


class CurveFamily:
    """Supply curves, cleared at a price in each slot."""

    bytes_per_id = 64 + curves.BYTES_PER_CURVE
    overload_remedy = (
        "The customers there do all that they will within the price cap. Enrol more, reinforce "
        "it, or raise price_cap."
    )
    unsettled_remedy = ""

    def check(self, program: Program, method: Method, settings: Settings) -> None:
        if program.uncertainty == "box":
            raise InputError(
                'Curves have no use for uncertainty = "box", since their capacity holds for any '
                'mismatch that they cover. Use "observed", or linear terms.'
            )
        given = {
            "method": method != "auto",
            "tolerance": settings.tolerance is not None,
            "step": settings.step is not None,
        }
        if option := next(filter(given.get, given), None):
            raise InputError(
                f"A {option} is for linear terms, and curves have none. Drop it; the gap sets how "
                "fine they are."
            )

    def method_name(self, method: Method) -> str:
        return "ladder"

    def bargaining(
        self, history: History, program: Program, method: Method, settings: Settings
    ) -> CurveRounds:
        return CurveRounds(history, program, settings)

    def follow(
        self,
        history: History,
        program: Program,
        terms: Array,
        capacity_kw: float,
        plan: Outcome | None = None,
    ) -> "_CurveTrajectory":
        program = with_price_cap(program, history)
        offers, balancing = Offers(terms), Balancing.of(history, program)
        if plan is None or plan.stores is None:
            return _CurveTrajectory(history, program, offers, clear(offers, balancing, capacity_kw))
        stores = Stores.of(plan.stores, history.slot_minutes)
        fleet = StoreFleet.of(offers, stores, curve_reach_kw(history))
        minutes, past = clock_minutes(history.times), slice(len(history.planning.times))
        run = plan.store_run or StoreRun(fleet, balancing.during(past), minutes[past], capacity_kw)
        return _StoreTrajectory(
            history, program, offers, StoreRun(fleet, balancing, minutes, capacity_kw, run)
        )

    def positions(self, portfolio: Portfolio) -> "_CurvePositions":
        return _CurvePositions(portfolio)

    def remedy(self, program: Program) -> str:
        return "The mismatch went beyond all that the curves cover within the price cap."


class _CurveTrajectory:
    def __init__(
        self, history: History, program: Program, offers: Offers, cleared: Cleared
    ) -> None:
        self._history, self._program, self._offers, self._cleared = (
            history,
            program,
            offers,
            cleared,
        )
        self.leftover_kw, self._cap = cleared.leftover_kw, price_cap(program, history)

    @cached_property
    def _zone_of(self) -> Array:
        zones = np.zeros(len(self._offers.table), dtype=int)
        for number, zone in enumerate(self._cleared.zones):
            zones[zone.rows] = number
        return zones

    def responses_kw(self, rows: slice, slots: slice = slice(None)) -> Array:
        zones = [self._cleared.zones[number] for number in self._zone_of[rows]]
        own = zip(zones, *curves.unpacked(self._offers.table[rows]), strict=True)
        return np.array([np.interp(zone.prices[slots], prices, kw) for zone, prices, kw in own]).T

    def burdens(self, slots: slice, least_kw: float) -> Array:
        figures = partial(burdens.of_curves, least_kw=least_kw)
        return self._of_each(figures, slots, len(burdens.BURDENS))

    def moments(self) -> Array:
        planning = slice(len(self._history.planning.times))
        return self._of_each(burdens.moments_of_curves, planning, 2, 2)

    def _of_each(
        self, figures: Callable[[Array, Array], Array], slots: slice, *shape: int
    ) -> Array:
        """Each customer's figures, from its curve and its zone's prices in these slots."""
        table = self._offers.table
        found = np.zeros((*shape, len(table)))
        for zone in self._cleared.zones:
            for rows in curves.in_blocks(zone.rows, table):
                found[..., rows] = figures(table[rows], zone.prices[slots])
        return found

    def quadratic_costs_per_hour(self, weights: Array) -> Array:
        """A quadratic cost's curve is exact, and so is the cost that it implies."""
        planning = slice(len(self._history.planning.times))
        return self._cleared.means_per_hour(self._offers.table, planning)[:, 1]

    def pay_per_hour(self, rates_per_hour: Array, slots: slice) -> tuple[Array, Array]:
        zones = self._cleared.zones
        by_slot = np.sum([z.prices[slots] * z.supply.kw_at(z.prices[slots]) for z in zones], axis=0)
        return self._cleared.means_per_hour(self._offers.table, slots)[:, 0], by_slot

    def local_prices(self) -> dict[int, LocalPrice]:
        forced = self._forced_capacity_costs()
        return {
            z.element: LocalPrice(z.prices, z.premium, forced.get(z.element, 0.0))
            for z in self._cleared.zones[1:]
            if z.premium is not None
        }

    def _forced_capacity_costs(self) -> dict[int, float]:
        """Where limits force more capacity than would pay, its net cost shows in no price."""
        past, offers, capacity_kw = self._history.planning, self._offers, self._cleared.capacity_kw
        if (loading := past.loading) is None:
            return {}
        if not (
            forcing := SupplyRange(loading, offers.reach_kw(self._cap)).forcing(
                past.mismatch_kw, capacity_kw
            )
        ):
            return {}
        watched = np.array([zone.element for zone in self._cleared.zones[1:]], dtype=np.intp)
        spot = Spot(
            Feeders(loading, watched, offers.total, self._cap), Balancing.of(past, self._program)
        )
        return dict.fromkeys(forcing, max(0.0, -spot.net_gain(capacity_kw)))

    def _covered_kw(self) -> list[float]:
        """The lowest and highest D that the capacity holds for, at the flows of any slot."""
        capacity_kw = self._cleared.capacity_kw
        low_kw, high_kw = self._offers.whole.reach_kw(self._cap).tolist()
        if loading := self._history.loading:
            lows_kw, highs_kw = SupplyRange(loading, self._offers.reach_kw(self._cap)).kw
            low_kw, high_kw = float(lows_kw.max()), float(highs_kw.min())
        return [low_kw - capacity_kw, high_kw + capacity_kw]

    def _forgone(self) -> Mask:
        """A price stays below the cap if the next offer is beyond it. The plan is still changed."""
        balancing = Balancing.of(self._history.planning, self._program)
        return prices_beyond_cap(self._offers, balancing, self._cleared) > 0

    def _capped_slots(self) -> dict[str, int]:
        capped = self._cleared.highest_prices >= (1 - AT_CAP) * self._cap
        planned = len(self._history.planning.times)
        capped[:planned] |= self._forgone()
        return {"planning": int(capped[:planned].sum()), "held_out": int(capped[planned:].sum())}

    def details(self) -> dict[str, Any]:
        supply = self._offers.whole
        details: dict[str, Any] = {
            "covered_kw": self._covered_kw(),
            "capped_slots": self._capped_slots(),
            "fleet_curve": np.column_stack([supply.rungs, supply.kw]).tolist(),
        }
        if not self._history.prices:  # with them, the price does not follow from D
            details["price_by_mismatch"] = self._price_by_mismatch()
        return details

    def _price_by_mismatch(self) -> Any:
        supply, capacity_kw = self._offers.whole, self._cleared.capacity_kw
        low_kw, high_kw = supply.reach_kw(self._cap)  # drawn as if no feeder were full
        whole_kw = np.linspace(low_kw - capacity_kw, high_kw + capacity_kw, DRAWN_POINTS)
        # The curves may reach so far that none of those points lies among the history's.
        near_kw = np.linspace(-1.25, 1.25, DRAWN_POINTS) * np.abs(self._history.mismatch_kw).max()
        mismatch_kw = np.union1d(whole_kw, near_kw.clip(whole_kw[0], whole_kw[-1]))
        prices = (
            clear(self._offers, Balancing.at(mismatch_kw, self._program), capacity_kw)
            .zones[0]
            .prices
        )
        return np.column_stack([mismatch_kw, prices]).tolist()


class _StoreTrajectory(_CurveTrajectory):
    """The plain customers follow the prices of a run in order, and the stores are added."""

    def __init__(self, history: History, program: Program, every: Offers, run: StoreRun) -> None:
        super().__init__(history, program, run.fleet.plain, run.cleared)
        self._every, self._run, self._stores = every, run, run.fleet.stores

    def responses_kw(self, rows: slice, slots: slice = slice(None)) -> Array:
        x_kw, (first, end, _) = (
            super().responses_kw(rows, slots),
            rows.indices(len(self._every.table)),
        )
        among = slice(*np.searchsorted(self._stores.rows, [first, end]))
        x_kw[:, self._stores.rows[among] - first] = self._run.x_kw[slots, among]
        return x_kw

    def burdens(self, slots: slice, least_kw: float) -> Array:
        found = super().burdens(slots, least_kw)
        found[:, self._stores.rows] = burdens.of_responses(self._run.x_kw[slots], least_kw)
        return found

    def pay_per_hour(self, rates_per_hour: Array, slots: slice) -> tuple[Array, Array]:
        by_customer, by_slot = super().pay_per_hour(rates_per_hour, slots)
        pay = self._run.pay_per_hour[slots]
        by_customer[self._stores.rows] = pay.mean(axis=0)
        return by_customer, by_slot + pay.sum(axis=1)

    def _forced_capacity_costs(self) -> dict[int, float]:
        return {}

    def _forgone(self) -> Mask:
        """Only a second plan could tell."""
        return np.zeros(len(self._history.planning.times), dtype=bool)

    def details(self) -> dict[str, Any]:
        """Only the others are sure to be there, and a store with hours may have to recharge."""
        stores, supply = self._stores, self._every.whole
        forced_kw = float(stores.columns["limit_kw"] @ stores.has_hours)
        low_kw, high_kw = self._covered_kw()
        return {
            "covered_kw": [low_kw, high_kw - forced_kw],
            "capped_slots": self._capped_slots(),
            "fleet_curve": np.column_stack([supply.rungs, supply.kw]).tolist(),
        }


class _CurvePositions:
    needs_errors = False

    def __init__(self, portfolio: Portfolio) -> None:
        self.standing: Array | None = portfolio.terms
        self._portfolio, self._curves = portfolio, Offers(portfolio.terms)
        self._enrolled = portfolio.period.signed

    def offers(self, curves: Offers, states: States, row: Row) -> Offers:
        if (table := self._portfolio.stores) is None:
            return curves
        stores = Stores.of(table, row.minutes)
        said = np.array([states.get(place, [0.0, 0.0, 0.0]) for place in stores.rows.tolist()]).T
        reach_kw = REACH_PEAKS * max(self._portfolio.period.peak_kw, self._portfolio.span_kw)
        return StoreFleet.of(curves, stores, reach_kw).offers(stores.believed(StoreStates(*said)))

    def at(self, row: Row, enrolled: Mask, states: States) -> Position:
        portfolio = self._portfolio
        if enrolled is not self._enrolled:
            self._enrolled, self._curves = enrolled, Offers(portfolio.terms * enrolled[:, None])
        offers = self.offers(self._curves, states, row)
        prices = clear(offers, portfolio.balancing(row), portfolio.period.capacity_kw).prices_in(0)
        return Position(offers.kw_at(prices), prices)
