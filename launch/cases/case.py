"""Everything that defines one problem."""

import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from customer_node.costs import Cost
from customer_node.costs.cost_file import costs_in_frame
from customer_node.costs.families import AnyCost, as_cost
from customer_node.costs.fleet import FleetCosts
from lse_node.history import History
from lse_node.problem.program import Program
from lse_node.records.result import Source
from protocol.errors import InputError, some

AnyCosts = Mapping[Any, AnyCost] | Iterable[AnyCost] | AnyCost
"""By id, in the order of the meters, or one for all."""
DRAWN = "No costs were given, so they were drawn from the paper's range"
PAPER_COSTS = (1 / 12, 10 / 12)
"""The paper's range for a, in $ per hour per kW²."""


@dataclass(frozen=True, eq=False, init=False)
class Case:
    """A history of errors, the LSE's program, and each customer's cost."""

    name: str
    history: History
    program: Program
    costs: Mapping[str, Cost]
    seed: int | None = None
    """Set if anything in the case was drawn at random."""
    source: Source = "python"

    def __init__(
        self,
        name: str,
        history: History,
        program: Program,
        costs: AnyCosts,
        seed: int | None = None,
        source: Source = "python",
    ) -> None:
        by_id = _by_id(costs, history.ids)
        if tuple(by_id) != history.ids and (differing := sorted({*by_id} ^ {*history.ids})):
            raise InputError(
                f"Costs and customers differ in {some(differing)}. Give each customer one cost."
            )
        as_costs = FleetCosts.of(by_id).copy()
        said = tuple(text for text in history.warnings if not text.startswith(DRAWN))
        if said != history.warnings and not as_costs.any_drawn:  # they were replaced
            history = replace(history.undelayed, warnings=said)
        history, program = history.delayed(program.delay_slots), program.suited_to(history)
        vars(self).update(name=name, history=history, program=program, costs=as_costs)
        vars(self).update(seed=seed, source=source)

    @property
    def assumed(self) -> tuple[str, ...]:
        """The inputs that nobody gave."""
        drawn = ("costs",) if FleetCosts.of(self.costs).any_drawn else ()
        return (*drawn, *self.program.assumed, *self.history.assumed)

    @property
    def fleet_costs(self) -> FleetCosts:
        """The costs as columns, in the order of the history's ids."""
        return FleetCosts.of(self.costs).among(self.history.ids)

    @property
    def ordered_costs(self) -> list[Cost]:
        return [self.costs[i] for i in self.history.ids]


def _by_id(costs: Any, ids: tuple[str, ...]) -> Mapping[str, AnyCost]:
    if isinstance(costs, FleetCosts) and costs.ids == ids:
        return costs
    if isinstance(costs, str) or not isinstance(costs, Iterable):
        return dict.fromkeys(ids, as_cost(costs))
    if (named := _named(costs)) is not None:
        known = set(ids)
        return {str(i) if str(i) in known else _without_unit(str(i)): c for i, c in named.items()}
    listed = list(costs)
    if len(listed) != len(ids):
        raise InputError(f"There are {len(listed)} costs for {len(ids)} customers. Give one each.")
    return dict(zip(ids, listed, strict=True))


def _named(costs: Any) -> Any:
    """The costs, if they go by id. pandas is slow to load, and whoever has a Series has it."""
    pd = sys.modules.get("pandas")
    if pd and isinstance(costs, pd.DataFrame):
        return costs_in_frame(costs)
    labelled = pd and isinstance(costs, pd.Series) and not isinstance(costs.index, pd.RangeIndex)
    return costs if labelled or isinstance(costs, Mapping) else None


def _without_unit(name: str) -> str:
    from lse_node.meters.language.words import split_unit  # slow to load

    return split_unit(name)[0]


def kept_costs(costs: AnyCosts, columns: tuple[str, ...], history: History) -> AnyCosts:
    """Drop the costs of those that were left out of `columns`, if they were given any."""
    if not history.left_out or isinstance(costs, str) or not isinstance(costs, Iterable):
        return costs
    if _named(costs) is None and len(costs := list(costs)) == len(history.ids):
        return costs
    left_out = set(history.left_out)
    return {i: cost for i, cost in _by_id(costs, columns).items() if i not in left_out}


def draw_costs(ids: tuple[str, ...], seed: int) -> FleetCosts:
    drawn = np.random.default_rng([seed, 1]).uniform(*PAPER_COSTS, len(ids))
    return FleetCosts.from_columns(ids, drawn=True, cost=drawn)


def with_drawn_costs(
    name: str, history: History, program: Program, seed: int, source: Source = "python"
) -> Case:
    warning = f"{DRAWN} with seed {seed}."
    history = replace(history.undelayed, warnings=(*history.warnings, warning))
    return Case(name, history, program, draw_costs(history.ids, seed), seed, source)


def with_linear_terms(case: Case) -> Case:
    """A case that asks for curves gets the richest linear terms, and any other keeps its own."""
    richest = "full" if case.history.metered else "global"
    terms = richest if case.program.terms == "curve" else case.program.terms
    return replace(case, program=replace(case.program, terms=terms))


def with_curves(case: Case) -> Case:
    """Curves have no use for a box of errors."""
    return replace(case, program=replace(case.program, terms="curve", uncertainty="observed"))
