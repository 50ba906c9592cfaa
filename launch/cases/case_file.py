"""Reads a case file. `docs/cases.md` describes it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

from customer_node.cost_file import costs_for
from launch.cases.case import Case, with_drawn_costs
from launch.cases.sources import read_history
from launch.cases.tables import NUMBER, TABLE, TEXT, checked
from lse_node.history import History
from lse_node.program import Program
from protocol.errors import InputError
from protocol.files import read_toml

_PROGRAM_KEYS = {f.name: TEXT if f.type is str else NUMBER for f in fields(Program)}


def read_case(path: str | Path, seed: int = 0) -> Case:
    """Read a case file. `seed` draws the costs if it names none."""
    path = Path(path)
    document = read_toml(path)
    with _naming(path):
        return case_from(document, path.name, path.parent, seed)


def read_lse_side(path: Path) -> tuple[History, Program]:
    """Read all but the costs, whose file need not exist."""
    document = read_toml(path)
    with _naming(path):
        return _lse_side(document, path.parent)


def case_from(document: dict[str, Any], name: str, folder: Path, seed: int) -> Case:
    history, program = _lse_side(document, folder)
    if costs := document.get("customers", {}).get("costs"):
        return Case(name, history, program, costs_for(history.ids, folder / costs))
    return with_drawn_costs(name, history, program, seed)


def _lse_side(document: dict[str, Any], folder: Path) -> tuple[History, Program]:
    checked(document, dict.fromkeys(("history", "lse", "customers"), TABLE), "at the top")
    checked(document.get("customers", {}), {"costs": TEXT}, "in [customers]")
    program = Program(**checked(document.get("lse", {}), _PROGRAM_KEYS, "in [lse]"))
    return read_history(document.get("history", {}), folder), program


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
