"""Reads a whole case file: the LSE's part, and the customers' costs."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from customer_node.costs.cost_file import costs_for
from launch.cases.case import Case, with_drawn_costs
from lse_node.history.market import Market
from lse_node.records.result import Source
from lse_node.service.case_file import case_path, lse_side
from lse_node.service.price_source import PriceSource, read_market
from protocol.advice import in_case_file, in_python
from protocol.errors import located, worded
from protocol.files import read_toml


def read_case(
    path: str | Path,
    seed: int = 0,
    *,
    holdout: float | None = None,
    prices: PriceSource | None = None,
) -> Case:
    """Read a case file, or a folder's. `seed` draws the costs if it names none.

    `holdout` and `prices` take the place of the case's own.
    """
    with worded(in_python):
        market = None if prices is None else read_market(prices)
    path = case_path(Path(path))
    document = read_toml(path)
    if holdout is not None and isinstance(document.get("history"), dict):
        document["history"]["holdout"] = holdout  # before any forecast is fitted
    with worded(in_case_file), located(path):
        case = case_from(document, path.name, path.parent, seed, prices=market)
    return replace(case, history=case.history.undelayed.worded(in_case_file))


def case_from(
    document: dict[str, Any],
    name: str,
    folder: Path,
    seed: int,
    source: Source = "case_file",
    prices: Market | None = None,
) -> Case:
    history, program = lse_side(document, folder, prices)
    if costs := document.get("customers", {}).get("costs"):
        given = costs_for(history.ids, folder / costs, left_out=history.left_out)
        return Case(name, history, program, given, source=source)
    return with_drawn_costs(name, history, program, seed, source)
