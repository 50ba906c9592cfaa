"""Reads the LSE's part of a case file. `docs/reference/cases.md` describes it."""

from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from lse_node.history import History
from lse_node.history.feeder_file import read_network
from lse_node.history.market import Market
from lse_node.problem.program import Program
from lse_node.service.price_source import read_market
from lse_node.service.sources import FLAG, NUMBER, TABLE, TEXT, checked, read_history
from protocol.advice import in_case_file
from protocol.errors import InputError, located, worded
from protocol.files import read_toml

CASE_FILE = "case.toml"
_KINDS: dict[Any, tuple[type, ...]] = {str: TEXT, bool: FLAG}
_PROGRAM_KEYS = {f.name: _KINDS.get(f.type, NUMBER) for f in fields(Program)}


def read_lse_side(path: Path, prices: Market | None = None) -> tuple[History, Program]:
    """Read all but the costs, whose file need not exist. `prices` replace the case's."""
    path = case_path(path)
    document = read_toml(path)
    with worded(in_case_file), located(path):
        history, program = lse_side(document, path.parent, prices)
    return history.worded(in_case_file), program


def case_path(path: Path) -> Path:
    """A folder stands for the case file in it."""
    if not path.is_dir():
        return path
    if not (path / CASE_FILE).is_file():
        raise InputError(f"{path} is a folder with no {CASE_FILE}. Give the case file itself.")
    return path / CASE_FILE


def lse_side(
    document: dict[str, Any], folder: Path, prices: Market | None = None
) -> tuple[History, Program]:
    checked(
        document, dict.fromkeys(("history", "lse", "network", "customers"), TABLE), "at the top"
    )
    checked(document.get("customers", {}), {"costs": TEXT}, "in [customers]")
    program = Program(**checked(document.get("lse", {}), _PROGRAM_KEYS, "in [lse]"))
    network = checked(document.get("network", {}), {"feeders": TEXT}, "in [network]")
    if "network" in document and not network:
        raise InputError('[network] names no file. Add feeders = "feeders.csv".')
    table = document.get("history", {})
    if prices is None and "prices" in table:
        prices = read_market(table["prices"], folder)
    history = read_history(table, folder, prices)
    history = history.in_currency(document.get("lse", {}).get("currency"))
    return with_network(history, folder / network["feeders"]) if network else history, program


def with_network(history: History, path: Path) -> History:
    history.require_meters("A network of feeders")
    if history.loads_kw is None:
        raise InputError(
            "feeders in [network] needs the loads, since the flows come from them, and this case "
            "has only errors. Give loads in [history]."
        )
    warnings = list(history.warnings)
    network = read_network(path, history.ids, warnings.append, history.left_out)
    return replace(history, network=network, warnings=tuple(warnings))
