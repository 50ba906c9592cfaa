"""Which of the contracts that a customer shows are in force, and where they are in its list."""

from dataclasses import dataclass

import numpy as np

from protocol.families import alike
from protocol.messages import Hello
from protocol.terms import Array


@dataclass(frozen=True)
class Holding:
    """Maps the contracts in force to their places in the list that a customer shows.

    An aggregator may still hold the contracts of homes that have left it.
    """

    places: list[int]
    size: int
    left: tuple[str, ...] = ()

    def spread(self, values: Array) -> tuple[float, ...]:
        """Lay the values of the contracts in force out as the customer lists them."""
        if len(self.places) == self.size == 1:
            return (float(values[0]),)
        listed = np.zeros(self.size)
        listed[self.places] = values
        return tuple(listed.tolist())

    def picked(self, values: tuple[float, ...]) -> list[float]:
        return [values[place] for place in self.places]


def holding(hello: Hello, ids: tuple[str, ...], terms: Array) -> Holding | None:
    """Find these contracts in a hello. One from the first release names no ids, but keeps order."""
    if hello.terms is None or len(hello.ids) not in (0, len(hello.terms)):
        return None
    held, terms = alike(hello.terms, terms)
    if hello.ids:
        place = {i: number for number, i in enumerate(hello.ids)}
        places = [place.get(i, -1) for i in ids]
    else:
        rest = iter(enumerate(held.tolist()))
        places = [next((n for n, own in rest if own == row), -1) for row in terms.tolist()]
    if -1 in places or not np.array_equal(held[places], terms):
        return None
    in_force = set(ids)
    return Holding(places, len(hello.terms), tuple(i for i in hello.ids if i not in in_force))
