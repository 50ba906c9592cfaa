"""Loads what a user names as MODULE:NAME."""

import importlib
import sys
from pathlib import Path
from typing import Any

from protocol.errors import InputError, suggestion


def import_named(
    reference: str, kind: str = "function", example: str = "my_costs:heat_pump"
) -> Any:
    """Look in the current folder as well as among the installed packages."""
    module, _, name = reference.rpartition(":")
    if not module or not name:
        raise InputError(f"{reference!r} names no {kind}. Write MODULE:NAME, such as {example}.")
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        loaded = importlib.import_module(module := module.removesuffix(".py"))
        if hasattr(loaded, name):
            return getattr(loaded, name)
    except (Exception, SystemExit) as error:  # the user's module may raise anything
        absent = isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(
            f"{error.name}."
        )
        remedy = "Run from the folder that holds it" if absent else f"Correct {module}"
        raise InputError(f"Cannot load {reference}: {error!r}. {remedy}.") from error
    known = [each for each, value in vars(loaded).items() if callable(value) and each[0] != "_"]
    hint = suggestion(name, known) if known else f"Define the {kind} there."
    raise InputError(f"Cannot load {reference}: {module} has no {name!r}. {hint}")
