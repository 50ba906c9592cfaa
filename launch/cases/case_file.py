"""Reads a whole case file: the LSE's part, and the customers' costs."""

from pathlib import Path
from typing import Any

from customer_node.costs.cost_file import costs_for
from launch.cases.case import Case, with_drawn_costs
from lse_node.records.result import Source
from lse_node.service.case_file import lse_side, naming
from protocol.files import read_toml


def read_case(path: str | Path, seed: int = 0) -> Case:
    """Read a case file. `seed` draws the costs if it names none."""
    path = Path(path)
    document = read_toml(path)
    with naming(path):
        return case_from(document, path.name, path.parent, seed)


def case_from(
    document: dict[str, Any], name: str, folder: Path, seed: int, source: Source = "case_file"
) -> Case:
    history, program = lse_side(document, folder)
    if costs := document.get("customers", {}).get("costs"):
        return Case(name, history, program, costs_for(history.ids, folder / costs), source=source)
    return with_drawn_costs(name, history, program, seed, source)
