"""Reads the LSE's part of a case file. `docs/cases.md` describes it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

from lse_node.history import History
from lse_node.problem.program import Program
from lse_node.service.case_keys import NUMBER, TABLE, TEXT, checked
from lse_node.service.sources import read_history
from protocol.errors import InputError
from protocol.files import read_toml

_PROGRAM_KEYS = {f.name: TEXT if f.type is str else NUMBER for f in fields(Program)}


def read_lse_side(path: Path) -> tuple[History, Program]:
    """Read all but the costs, whose file need not exist."""
    document = read_toml(path)
    with naming(path):
        return lse_side(document, path.parent)


def lse_side(document: dict[str, Any], folder: Path) -> tuple[History, Program]:
    checked(document, dict.fromkeys(("history", "lse", "customers"), TABLE), "at the top")
    checked(document.get("customers", {}), {"costs": TEXT}, "in [customers]")
    program = Program(**checked(document.get("lse", {}), _PROGRAM_KEYS, "in [lse]"))
    return read_history(document.get("history", {}), folder), program


@contextmanager
def naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
