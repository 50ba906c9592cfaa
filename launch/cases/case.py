"""Everything that defines one problem."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from customer_node.costs import Cost, PowerCost
from customer_node.costs.families import AnyCost, as_cost
from lse_node.history import History
from lse_node.meters.language.words import split_unit
from lse_node.problem.program import Program
from lse_node.records.result import Source
from protocol.assumed import Assumed
from protocol.errors import InputError, some

AnyCosts = Mapping[Any, AnyCost] | Iterable[AnyCost] | AnyCost
"""By id, in the order of the meters, or one for all."""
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
        if differing := sorted(by_id.keys() ^ set(history.ids)):
            raise InputError(
                f"Costs and meters differ in {some(differing)}. Give one cost per meter."
            )
        as_costs = {i: as_cost(cost) for i, cost in by_id.items()}
        history = history.delayed(program.delay_slots)
        vars(self).update(name=name, history=history, program=program, costs=as_costs)
        vars(self).update(seed=seed, source=source)

    @property
    def assumed(self) -> tuple[str, ...]:
        """The inputs that nobody gave."""
        drawn = any(isinstance(getattr(c, "cost", None), Assumed) for c in self.costs.values())
        return ("costs", *self.program.assumed) if drawn else self.program.assumed

    @property
    def ordered_costs(self) -> list[Cost]:
        return [self.costs[i] for i in self.history.ids]


def _by_id(costs: Any, ids: tuple[str, ...]) -> dict[str, AnyCost]:
    if isinstance(costs, str) or not isinstance(costs, Iterable):
        return dict.fromkeys(ids, as_cost(costs))
    if isinstance(costs, Mapping) or (
        isinstance(costs, pd.Series) and not isinstance(costs.index, pd.RangeIndex)
    ):
        known = set(ids)
        return {
            str(i) if str(i) in known else split_unit(str(i))[0]: cost for i, cost in costs.items()
        }
    listed = list(costs)
    if len(listed) != len(ids):
        raise InputError(f"There are {len(listed)} costs for {len(ids)} customers. Give one each.")
    return dict(zip(ids, listed, strict=True))


def draw_costs(ids: tuple[str, ...], seed: int) -> dict[str, Cost]:
    drawn = np.random.default_rng([seed, 1]).uniform(*PAPER_COSTS, len(ids))
    return {i: PowerCost(Assumed(cost)) for i, cost in zip(ids, drawn.tolist(), strict=True)}


def with_drawn_costs(
    name: str, history: History, program: Program, seed: int, source: Source = "python"
) -> Case:
    warning = f"No costs were given, so they were drawn from the paper's range with seed {seed}."
    history = replace(history.undelayed, warnings=(*history.warnings, warning))
    return Case(name, history, program, draw_costs(history.ids, seed), seed, source)
