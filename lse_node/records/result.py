"""The result of a negotiation, and its JSON object, as in `docs/reference/results.md`."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from lse_node.problem.holdout import Holdout, Review
from lse_node.problem.program import Program
from lse_node.records.digest import digest
from lse_node.records.outcome import Outcome
from lse_node.records.slots import DispatchSummary
from protocol.assumed import Assumed

FORMAT = 1
NO_MONEY = 1e-9
LEAST_SHARE = 1e-3
"""As a base to compare on, an optimum is at least this share of the cost with no response."""
ZOOM_SLOTS = 40
"""A series keeps every slot that is this near to the largest |D|."""
Source = Literal["case_file", "options", "python", "example"]
"""How a case was given, and so where its user can change it."""


@dataclass(frozen=True)
class LinkUse:
    """What a negotiation sent over a simulated link, both ways, and the time on its clock."""

    messages: int
    lost: int
    bytes: int
    seconds: float


@dataclass(frozen=True)
class Run:
    """How the negotiation was run."""

    case: str
    processes: int
    seconds: Mapping[str, float]
    seed: int | None = None
    notes: Sequence[str] = ()
    negotiation: str | None = None
    """Which negotiation of a state folder this is. A simulation has none."""
    unaccepted: Sequence[str] = ()
    operation: DispatchSummary | None = None
    source: Source = "case_file"
    assumed: Sequence[str] = ()
    link: LinkUse | None = None


@dataclass(frozen=True)
class Inputs:
    """The size and the span of a case."""

    customers: int
    planning_slots: int
    slot_minutes: float
    first: str
    last: str
    built_in_forecast: str | None = None


@dataclass(frozen=True)
class Baseline:
    """Another way to meet the same mismatch: with no response, or as the central solver would."""

    capacity_kw: float
    cost_per_hour: float


@dataclass(frozen=True)
class ResultSeries:
    """D and Δ over time. The first `planned` points are from planning slots."""

    time: list[str]
    planned: int
    mismatch_kw: list[float]
    leftover_kw: list[float]
    stored_kwh: list[float] | None = None
    """In all the stores together, after each slot."""


@dataclass(frozen=True)
class CustomersCosts:
    """What responding costs all customers together. Only a simulation can add this."""

    final_per_hour: float
    by_round_per_hour: Sequence[float]


@dataclass(frozen=True, eq=False)
class ResultRecord:
    """Everything that a run reports."""

    run: Run
    inputs: Inputs
    basis: Mapping[str, Any]
    program: Program
    method: str
    ids: tuple[str, ...]
    outcome: Outcome
    holdout: Holdout
    review: Review
    no_response: Baseline
    series: ResultSeries
    warnings: Sequence[str]
    versions: Mapping[str, str] = field(default_factory=dict)
    customers: CustomersCosts | None = None
    central: Baseline | None = None
    details: Mapping[str, Any] = field(default_factory=dict)
    """The fields that only its family of contracts, or a case with a network, has."""

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C came, in the negotiation or in the replay after it."""
        replay = self.run.operation
        return self.outcome.status == "interrupted" or bool(replay and not replay.finished)

    def as_json(self) -> dict[str, Any]:
        outcome, final, run = self.outcome, self.outcome.final, self.run
        idle = self.no_response
        program = {k: float(v) if type(v) is Assumed else v for k, v in vars(self.program).items()}
        data = {
            "format": FORMAT,
            "status": outcome.status,
            "stopped_by": outcome.stopped_by,
            "method": self.method,
            "rounds": len(outcome.rounds),
            "residual": final.residual,
            "gap": final.gap_per_hour if outcome.stores is None else None,
            "capacity_kw": final.capacity_kw,
            "absent": list(outcome.absent),
            "absent_reasons": outcome.absent,
            "holdout": asdict(self.holdout),
            "no_response": {"capacity_kw": idle.capacity_kw, "cost": idle.cost_per_hour},
            "costs": self._costs(),
            "warnings": list(self.warnings),
            "assumed": list(run.assumed),
            "basis": dict(self.basis),
            "inputs": {"case": run.case, "source": run.source, **vars(self.inputs)}
            | {"seed": run.seed, **program},
            "versions": dict(self.versions),
            "trace": self._trace(),
            "series": {name: each for name, each in vars(self.series).items() if each is not None},
            "contracts": outcome.contracts(self.ids),
            "processes": run.processes,
            "seconds": dict(run.seconds),
        }
        data["homes"] = {"id": list(self.ids)} | {
            name: column.round(4).tolist() for name, column in self.review.burdens.items()
        }
        if stress := self.review.stress:
            data["stress"] = {k: v for k, v in asdict(stress).items() if v is not None}
        if run.negotiation:
            data |= {"negotiation": run.negotiation, "unaccepted": list(run.unaccepted)}
        if run.link:
            data["link"] = asdict(run.link)
        if run.operation:
            data["operation"] = asdict(run.operation)
        data |= self.details
        return data | digest(data) | self._social_cost()

    def _costs(self) -> dict[str, float]:
        final = self.outcome.final
        capacity_per_hour = self.program.capacity_cost(final.capacity_kw)
        costs = {
            "capacity": capacity_per_hour,
            "leftover": final.lse_cost_per_hour - capacity_per_hour,
            "payments": final.payments_per_hour,
        }
        return costs | ({"customers": self.customers.final_per_hour} if self.customers else {})

    def _trace(self) -> list[dict[str, float]]:
        rows = [this.as_json() for this in self.outcome.rounds]
        known = self.customers.by_round_per_hour if self.customers else ()
        for row, customers_per_hour in zip(rows, known, strict=False):
            row["social_cost"] = row["lse_cost"] + customers_per_hour
        return rows

    def _social_cost(self) -> dict[str, Any]:
        if self.customers is None:
            return {}
        social_per_hour = self.outcome.final.lse_cost_per_hour + self.customers.final_per_hour
        if self.central is None:
            return {"social_cost": social_per_hour}
        optimum_per_hour = self.central.cost_per_hour
        # Both may be zero but for rounding, and at market prices either may be below zero.
        size = max(abs(optimum_per_hour), LEAST_SHARE * abs(self.no_response.cost_per_hour))
        central = {
            "social_cost": optimum_per_hour,
            "capacity_kw": self.central.capacity_kw,
            "relative_difference": abs(social_per_hour - optimum_per_hour)
            / (size if size > NO_MONEY else 1),
        }
        return {"social_cost": social_per_hour, "central": central}
