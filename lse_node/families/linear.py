"""The paper's contracts: x = α·D + β·δ + γ, at a fixed rate."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from lse_node.families.base import LocalPrice, Method, Position, States
from lse_node.history import History
from lse_node.negotiation.rounds import Negotiation
from lse_node.negotiation.rules.loading import fresh_rule, rule_name
from lse_node.problem import burdens
from lse_node.problem.clearing import LseProblem
from lse_node.problem.market import Offers
from lse_node.problem.planning import Planning, column_blocks
from lse_node.problem.program import Program
from lse_node.records.outcome import Outcome, Settings
from lse_node.records.portfolio import Portfolio
from lse_node.records.slots import Row
from protocol.terms import Array, Basis, Mask, responses_kw, row_dots

_BASES: WeakKeyDictionary[History, Basis] = WeakKeyDictionary()


class LinearFamily:
    """Linear terms, which follow the signal with no clearing."""

    bytes_per_id = 64
    overload_remedy = 'Linear terms do not know the network. Use terms = "curve", or --trade.'
    unsettled_remedy = (
        ' Costs that are nearly a flat price per kWh need curves (terms = "curve").'
        " If the price rule is your own, suspect it first: see whether --method auto converges."
    )

    def check(self, program: Program, method: Method, settings: Settings) -> None:
        fresh_rule(method, settings.step)

    def method_name(self, method: Method) -> str:
        return rule_name(method)

    def bargaining(
        self, history: History, program: Program, method: Method, settings: Settings
    ) -> Negotiation:
        rule = fresh_rule(method, settings.step)
        return Negotiation(LseProblem(history, program), rule, settings, rule_name(method))

    def follow(
        self,
        history: History,
        program: Program,
        terms: Array,
        capacity_kw: float,
        plan: Outcome | None = None,
    ) -> "_LinearTrajectory":
        return _LinearTrajectory(history, terms)

    def positions(self, portfolio: Portfolio) -> "_LinearPositions":
        return _LinearPositions(portfolio.terms)

    def remedy(self, program: Program) -> str:
        noise = ' terms = "global" stops β from fitting noise.' if program.terms == "full" else ""
        if program.delay_slots:  # curves need a signal with no delay
            return f"The signal comes late.{noise}"
        return f'Curve contracts (terms = "curve") keep to their capacity.{noise}'


@dataclass(frozen=True, eq=False)
class _LinearTrajectory:
    history: History
    terms: Array

    @cached_property
    def leftover_kw(self) -> Array:
        return self.history.leftover_kw(self.terms)

    def responses_kw(self, rows: slice, slots: slice = slice(None)) -> Array:
        history = self.history
        return responses_kw(
            self.terms[rows], history.signal_kw[slots], history.errors_kw[slots, rows]
        )

    def burdens(self, slots: slice, least_kw: float) -> Array:
        history, (alpha, beta, gamma) = self.history, self.terms.T
        if not (history.metered and beta.any()):
            return burdens.of_lines(alpha, gamma, history.signal_kw[slots], least_kw)
        blocks = (self.responses_kw(b, slots) for b in column_blocks(history.errors_kw[slots]))
        return np.hstack([burdens.of_responses(x_kw, least_kw) for x_kw in blocks])

    def quadratic_costs_per_hour(self, weights: Array) -> Array:
        past, (alpha, beta, gamma) = self.history.planning, self.terms.T
        if not (past.metered and beta.any()):
            mean_kw = alpha * past.signal_kw.mean() + gamma
            return np.asarray(weights * (mean_kw**2 + alpha**2 * past.signal_kw.var()))
        if past not in _BASES:  # it takes a pass over every error, and each round needs it
            _BASES[past] = Planning(past.signal_kw, past.errors_kw).basis
        coordinates = _BASES[past].coordinates(self.terms)
        return weights * row_dots(coordinates, coordinates)

    def moments(self) -> None:
        return None

    def pay_per_hour(self, rates_per_hour: Array, slots: slice) -> tuple[Array, Array]:
        return rates_per_hour, np.full(len(self.history.times[slots]), rates_per_hour.sum())

    def local_prices(self) -> dict[int, LocalPrice]:
        return {}

    def details(self) -> dict[str, Any]:
        return {}


class _LinearPositions:
    standing: Array | None = None

    def __init__(self, terms: Array) -> None:
        self._terms, self.needs_errors = terms, bool(terms[:, 1].any())

    def offers(self, curves: Offers, states: States, row: Row) -> Offers:
        """A store keeps its energy limit to itself, and cuts its own offer off."""
        return curves

    def at(self, row: Row, enrolled: Mask, states: States) -> Position:
        signal_kw, errors_kw = np.array([row.signal_kw]), np.nan_to_num(row.errors_kw)
        return Position(responses_kw(self._terms, signal_kw, errors_kw)[0] * enrolled)
