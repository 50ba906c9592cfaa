"""Loads what a user names as MODULE:NAME."""

import importlib
import sys
from pathlib import Path
from typing import Any

from protocol.errors import InputError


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
        return getattr(importlib.import_module(module.removesuffix(".py")), name)
    except Exception as error:  # the user's module may raise anything
        raise InputError(
            f"Cannot load {reference}: {error!r}. Run from the folder that holds it."
        ) from error
