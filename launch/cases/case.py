"""Everything that defines one problem."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from customer_node.costs import Cost, PowerCost
from customer_node.costs.families import AnyCost, as_cost
from lse_node.history import History
from lse_node.problem.program import Program
from protocol.errors import InputError, some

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

    def __init__(
        self,
        name: str,
        history: History,
        program: Program,
        costs: Mapping[str, AnyCost],
        seed: int | None = None,
    ) -> None:
        if differing := sorted(costs.keys() ^ set(history.ids)):
            raise InputError(
                f"Costs and meters differ in {some(differing)}. Give one cost per meter."
            )
        as_costs = {i: as_cost(cost) for i, cost in costs.items()}
        vars(self).update(name=name, history=history, program=program, costs=as_costs, seed=seed)

    @property
    def ordered_costs(self) -> list[Cost]:
        return [self.costs[i] for i in self.history.ids]


def draw_costs(ids: tuple[str, ...], seed: int) -> dict[str, Cost]:
    drawn = np.random.default_rng([seed, 1]).uniform(*PAPER_COSTS, len(ids))
    return {i: PowerCost(cost) for i, cost in zip(ids, drawn.tolist(), strict=True)}


def with_drawn_costs(name: str, history: History, program: Program, seed: int) -> Case:
    warning = f"No costs were given, so they were drawn from the paper's range with seed {seed}."
    history = replace(history, warnings=(*history.warnings, warning))
    return Case(name, history, program, draw_costs(history.ids, seed), seed)
