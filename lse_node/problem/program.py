"""The LSE's own costs, and the kind of contract that it offers."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any, Self

from lse_node.history import History
from lse_node.history.prices import Prices
from protocol.assumed import Assumed, AssumedText
from protocol.errors import InputError, suggestion
from protocol.terms import HOURS_PER_MONTH
from protocol.text import DEFAULT_CURRENCY, is_currency

CHOICES = {"uncertainty": ("observed", "box"), "terms": ("full", "global", "curve")}
_CAPACITY_PRICE, _MISMATCH_COST = Assumed(10), Assumed(0.1 / 12)
_FULL_TERMS = AssumedText("full")


@dataclass(frozen=True)
class Program:
    """The LSE's costs and rules, as in the [lse] table of a case. The methods give $ per hour."""

    capacity_price: float = _CAPACITY_PRICE
    """$ per kW-month."""
    mismatch_cost: float = _MISMATCH_COST
    """C_g(Δ) = mismatch_cost·|Δ|^mismatch_power, in $ per hour. The default is the paper's."""
    capacity_price_quadratic: float = 0.0
    """$ per kW²-month."""
    mismatch_power: float = 2.0
    uncertainty: str = "observed"
    """The errors that capacity must cover: the planning slots, or the "box" around them."""
    terms: str = _FULL_TERMS
    """Or "global", which holds β at 0, or "curve" for supply curves."""
    commitment: float = 1.0
    """ρ of LIN+(ρ): in operation a customer may skip up to 1 − ρ of the slots."""
    grace: float = 0.05
    """The share of the ordered energy that may be missing before pay falls."""
    multiplier: float = 3.0
    """Beyond the grace, pay falls by this many points for each point that is missing."""
    delay_slots: int = 0
    """How many slots after its time a mismatch reaches the customers."""
    currency: str = DEFAULT_CURRENCY
    """A label for every amount. Nothing is converted."""
    margin: float = 0.0
    """With prices, the share of a response's expected worth that the LSE keeps."""
    passive_balancing: bool = False
    """With prices, whether a clearing may leave a leftover that is not between zero and D."""
    price_cap: float | None = None
    """Per kWh: the largest size of any price that clears. By default the LSE's own costs set it."""

    def __post_init__(self) -> None:
        for name in ("capacity_price", "mismatch_cost", "capacity_price_quadratic", "multiplier"):
            if not 0 <= (value := getattr(self, name)) < math.inf:
                raise InputError(f"{name} is {value:g}; give a finite number, 0 or more.")
        if not 1 < self.mismatch_power <= 10:
            raise InputError(f"mismatch_power is {self.mismatch_power:g}; give above 1, up to 10.")
        for name in ("commitment", "grace"):
            if not 0 <= (value := getattr(self, name)) <= 1:
                raise InputError(f"{name} is {value:g}; give a share from 0 to 1.")
        self._check_market()
        self._check_delay()
        if not is_currency(self.currency):
            raise InputError(f'currency is {self.currency!r}; give a short label, such as "CHF".')
        for name, known in CHOICES.items():
            if (choice := getattr(self, name)) not in known:
                raise InputError(f"{name} cannot be {choice!r}. {suggestion(choice, known)}")

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        """A setting that is newer than what was stored takes its default."""
        return cls(**{f.name: stored[f.name] for f in fields(cls) if f.name in stored})

    def _check_market(self) -> None:
        if not 0 <= self.margin < 1:
            raise InputError(
                f"margin is {self.margin:g}; give a share from 0 to just under 1, such as 0.2."
            )
        if self.price_cap is not None and not 0 < self.price_cap < math.inf:
            raise InputError(
                f"price_cap is {self.price_cap:g}; give a finite price per kWh above 0, or drop it."
            )
        if not isinstance(self.passive_balancing, bool):
            raise InputError(
                f"passive_balancing is {self.passive_balancing!r}; give true or false."
            )

    def _check_delay(self) -> None:
        if type(self.delay_slots) is not int or self.delay_slots < 0:
            raise InputError(
                f"delay_slots is {self.delay_slots!r}; give a whole number, 0 or more."
            )
        if self.delay_slots and (self.uncertainty == "box" or self.terms == "curve"):
            other = 'uncertainty = "box"' if self.uncertainty == "box" else 'terms = "curve"'
            raise InputError(
                f'delay_slots does not go with {other}. It needs linear terms and "observed".'
            )

    @property
    def assumed(self) -> tuple[str, ...]:
        """The prices that nobody gave."""
        names = ("mismatch_cost", "capacity_price")
        return tuple(name for name in names if isinstance(getattr(self, name), Assumed))

    @property
    def terms_are_assumed(self) -> bool:
        return isinstance(self.terms, AssumedText)

    def suited_to(self, history: History) -> Self:
        """The defaults follow the history: with no meters, terms are global."""
        program = self._with_prices(history.prices)
        if self.terms_are_assumed:
            return replace(program, terms=_FULL_TERMS if history.metered else AssumedText("global"))
        return program

    def check_meters(self, history: History) -> None:
        """Refuse what the history's total alone cannot serve."""
        if self.terms == "full":
            history.require_meters('terms = "full"', 'Use "global" or "curve"')
        if self.uncertainty == "box":
            history.require_meters('uncertainty = "box"', 'Use "observed"')

    def _with_prices(self, prices: Prices | None) -> Self:
        """Market prices take the place of the paper's defaults, and bring their own currency."""
        if prices is None:
            if self.margin:
                raise InputError(
                    "margin is a share of market prices, and this case has none. Give prices, or "
                    "drop it."
                )
            return self
        named = prices.currency if self.currency == DEFAULT_CURRENCY else None
        changes: dict[str, Any] = dict.fromkeys(self.assumed, 0.0)
        return replace(self, currency=named or self.currency, **changes)

    @property
    def capacity_is_free(self) -> bool:
        return not (self.capacity_price or self.capacity_price_quadratic)

    def capacity_cost(self, capacity_kw: float) -> float:
        monthly = (self.capacity_price + self.capacity_price_quadratic * capacity_kw) * capacity_kw
        return monthly / HOURS_PER_MONTH

    def capacity_slope(self, capacity_kw: float) -> float:
        monthly = self.capacity_price + 2 * self.capacity_price_quadratic * capacity_kw
        return monthly / HOURS_PER_MONTH

    def capacity_conjugate(self, price: float) -> float:
        """The largest value of price·κ − capacity_cost(κ), at a price that the slope reaches."""
        if not self.capacity_price_quadratic:
            return 0.0
        excess = max(0.0, price - self.capacity_slope(0))
        return excess**2 * HOURS_PER_MONTH / (4 * self.capacity_price_quadratic)


def refuse_with_delay(program: Program, option: str, most_slots: int = 0) -> None:
    if program.delay_slots > most_slots:
        raise InputError(
            f"{option} does not go with delay_slots = {program.delay_slots}, since it needs a "
            "slot's mismatch sooner than that. Drop one of the two."
        )
