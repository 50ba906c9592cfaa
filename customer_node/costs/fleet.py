"""Many customers' costs, held as columns so that none needs an object or a loop of its own."""

from collections.abc import Iterable, Iterator, Mapping, MutableMapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from customer_node.costs.families import Cost, PowerCost, as_cost
from customer_node.costs.store import store_row
from protocol.assumed import Assumed
from protocol.stores import DEVICE
from protocol.terms import Array, Indices, Mask


class PowerColumns(NamedTuple):
    """The numbers of a `PowerCost`, each with a value per customer."""

    cost: Array
    increase_factor: Array
    power: Array
    limit_kw: Array
    cost_per_kwh: Array

    def of_rows(self, rows: Indices | slice) -> "PowerColumns":
        return PowerColumns(*(column[rows] for column in self))


DEFAULTS = {name: getattr(PowerCost, name, 0.0) for name in PowerColumns._fields}


class FleetCosts(MutableMapping[str, Cost]):
    """Costs by id, as in a dict. Built-in ones that are no stores are only numbers until asked for.

    Any other cost is kept whole in `others`. One that is not built in has the columns of x²,
    within its own limit.
    """

    def __init__(
        self, ids: tuple[str, ...], table: Array, drawn: Mask, others: dict[int, Cost]
    ) -> None:
        """`table` has a row for each of the `PowerColumns`. `drawn` marks `Assumed` costs."""
        self.ids, self._table, self._drawn, self.others = ids, table, drawn, others
        self._made: dict[str, Cost] = {}

    @classmethod
    def of(cls, costs: Mapping[str, Any]) -> "FleetCosts":
        """These very costs, if they are columns already."""
        if isinstance(costs, FleetCosts):
            return costs
        if {*map(type, costs.values())} <= {int, float, np.float64}:
            return cls.from_columns(tuple(costs), cost=np.fromiter(costs.values(), float))
        listed = list(map(as_cost, costs.values()))
        table = np.array(list(map(_numbers, listed)), float).reshape(-1, len(DEFAULTS)).T
        others = {row: cost for row, cost in enumerate(listed) if not _fits(cost)}
        return cls(tuple(costs), table, np.array(list(map(_is_drawn, listed)), bool), others)

    @classmethod
    def from_columns(cls, ids: tuple[str, ...], drawn: bool = False, **columns: Array) -> Self:
        """Built-in costs, from arrays by their names. A column that is not given has defaults."""
        table = np.empty((len(DEFAULTS), len(ids)))
        for row, values in zip(table, (DEFAULTS | columns).values(), strict=True):
            row[:] = values
        for alike in (table[0] == 0, table[0] != 0):
            if alike.any():  # within each kind, every rule of a `PowerCost` is a range
                PowerCost(*table.min(axis=1, where=alike, initial=np.inf).tolist())
                PowerCost(*table.max(axis=1, where=alike, initial=-np.inf).tolist())
        return cls(ids, table, np.full(len(ids), drawn), {})

    @property
    def columns(self) -> PowerColumns:
        return PowerColumns(*self._table)

    @property
    def any_drawn(self) -> bool:
        return bool(self._drawn.any())

    @property
    def quadratic(self) -> Array:
        """The a of each plain a·x², and zero for any other cost."""
        cost, increase_factor, power, limit_kw, cost_per_kwh = self._table
        plain = (power == 2) & (increase_factor == 1) & (limit_kw == np.inf) & (cost_per_kwh == 0)
        weights: Array = cost * plain
        for row, other in self.others.items():
            weights[row] = other.quadratic or 0.0
        return weights

    @property
    def second_power(self) -> Mask:
        """Marks the built-in costs of the power 2 that are no stores."""
        marks: Mask = self.columns.power == 2
        marks[list(self.others)] = False
        return marks

    @property
    def only_limited(self) -> Mask:
        """Marks those of them that are a plain a·x² within any limit."""
        columns = self.columns
        marks: Mask = (columns.increase_factor == 1) & (columns.cost_per_kwh == 0)
        return marks & self.second_power

    def stores(self, without: Iterable[str] = ()) -> Array | None:
        """The table of stores, if any of these customers is one."""
        rows = {row: found for row, cost in self.others.items() if (found := store_row(cost))}
        for i in without if rows else ():
            rows.pop(self._row_of[i], None)
        if not rows:
            return None
        table = np.zeros((len(self), len(DEVICE)))
        table[list(rows)] = list(rows.values())
        return table

    def at(self, row: int) -> Cost:
        if row in self.others:
            return self.others[row]
        cost, *shape = self._table[:, row].tolist()
        return PowerCost(Assumed(cost) if self._drawn[row] else cost, *shape)

    def among(self, ids: Sequence[str]) -> "FleetCosts":
        """A copy with just these ids, in their order. An unknown one is a `KeyError`."""
        if (ids := tuple(ids)) == self.ids:
            return self.copy()
        return self._taken(ids, np.fromiter(map(self._row_of.__getitem__, ids), np.intp, len(ids)))

    def dealt(self, hands: int) -> list["FleetCosts"]:
        """The customers, dealt out in turn."""
        rows = np.arange(len(self))
        return [
            self._taken(self.ids[first::hands], rows[first::hands])
            for first in range(min(hands, len(self)))
        ]

    def renamed(self, ids: tuple[str, ...]) -> "FleetCosts":
        """A copy with another id for each customer."""
        return FleetCosts(ids, self._table.copy(), self._drawn.copy(), dict(self.others))

    def copy(self) -> "FleetCosts":
        return self.renamed(self.ids)

    def _taken(self, ids: tuple[str, ...], rows: Indices) -> "FleetCosts":
        places = enumerate(rows.tolist()) if self.others else ()
        others = {place: self.others[row] for place, row in places if row in self.others}
        return FleetCosts(ids, self._table[:, rows], self._drawn[rows], others)

    @cached_property
    def _row_of(self) -> dict[str, int]:
        return dict(zip(self.ids, range(len(self.ids)), strict=True))

    def __len__(self) -> int:
        return len(self.ids)

    def __iter__(self) -> Iterator[str]:
        return iter(self.ids)

    def __contains__(self, i: object) -> bool:
        return i in self._row_of

    def __getitem__(self, i: str) -> Cost:
        if i not in self._made:
            self._made[i] = self.at(self._row_of[i])
        return self._made[i]

    def __setitem__(self, i: str, given: Cost) -> None:
        cost = as_cost(given)
        if (row := self._row_of.setdefault(i, len(self))) == len(self):
            self.ids, self._drawn = (*self.ids, i), np.append(self._drawn, False)
            self._table = np.pad(self._table, ((0, 0), (0, 1)))
        self._table[:, row], self._drawn[row], self._made[i] = _numbers(cost), _is_drawn(cost), cost
        if _fits(cost):
            self.others.pop(row, None)
        else:
            self.others[row] = cost

    def __delitem__(self, i: str) -> None:
        row = self._row_of[i]
        vars(self).update(vars(self.among(self.ids[:row] + self.ids[row + 1 :])))
        del self._row_of

    def __or__(self, other: Mapping[str, Any]) -> dict[str, Any]:
        return {**self, **other}

    def __ror__(self, other: Mapping[str, Any]) -> dict[str, Any]:
        return {**other, **self}

    def __repr__(self) -> str:
        return repr(dict(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return FleetCosts, (self.ids, self._table.copy(), self._drawn.copy(), dict(self.others))


def _fits(cost: Cost) -> bool:
    return type(cost) is PowerCost and cost.energy_kwh == np.inf


def _is_drawn(cost: Cost) -> bool:
    return isinstance(getattr(cost, "cost", None), Assumed)


def _numbers(cost: Cost) -> tuple[float, ...]:
    if isinstance(cost, PowerCost):
        return cost.cost, cost.increase_factor, cost.power, cost.limit_kw, cost.cost_per_kwh
    return 1.0, 1.0, 2.0, cost.limit_kw, 0.0
