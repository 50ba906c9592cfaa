"""The contracts that are in force."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from lse_node.history import History
from lse_node.history.network import Loading, Network
from lse_node.history.prices import SpreadForecast
from lse_node.problem.balancing import Balancing
from lse_node.problem.clearing import LseProblem
from lse_node.problem.price_cap import price_cap, price_cap_from_peaks
from lse_node.problem.program import Program
from lse_node.records.outcome import Outcome
from lse_node.records.slots import Period, Row
from protocol.terms import Array


@dataclass(frozen=True, eq=False)
class Portfolio:
    """The contracts of one period, with all that their dispatch needs."""

    period: Period
    program: Program
    terms: Array
    contracts: list[dict[str, Any]]
    """As they are shown and stored."""
    unaccepted: frozenset[str] = frozenset()
    network: Network | None = None
    span_kw: float = 0.0
    """With a network, the most that any one customer could usefully move."""
    forecast: SpreadForecast | None = None
    """Set if the contracts were planned on market prices."""
    typical_spread: float = 0.0
    stores: Array | None = None
    spread_peak: float = 0.0
    slot_minutes: float = 15.0

    @cached_property
    def price_cap(self) -> float:
        """Per kWh. Contracts from a release that had none get one from what it kept."""
        return self.program.price_cap or price_cap_from_peaks(
            self.program, self.period.peak_kw, self.spread_peak, self.slot_minutes
        )

    def balancing(self, row: Row) -> Balancing:
        """One slot, as the LSE must decide on it."""
        spreads = np.array(row.spreads)[:, None] if self.forecast else None
        program = replace(self.program, price_cap=self.price_cap)
        return Balancing.at(np.array([row.signal_kw]), program, self._loading(row), spreads)

    def _loading(self, row: Row) -> Loading | None:
        """The flows to act on."""
        if self.network is None or row.flows_kw is None:
            return None
        bounds_kw = row.flow_bounds_kw
        return Loading(self.network, np.clip(row.flows_kw, -bounds_kw, bounds_kw)[None])

    @classmethod
    def of(cls, about: dict[str, Any], outcome: Outcome, accepted: set[str] | None = None) -> Self:
        """`about` is the case as a checkpoint describes it."""
        ids = tuple(about["ids"])
        contracts = outcome.contracts(ids)
        program = Program.from_json(about)
        period = Period(
            about["negotiation"],
            ids,
            outcome.payments_per_hour,
            np.array([i not in outcome.absent for i in ids]),
            outcome.final.capacity_kw,
            about["commitment"],
            about["peak_kw"],
            program.grace,
            program.multiplier,
            program.currency,
            program,
            about.get("idle_capacity_kw"),
            np.array([contract.get("fixed_rate", 0.0) for contract in contracts]),
            bounded="price_cap" in about,
        )
        network = Network.from_json(about["network"]) if about.get("network") else None
        waiting = () if accepted is None else {*ids} - accepted - outcome.absent.keys()
        return cls(
            period,
            program,
            outcome.terms,
            contracts,
            frozenset(waiting),
            network,
            about.get("span_kw", 0.0),
            SpreadForecast(**about["forecast"]) if about.get("forecast") else None,
            about.get("typical_spread", 0.0),
            outcome.stores,
            about.get("spread_peak", 0.0),
            about.get("slot_minutes", cls.slot_minutes),
        )


def planning_facts(history: History, program: Program) -> dict[str, Any]:
    """What dispatch keeps of the planning slots: their extremes, and how prices behaved."""
    past, prices = history.planning, history.planning.prices
    errors_kw = past.known_errors_kw
    return {
        "forecast": prices and asdict(prices.forecast),
        "typical_spread": float(np.abs(prices.estimated).mean()) if prices else 0.0,
        "idle_capacity_kw": LseProblem.unaided(history, program)[0],
        "spread_peak": float(np.abs([prices.settled, prices.estimated]).max()) if prices else 0.0,
        "price_cap": price_cap(program, history),
        "given_price_cap": program.price_cap,
        "peak_kw": past.peak_kw,
        "span_kw": past.span_kw,
        "total_unit": history.total_unit,
        "error_peak_kw": float(max(errors_kw.max(initial=0), -errors_kw.min(initial=0))),
        "plant_peak_kw": float(np.abs(past.renewable_kw).max()),
        "flow_peaks_kw": np.abs(past.loading.flows_kw).max(axis=0).tolist() if past.loading else [],
    }
