"""What a negotiation is asked to do, and what came of it."""

import gc
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from typing import Any, Self

from lse_node.problem.store_market import StoreRun
from protocol.errors import InputError
from protocol.families import LAYOUTS, LINEAR
from protocol.stores import store_records
from protocol.terms import Array


@dataclass(frozen=True)
class Settings:
    """When a negotiation may stop."""

    tolerance: float | None = None
    """ε on the consensus residual. The gap, as a share of the outlay, must be as small."""
    gap: float = 1e-4
    """The share of the LSE's outlay at which ADMM, or a negotiation of curves, may stop."""
    max_rounds: int | None = None
    """This and the tolerance default to the price rule's own."""
    step: float | None = None
    """ζ of (15), for the rules that have one."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"{name} is {value:g}; give a finite number above 0.")


@dataclass(frozen=True)
class Round:
    """One exchange of prices and bids, as the LSE can judge it. Money is in $ per hour."""

    round: int
    residual: float
    """The paper's ‖(α, β, γ) − (u, v, w)‖₂."""
    gap_per_hour: float
    """The bids' social cost is at most this far above the optimum."""
    capacity_kw: float
    """The capacity that the bids need."""
    lse_cost_per_hour: float
    """The cost of that capacity and of the leftover, at the settled prices if there are any."""
    payments_per_hour: float

    def as_json(self) -> dict[str, float]:
        """The stored names leave the unit of money out."""
        return {name.removesuffix("_per_hour"): value for name, value in vars(self).items()}

    @classmethod
    def from_json(cls, row: dict[str, Any]) -> Self:
        return cls(*(row[f.name.removesuffix("_per_hour")] for f in fields(cls)))


@dataclass(frozen=True, eq=False)
class Outcome:
    """The contracts that a negotiation ended with, and the rounds that led to them."""

    status: str
    """converged, max_rounds, stalled or interrupted."""
    stopped_by: str
    terms: Array
    prices: Array
    final: Round
    """The round that the contracts come from: the last, or the best if it did not converge."""
    rounds: tuple[Round, ...]
    absent: dict[str, str] = field(default_factory=dict)
    """The ids that took no part, each with the reason."""
    family: str = LINEAR
    ladder: tuple[float, ...] = ()
    """The prices that all were offered, in a family whose own `prices` do not tell."""
    stores: Array | None = None
    """The table of stores, if the contracts show the LSE any. No certificate covers their plan."""
    energy_limits_per_hour: float = 0.0
    """How much more that plan costs everyone than the last round, which had no energy limits."""
    store_run: StoreRun | None = None
    """The planning slots under that plan, to save running them again. It is not stored."""

    @property
    def payments_per_hour(self) -> Array:
        """Each contract's rate, or its mean pay in planning."""
        return LAYOUTS[self.family].payments(self.terms, self.prices)

    def contracts(self, ids: tuple[str, ...]) -> list[dict[str, Any]]:
        with _no_garbage_collection():
            records = LAYOUTS[self.family].records(ids, self.terms, self.prices)
        return store_records(records, self.stores)


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Looking for cycles among millions of new lists takes several times as long as making them."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
