"""What a customer's response costs in one slot, and how much of it there is."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from customer_node.costs import Cost, FunctionCost, PowerCost
from protocol.errors import InputError


@dataclass(frozen=True)
class SlotOffer:
    """What one customer has to offer in one slot."""

    cost: float | None = None
    """It replaces a `PowerCost`'s `cost`, and multiplies a function. None keeps the usual cost."""
    cut_kw: float = math.inf
    raise_kw: float = math.inf

    def __post_init__(self) -> None:
        if not (self.cut_kw >= 0 and self.raise_kw >= 0):
            raise InputError("An offer's cut_kw and raise_kw are sizes. Give 0 or more.")
        if self.cost is not None and not math.isfinite(self.cost):
            raise InputError(f"An offer's cost is {self.cost}. Give a finite number.")

    def priced(self, usual: Cost | None) -> Cost | None:
        """The cost in this slot, if there is one. With no usual cost it is cost·x²."""
        if self.cost is None:
            return usual
        weight = max(self.cost, NEXT_TO_NOTHING)
        if usual is None or isinstance(usual, PowerCost):
            return replace(usual or PowerCost(1), cost=weight)
        return FunctionCost(lambda x_kw: weight * usual(x_kw), usual.limit_kw)


NEXT_TO_NOTHING = 1e-12
"""Stands for a cost of zero or less, which has no curve."""
SlotOffers = Callable[[str, tuple[str, ...]], Sequence[SlotOffer] | None]
"""From a slot's time and some ids to what each has to offer, or None if that is not known."""


def at_costs(costs: Callable[[str, tuple[str, ...]], Sequence[float] | None]) -> SlotOffers:
    """Offers that state a cost and no bounds."""

    def offers(time: str, ids: tuple[str, ...]) -> list[SlotOffer] | None:
        found = costs(time, ids)
        return None if found is None else [SlotOffer(cost) for cost in found]

    return offers
