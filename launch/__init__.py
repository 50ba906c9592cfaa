"""The experimenter, who knows everything: command line, fleet, central solver and results.

The names in `__all__` are the Python interface. They load on first use, because a customer's
machine has this package without the libraries that they need.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from launch.api import (
        Case,
        Link,
        Result,
        Settlement,
        example,
        make_case,
        read_case,
        settle,
        simulate,
        solve_centrally,
    )

__all__ = [
    "Case",
    "Link",
    "Result",
    "Settlement",
    "example",
    "make_case",
    "read_case",
    "settle",
    "simulate",
    "solve_centrally",
]


def __getattr__(name: str) -> object:
    if name in __all__:
        return getattr(import_module("launch.api"), name)
    raise AttributeError(f"module 'launch' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
