"""The messages. `docs/reference/protocol.md` says when each is sent.

Two rules make any message safe to lose, delay or repeat:

- `run` names one life of the LSE's process, and `exchange` counts offers within it. Whatever
  carries an old tag is ignored.
- A customer that hears nothing pings, and the LSE answers with whatever that customer lacks.

Tables have one row per id, in the order of the briefing.
"""

from dataclasses import dataclass
from typing import dataclass_transform

from protocol.errors import MessageError
from protocol.families import LINEAR
from protocol.outlook import COLUMNS as OUTLOOK_COLUMNS
from protocol.stores import COLUMNS, DEVICE, store_fault
from protocol.terms import Array
from protocol.text import DEFAULT_CURRENCY, is_currency

VERSION = 1
STANDBY, LIVE, TRADE, OUTLOOK = "standby", "live", "trade", "outlook"
"""Features: it understands `Standby`; it stays on between periods, and ends its own set-points;
it wants to trade; it wants an outlook with its contracts. A family's name is a feature too."""


class Message:
    """Base of everything that travels."""


KINDS: dict[str, type[Message]] = {}


@dataclass_transform(frozen_default=True, eq_default=False)
def message(kind: type[Message]) -> type[Message]:
    """Make a frozen dataclass, and register it under its name on the wire."""
    KINDS[kind.__name__.lower()] = dataclass(frozen=True, eq=False)(kind)
    return kind


def require_shape(rows: int, columns: int, **tables: Array | None) -> None:
    """Refuse any table that is present and has another shape."""
    for name, table in tables.items():
        if table is not None and table.shape != (rows, columns):
            raise MessageError(f"{name} must have {rows} rows of {columns} numbers")


def _require_stores(table: Array | None, rows: int, columns: int) -> None:
    require_shape(rows, columns, stores=table)
    if table is not None and (fault := store_fault(table)):
        raise MessageError(f"a store {fault}")


@message
class Hello(Message):
    """A customer asks to take part. Its key says which ids it speaks for."""

    started_ns: int
    needs_samples: tuple[str, ...] = ()
    terms: Array | None = None
    """The contracts that it already holds, if it has come to operate them."""
    ids: tuple[str, ...] = ()
    """Whose those contracts are."""
    features: tuple[str, ...] = ()
    """What it can do beyond the first release. The LSE sends it nothing that it lacks."""
    has_cost: bool = True
    mark: str = ""
    """The latest that the LSE gave it, by which an LSE finds that its ledger has gone back."""
    clock_s: float = 0.0
    """Here and elsewhere, the sender's clock in seconds since 1970, or 0 if it does not say."""
    stores: Array | None = None
    """Those of the curves that it holds. Two periods may differ only in their plan for these."""

    def __post_init__(self) -> None:
        require_shape(len(self.ids), len(COLUMNS), stores=self.stores)


@message
class Briefing(Message):
    """The LSE gives a customer the statistics of D and of that customer's own errors."""

    run: str
    ids: tuple[str, ...]
    ping_s: float
    mismatch_mean_kw: float
    mismatch_spread_kw: float
    moments_kw: Array
    sampled: tuple[str, ...] = ()
    samples_kw: Array | None = None
    """A row per planning slot: D, then δ for each id in `sampled`."""
    family: str = LINEAR
    slot_minutes: float = 0.0
    """Only an LSE that can plan for stores of energy says it."""

    def __post_init__(self) -> None:
        require_shape(len(self.ids), 3, moments_kw=self.moments_kw)
        slots = 0 if self.samples_kw is None else len(self.samples_kw)
        require_shape(slots, 1 + len(self.sampled), samples_kw=self.samples_kw)
        if self.ping_s <= 0 or self.slot_minutes < 0 or (self.sampled and not slots):
            raise MessageError("a briefing needs a positive ping_s and the samples that it lists")


@message
class Offer(Message):
    """Prices: (π, λ, μ) for each id, or one ladder for all.

    With an anchor and a penalty it asks for a proximal bid as well.
    """

    run: str
    exchange: int
    prices: Array
    anchor: Array | None = None
    penalty: Array | None = None
    """A 3×3 matrix per id, row by row, in the coordinates of `Basis`."""
    reach_kw: float = 0.0
    """No curve need go beyond this, in either direction."""

    def __post_init__(self) -> None:
        require_shape(len(self.prices), 3, anchor=self.anchor)
        require_shape(len(self.prices), 9, penalty=self.penalty)
        if (self.anchor is None) != (self.penalty is None):
            raise MessageError("an anchor and a penalty come together")


@message
class Bids(Message):
    """Terms (u, v, w), or curves, that answer an offer."""

    run: str
    exchange: int
    terms: Array
    proximal: Array | None = None
    stores: Array | None = None
    """With curves, the device of each id that is a store."""

    def __post_init__(self) -> None:
        _require_stores(self.stores, len(self.terms), len(DEVICE))
        require_shape(len(self.terms), 3, proximal=self.proximal)


@message
class Contracts(Message):
    """The last bids and their prices, now binding."""

    run: str
    status: str
    terms: Array
    prices: Array
    commitment: float = 1.0
    currency: str = DEFAULT_CURRENCY
    stores: Array | None = None
    """The devices that were bid, and the plan for each."""
    shortfall: tuple[float, ...] = ()
    """The grace and the multiplier."""
    outlook: Array | None = None

    def __post_init__(self) -> None:
        require_shape(len(self.terms), len(OUTLOOK_COLUMNS), outlook=self.outlook)
        if len(self.shortfall) not in (0, 2):
            raise MessageError("a shortfall is a grace and a multiplier")
        _require_stores(self.stores, len(self.terms), len(COLUMNS))
        require_shape(len(self.terms), self.prices.shape[1], prices=self.prices)
        if not 0 <= self.commitment <= 1:
            raise MessageError("a commitment is from 0 to 1")
        if not is_currency(self.currency):
            raise MessageError("a currency is a short label")


@message
class Acceptance(Message):
    """The customer holds its contracts."""

    run: str


@message
class Receipt(Message):
    """The LSE has recorded the acceptance, so the customer may leave."""

    run: str


@message
class Duty(Message):
    """The LSE is dispatching, and holds the same contracts as this customer."""

    run: str
    ping_s: float
    ladder: Array | None = None
    """The prices at which to offer, if this customer is to trade."""
    reach_kw: float = 0.0
    deadline_s: float = 0.0
    """How long after a signal it awaits the delivery. The first release does not say."""
    clock_s: float = 0.0
    """Only a live LSE that takes corrections says it."""
    mark: str = ""
    takes_absence: bool = False

    def __post_init__(self) -> None:
        if self.ping_s <= 0 or self.deadline_s < 0:
            raise MessageError("a duty needs a positive ping_s, and no negative deadline_s")


@message
class Signal(Message):
    """One slot's D, and δ for each id. These are plain numbers, which are quicker than a table."""

    run: str
    slot: int
    time: str
    mismatch_kw: float
    errors_kw: tuple[float, ...]
    until: str = ""
    """When a live slot ends, in ISO 8601 with an offset. A replay's has no end."""
    left: tuple[str, ...] = ()
    """Those of its ids that are no longer under contract with this key."""
    order_follows: bool = False
    """The customer is to say what it has available, and to act only on the order."""
    minutes: float = 0.0
    """How long the slot is, which a store must know."""
    clock_s: float = 0.0
    mark: str = ""


@message
class Availability(Message):
    """Which ids skip this slot, the curves of those that trade, and the states of the stores."""

    run: str
    slot: int
    skipped: tuple[str, ...] = ()
    trading: tuple[str, ...] = ()
    offers: Array | None = None
    storing: tuple[str, ...] = ()
    states: Array | None = None
    """For each id in `storing`: its level in kWh, and the lowest and highest kW that it can do."""
    paused: tuple[str, ...] = ()
    """They take no part in this slot. For an older LSE's sake they are also `skipped`."""

    def __post_init__(self) -> None:
        require_shape(len(self.storing), 3, states=self.states)
        if self.storing and self.states is None:
            raise MessageError("each id that stores needs its state")
        if len(self.trading) != (0 if self.offers is None else len(self.offers)):
            raise MessageError("each id that trades needs one offer")


@message
class Order(Message):
    """The price that cleared, for each id. Each delivers what its offer or its curve has there."""

    run: str
    slot: int
    prices: tuple[float, ...]


@message
class Delivery(Message):
    """What each id delivered in a slot, and which of them chose to skip it."""

    run: str
    slot: int
    delivered_kw: tuple[float, ...]
    skipped: tuple[str, ...] = ()
    silent: tuple[str, ...] = ()
    """Those whose devices have not reported. They keep their places in the numbers, as zeros."""
    ran_s: float = 0.0
    """For how long a live order is to run. At 0, that is all that was left of the slot."""
    paused: tuple[str, ...] = ()


@message
class Correction(Message):
    """What has turned out otherwise since the delivery for a live slot. The LSE sends it back."""

    run: str
    time: str
    revision: int
    """Of two corrections of one slot, the higher holds."""
    stopped: tuple[str, ...] = ()
    ran_s: tuple[float, ...] = ()
    """For each id in `stopped`, how long its order ran."""
    reported: tuple[str, ...] = ()
    delivered_kw: tuple[float, ...] = ()
    """For each id in `reported`, the mean power while its order ran."""
    paused: tuple[str, ...] = ()
    """Those in `stopped` that paused or left, and so do not answer for the rest of the slot."""

    def __post_init__(self) -> None:
        if (len(self.stopped), len(self.reported)) != (len(self.ran_s), len(self.delivered_kw)):
            raise MessageError("each id in a correction needs one number")


@message
class Absence(Message):
    """All of a key's ids that are paused, or that leave for good. The LSE sends it back.

    It needs no hello, so a customer that is not running can send it too.
    """

    revision: int
    """The highest holds."""
    paused: tuple[str, ...] = ()
    until_s: tuple[float, ...] = ()
    """For each id in `paused`, when it resumes, in seconds since 1970."""
    leaving: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if len(self.paused) != len(self.until_s) or not 0 <= self.revision < 2**63:
            raise MessageError("an absence needs a time for each id that pauses, and a revision")


@message
class Pause(Message):
    """The LSE's feed has ended. Another may follow, under the same contracts."""

    run: str
    mark: str = ""


@message
class Ping(Message):
    """The customer is alive. Unless it is busy with an answer, it asks for what it has missed."""

    run: str
    busy: bool = False
    clock_s: float = 0.0


@message
class Pong(Message):
    """The LSE is alive and wants nothing yet."""

    clock_s: float = 0.0
    mark: str = ""
    next_time: str = ""
    """The start of a slot that is about to be signalled."""


@message
class Rejoin(Message):
    """The LSE does not know this connection: say hello."""


@message
class Standby(Message):
    """The LSE has nothing for this customer in this period, and may have in the next."""

    detail: str


@message
class Refusal(Message):
    """The LSE will not deal with this connection."""

    reason: str
    detail: str
