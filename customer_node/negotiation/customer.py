"""The customer's side of the negotiation: messages in, messages out, and no I/O.

    no briefing ──Briefing──▶ bidding ──Contracts──▶ agreed ──Receipt──▶ done

`Rejoin` or a new briefing may come at any time, when the LSE has restarted.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from customer_node.costs import Cost, PowerCost
from customer_node.costs.fleet import FleetCosts
from customer_node.costs.store import store_row
from customer_node.families import FAMILIES
from customer_node.families.base import Bidding
from protocol import messages as m
from protocol.errors import InputError, RunError, some
from protocol.families import LINEAR, alike
from protocol.log import log
from protocol.stores import DEVICE
from protocol.terms import Array
from protocol.text import DEFAULT_CURRENCY

FIRST_PING_S = 1.0
RECEIPT_WAIT_S = 10.0
"""How long a customer that holds its contract waits for the LSE's receipt."""


@dataclass(frozen=True, eq=False)
class Agreement:
    """The contracts that a customer has accepted, a row per id."""

    ids: tuple[str, ...]
    status: str
    terms: Array
    prices: Array
    own_costs_per_hour: Array
    limits_kw: tuple[float, ...]
    commitment: float
    family: str = LINEAR
    currency: str = DEFAULT_CURRENCY
    stores: Array | None = None
    """The table of stores, if any id is one."""
    shortfall: tuple[float, ...] = ()
    """The grace and the multiplier. An older LSE tells neither them nor the outlook."""
    outlook: Array | None = None


class Customer:
    """Bids for the ids in `costs`, and accepts their contracts. The costs never leave it."""

    stays = False

    def __init__(
        self,
        costs: Mapping[str, Cost],
        started_ns: int = 0,
        keep: Callable[[Agreement], None] = lambda agreement: None,
        features: tuple[str, ...] = (),
    ) -> None:
        """`keep` is called with the agreement before the LSE is told that it is accepted."""
        self.agreement: Agreement | None = None
        self.done = False
        self.ping_s = FIRST_PING_S
        self._costs, self._keep = FleetCosts.of(costs), keep
        self._bid_with, ids = self._costs, self._costs.ids
        needs_samples = tuple(ids[row] for row in np.flatnonzero(self._costs.quadratic == 0))
        self.hello = m.Hello(started_ns, needs_samples, features=(m.STANDBY, *FAMILIES, *features))
        self._run = ""
        self._ids: tuple[str, ...] = ()
        self._family = LINEAR
        self._bidder: Bidding | None = None
        self._last: tuple[m.Offer, m.Bids] | None = None

    @property
    def linger_s(self) -> float | None:
        return None if self.agreement is None else RECEIPT_WAIT_S

    def tick(self) -> float:
        return math.inf

    def notices(self) -> list[m.Message]:
        return []

    def close(self) -> None:
        """It has nothing running."""

    def prompt(self, busy: bool = False) -> m.Message:
        """What to send on connecting, and after each `ping_s` of silence."""
        return m.Ping(self._run, busy) if self._run or busy else self.hello

    def receive(self, message: m.Message) -> list[m.Message]:
        match message:
            case m.Refusal(reason="closed") if self.agreement:
                self.done = True  # the receipt was lost, and the LSE has moved on to dispatch
            case m.Refusal():
                raise RunError(f"The LSE refused this customer: {message.detail}.")
            case m.Standby():
                self._run = ""
            case m.Rejoin():
                return [self.hello]
            case m.Briefing() if message.run != self._run:
                self._study(message)
            case m.Offer() if message.run == self._run and self._bidder:
                return self._bid(message, self._bidder)
            case m.Contracts() if message.run == self._run and self._bidder:
                return self._accept(message, self._bidder)
            case m.Receipt() if self.agreement:
                self.done = True
        return []

    def _study(self, briefing: m.Briefing) -> None:
        try:
            costs = self._costs.among(briefing.ids)
        except KeyError:
            unknown = some([i for i in briefing.ids if i not in self._costs])
            raise InputError(f"This key speaks for {unknown}. Give a cost for each.") from None
        if briefing.family not in FAMILIES:
            raise RunError(f"The LSE offers {briefing.family[:40]!r} contracts. Upgrade flexpact.")
        self._family, self._last = briefing.family, None
        for row, cost in list(costs.others.items()):
            costs[costs.ids[row]] = _able(costs.ids[row], cost, briefing)
        self._bid_with = costs
        self._bidder = FAMILIES[briefing.family].bidding(self._bid_with, briefing)
        self._run, self._ids, self.ping_s = briefing.run, briefing.ids, briefing.ping_s

    def _bid(self, offer: m.Offer, bidder: Bidding) -> list[m.Message]:
        if self._last is None or offer.exchange > self._last[0].exchange:
            self._last = offer, bidder.answer(offer)
        return [self._last[1]] if offer.exchange == self._last[0].exchange else []

    def _accept(self, contracts: m.Contracts, bidder: Bidding) -> list[m.Message]:
        if self._last is None:
            return []  # meant for an earlier life of this customer; the offer will come again
        offer, bids = self._last
        as_bid = _same(contracts.terms, bids.terms) and _same_devices(contracts.stores, bids.stores)
        if not (as_bid and bidder.at_offered_prices(contracts, offer)):
            raise RunError(
                "The LSE's contract is not this customer's last bid, so it was not accepted. "
                "If you changed the cost after bidding, run again with the cost that you bid with."
            )
        if self.agreement is None:
            agreement = Agreement(
                self._ids,
                contracts.status,
                contracts.terms,
                contracts.prices,
                bidder.own_costs_per_hour(contracts),
                tuple(self._bid_with.columns.limit_kw.tolist()),
                contracts.commitment,
                self._family,
                contracts.currency,
                self._bid_with.stores() if bids.stores is None else contracts.stores,
                contracts.shortfall,
                contracts.outlook,
            )
            self._keep(agreement)
            self.agreement = agreement
        return [m.Acceptance(self._run)]


def _able(i: str, cost: Cost, briefing: m.Briefing) -> Cost:
    """A store bids nothing for a contract that it could not keep."""
    if store_row(cost) is None:
        return cost
    obstacle = FAMILIES[briefing.family].obstacle(cost)
    if not briefing.slot_minutes:
        obstacle = "the LSE's flexpact is too old to plan for stores. Ask the operator to upgrade"
    if obstacle:
        log.warning(f"The store {i!r} bids nothing: {obstacle}.")
    return PowerCost(1.0, limit_kw=0) if obstacle else cost


def _same_devices(planned: Array | None, bid: Array | None) -> bool:
    if planned is None or bid is None:
        return planned is bid
    return np.array_equal(planned[:, : len(DEVICE)], bid)


def _same(terms: Array, bid: Array) -> bool:
    """Equal but for rounding: a bid that is made again on another processor may differ by that."""
    terms, bid = alike(terms, bid)
    if np.array_equal(terms, bid):
        return True
    return len(terms) == len(bid) and bool(
        (np.abs(terms - bid) <= 1e-9 * np.abs(bid).max(axis=1, keepdims=True)).all()
    )
