"""Reads a case file. `docs/cases.md` describes it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path

from customer_node.cost_file import costs_for
from launch.cases.case import Case, with_drawn_costs
from launch.cases.sources import read_history
from launch.cases.tables import NUMBER, TABLE, TEXT, checked
from lse_node.history import History
from lse_node.program import Program
from protocol.errors import InputError
from protocol.files import read_toml

_PROGRAM_KEYS = {f.name: TEXT if f.type is str else NUMBER for f in fields(Program)}


def read_case(path: Path, seed: int = 0) -> Case:
    history, program, costs = _read(path)
    if costs is None:
        return with_drawn_costs(path.name, history, program, seed)
    return Case(path.name, history, program, costs_for(history.ids, costs))


def read_lse_side(path: Path) -> tuple[History, Program]:
    """Read all but the costs, whose file need not exist."""
    return _read(path)[:2]


def _read(path: Path) -> tuple[History, Program, Path | None]:
    document = read_toml(path)
    with _naming(path):
        checked(document, dict.fromkeys(("history", "lse", "customers"), TABLE), "at the top")
        program = Program(**checked(document.get("lse", {}), _PROGRAM_KEYS, "in [lse]"))
        costs = checked(document.get("customers", {}), {"costs": TEXT}, "in [customers]").get(
            "costs"
        )
        history = read_history(document.get("history", {}), path.parent)
    return history, program, None if costs is None else path.parent / costs


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
