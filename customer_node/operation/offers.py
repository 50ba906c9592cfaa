"""What a customer's response costs in one slot, and how much of it there is."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real

from customer_node.costs import Cost, FunctionCost, PowerCost
from protocol.errors import InputError

_NUMBER = (float, Real)
"""The first is far quicker to check."""


@dataclass(frozen=True)
class SlotOffer:
    """What one customer has to offer in one slot."""

    cost: float | None = None
    """It replaces a `PowerCost`'s `cost`, and multiplies a function. None keeps the usual cost.

    So does zero or less, which would offer without bound. For skipping it still ranks as cheap.
    """
    cut_kw: float = math.inf
    raise_kw: float = math.inf
    stored_kwh: float | None = None
    """What a store holds as the slot begins, from 0 to its `energy_kwh`. It overrides the count."""
    undated: bool = field(default=False, kw_only=True)
    """`stored_kwh` may be of any age, so it serves only to start a count."""

    def __post_init__(self) -> None:
        if not all(isinstance(kw, _NUMBER) and kw >= 0 for kw in (self.cut_kw, self.raise_kw)):
            raise InputError("An offer's cut_kw and raise_kw are sizes. Give 0 or more.")
        if (kwh := self.stored_kwh) is not None and not (
            isinstance(kwh, _NUMBER) and 0 <= kwh < math.inf
        ):
            raise InputError(f"An offer's stored_kwh is {kwh!r}. Give a finite number, 0 or more.")
        if self.cost is not None and not (
            isinstance(self.cost, _NUMBER) and math.isfinite(self.cost)
        ):
            raise InputError(f"An offer's cost is {self.cost!r}. Give a finite number.")

    def over(self, scheduled: "SlotOffer") -> "SlotOffer":
        """A device's offer, with the scheduled cost if it names none, and the tighter bounds."""
        reading = scheduled if self.stored_kwh is None else self
        return replace(
            self,
            cost=scheduled.cost if self.cost is None else self.cost,
            cut_kw=min(self.cut_kw, scheduled.cut_kw),
            raise_kw=min(self.raise_kw, scheduled.raise_kw),
            stored_kwh=reading.stored_kwh,
            undated=reading.undated,
        )

    def priced(self, usual: Cost | None) -> Cost | None:
        """The cost in this slot, if there is one. With no usual cost it is cost·x²."""
        if (weight := self.cost) is None or weight <= 0:
            return usual
        if usual is None:
            return PowerCost(weight)
        if isinstance(usual, PowerCost):  # `replace` would take as long as the curve itself
            return PowerCost(
                weight, usual.increase_factor, usual.power, usual.limit_kw, usual.cost_per_kwh
            )
        return FunctionCost(lambda x_kw: weight * usual(x_kw), usual.limit_kw)


def usual_weight(usual: Cost) -> float:
    """The `SlotOffer.cost` that leaves this cost as it is."""
    return usual.cost if isinstance(usual, PowerCost) else 1.0


SlotOffers = Callable[[str, tuple[str, ...]], Sequence[SlotOffer] | None]
"""From a slot's time and some ids to what each has to offer, or None if that is not known."""


def at_costs(costs: Callable[[str, tuple[str, ...]], Sequence[float | None] | None]) -> SlotOffers:
    """Offers that state a cost and no bounds."""

    def offers(time: str, ids: tuple[str, ...]) -> list[SlotOffer] | None:
        found = costs(time, ids)
        return None if found is None else [SlotOffer(cost) for cost in found]

    return offers
