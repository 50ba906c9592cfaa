"""Finds the cost function that MODULE:NAME names."""

import importlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from protocol.errors import InputError


def import_function(reference: str) -> Callable[[Any], Any]:
    """Look in the current folder as well as among the installed packages."""
    module, _, name = reference.rpartition(":")
    if not module or not name:
        raise InputError(
            f"{reference!r} names no function. Write MODULE:NAME, such as my_costs:heat_pump."
        )
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        function: Callable[[Any], Any] = getattr(
            importlib.import_module(module.removesuffix(".py")), name
        )
    except Exception as error:  # the user's module may raise anything
        raise InputError(
            f"Cannot load {reference}: {error!r}. Run from the folder that holds it."
        ) from error
    return function
