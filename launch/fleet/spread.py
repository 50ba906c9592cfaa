"""Where the independent runs of a study or a benchmark are done."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

Spread = Callable[[Callable[[Any], Any], Sequence[Any]], Iterator[Any]]
"""Applies a function to each item, and yields the results in order."""


def here(work: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
    return map(work, items)
