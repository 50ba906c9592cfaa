"""Where the independent runs of a study or a benchmark are done."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from launch.processes.cluster import Cluster

Spread = Callable[[Callable[[Any], Any], Sequence[Any]], Iterator[Any]]
"""Applies a function to each item, and yields the results in order."""


def here(work: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
    return map(work, items)


@contextmanager
def spread_over(scheduler: str | None) -> Iterator[Spread]:
    """Use a Dask cluster if there is an address, and otherwise this process."""
    if scheduler is None:
        yield here
    else:
        with Cluster(scheduler) as cluster:
            yield cluster.spread
