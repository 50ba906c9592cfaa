"""What went to and fro in each round, kept within a bound: the `exchanges` of a result."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lse_node.records.events import Event, RoundEnded, Watcher, unwatched
from lse_node.records.outcome import Outcome
from protocol.curves import points_of, total_curve
from protocol.families import CURVE
from protocol.terms import Array, Indices

MOST_CUSTOMERS, MOST_CURVES = 300, 30
MOST_NUMBERS = 200_000
ROUND_NUMBERS = 50
"""What a round counts for beside its tables."""

Tables = dict[str, Array]


def evenly(count: int, most: int) -> Indices:
    """At most so many places among `count`, evenly spaced, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)


class ExchangeLog:
    """Watches a negotiation, and keeps the prices, bids and choice of a sample of customers.

    It passes each event on to `watcher`. Give it to the result when the negotiation is over:

        exchanges = ExchangeLog(watcher)
        ...  # negotiate, with `exchanges` as the watcher
        build_result(job, outcome, run, exchanges=exchanges)

    Whenever it is full it drops every other round, but never the first or the latest.
    """

    def __init__(self, watcher: Watcher = unwatched) -> None:
        self._watcher = watcher
        self._kept: dict[int, Tables] = {}
        self._latest: dict[int, Tables] = {}
        self._stride, self._numbers = 1, 0

    def __call__(self, event: Event) -> None:
        if isinstance(event, RoundEnded):
            tables = _tables(event.family, event.terms, event.prices, event.choice, event.ladder)
            self._keep(event.round.round, tables)
        self._watcher(event)

    def as_json(self, ids: Sequence[str], outcome: Outcome) -> dict[str, Any]:
        """An LSE that resumes with final contracts has seen no round, and knows only theirs."""
        kept = self._kept | self._latest or {
            outcome.final.round: _tables(outcome.family, outcome.terms, outcome.prices, None, None)
        }
        rounds = [{"round": number} | _listed(tables) for number, tables in kept.items()]
        if outcome.ladder:
            rounds[-1]["ladder"] = list(outcome.ladder)
        return {"ids": [ids[row] for row in _sample(outcome.family, len(ids))], "rounds": rounds}

    def _keep(self, number: int, tables: Tables) -> None:
        self._latest = {number: tables}
        if (number - 1) % self._stride == 0:
            self._kept[number] = tables
            self._numbers += _size(tables)
        while self._numbers > MOST_NUMBERS and len(self._kept) > 1:
            self._stride *= 2
            self._kept = {n: each for n, each in self._kept.items() if (n - 1) % self._stride == 0}
            self._numbers = sum(map(_size, self._kept.values()))


def _sample(family: str, customers: int) -> Indices:
    return evenly(customers, MOST_CURVES if family == CURVE else MOST_CUSTOMERS)


def _tables(
    family: str, bids: Array, prices: Array, choice: Array | None, ladder: Array | None
) -> Tables:
    rows = _sample(family, len(bids))
    if family == CURVE:
        tables = {"curves": bids[rows], "fleet_curve": np.column_stack(total_curve(bids))}
        return tables if ladder is None else tables | {"ladder": np.ravel(ladder)}
    tables = {"prices": prices[rows], "bids": bids[rows], "total_bids": bids.sum(axis=0)}
    if choice is not None:
        tables |= {"choice": choice[rows], "total_choice": choice.sum(axis=0)}
    return tables


def _size(tables: Tables) -> int:
    return ROUND_NUMBERS + sum(table.size for table in tables.values())


def _listed(tables: Tables) -> dict[str, Any]:
    lists = {name: (table + 0.0).tolist() for name, table in tables.items()}  # no negative zeros
    if "curves" in lists:
        lists["curves"] = [list(map(list, points_of(row))) for row in lists["curves"]]
    return lists
