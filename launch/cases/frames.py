"""Makes a case from arrays or data frames."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt
import pandas as pd

from customer_node.costs.cost_file import costs_for
from launch.cases.case import AnyCosts, Case, kept_costs, with_drawn_costs
from lse_node.history import History
from lse_node.history.build import from_errors, from_loads, from_total
from lse_node.history.forecast import METHODS
from lse_node.history.plausibility import LIKE_LOADS
from lse_node.history.table import DEFAULT_HOLDOUT
from lse_node.history.total import Total, refuse_beside_total
from lse_node.meters.language.words import split_unit
from lse_node.meters.reader import read_frame
from lse_node.problem.program import Program
from lse_node.service.case_file import with_network
from lse_node.service.price_source import PriceSource, read_market
from lse_node.service.sources import (
    READING,
    as_table,
    checked,
    read_id_source,
    read_total,
    read_total_source,
    reading_options,
)
from protocol.advice import in_python
from protocol.errors import InputError, suggestion, worded


@worded(in_python)
def make_case(
    table: pd.DataFrame | npt.ArrayLike | None = None,
    costs: AnyCosts | Path | None = None,
    *,
    mismatch: pd.DataFrame | npt.ArrayLike | Path | dict[str, Any] | None = None,
    ids: Iterable[Any] | str | Path | None = None,
    renewable: npt.ArrayLike | None = None,
    forecast: str | None = None,
    program: Program | None = None,
    holdout: float = DEFAULT_HOLDOUT,
    slot_minutes: float = 15,
    leave_out: str | Iterable[Any] = (),
    accept_loads: str | Iterable[Any] = (),
    feeders: str | Path | None = None,
    prices: PriceSource | None = None,
    **reading: Any,
) -> Case:
    """Make a case from a table of kW, slots by customers.

    The table and `renewable` hold forecast errors, or actual values if `forecast` names a method.
    In place of the table, `mismatch` may give the portfolio's D alone, as a series or a file's
    path, and `ids` its customers: a list, or a frame or file with an `id` column.
    `slot_minutes` is for a table with no times. A cost is a number a for a·x², a `PowerCost` or a
    function. Costs go by id or in the columns' order; one serves all, and none means drawn. They
    may also be the path of a costs.csv, or a frame with its columns.
    `leave_out` names meters to plan without: ids, "dead" or "stopped".
    `accept_loads` names meters whose loads are real although they look implausible; for a total,
    give "all".
    `feeders` is the path of a feeders.csv, and needs a table of loads.
    `prices` is a price file's path, a data frame like one, or a dict that has either as `path`,
    beside a price file's keys.
    `reading` settles what the table leaves open, with a meter file's keys, such as `timezone`.
    """
    options = reading_options(checked(reading, READING, "in make_case"), "make_case")
    market = None if prices is None else read_market(prices)
    if feeders is not None and not isinstance(feeders, str | Path):
        raise InputError("feeders is a file's path. Save the table as CSV, and give that.")
    if mismatch is not None or ids is not None:
        for_meters = {
            "renewable": renewable,
            "forecast": forecast,
            "leave_out": _names(leave_out) or None,
        }
        _check_total(table, mismatch, ids, for_meters)
        listed, notes = _ids(ids)
        total = _total(mismatch, reading, slot_minutes).noting(*notes)
        history = from_total(total, listed, holdout, _names(accept_loads), market)
        return _case(with_network(history, Path(feeders)) if feeders else history, program, costs)
    if table is None:
        raise InputError("Give a table of slots by customers, or mismatch and ids.")
    if feeders is not None and forecast is None:
        raise InputError(
            "feeders needs the loads, since the flows come from them. Give a table of loads, and "
            "a forecast."
        )
    frame = _timed_frame(table, renewable, slot_minutes)
    readings = read_frame(
        frame if forecast is None else frame.rename(columns=_unit_in_brackets), options
    )
    if forecast is None:
        history = from_errors(readings, holdout, _names(leave_out), market)
    elif forecast in METHODS:
        is_plant = np.array([name == "renewable" for name in readings.ids])
        plant = (
            replace(readings, ids=("actual",), kw=readings.kw[:, is_plant], notes=())
            if is_plant.any()
            else None
        )
        loads = replace(
            readings,
            ids=tuple(i for i in readings.ids if i != "renewable"),
            kw=readings.kw[:, ~is_plant],
        )
        history = from_loads(
            loads, forecast, plant, holdout, _names(accept_loads), _names(leave_out), market
        )
    else:
        raise InputError(f"There is no forecast {forecast!r}. {suggestion(str(forecast), METHODS)}")
    if feeders is not None:
        history = with_network(history, Path(feeders))
    if costs is not None and not isinstance(costs, Path):
        meters = {*history.ids, *history.left_out}
        costs = kept_costs(costs, tuple(i for i in readings.ids if i in meters), history)
    return _case(history, program, costs)


def _check_total(table: object, mismatch: object, ids: object, others: dict[str, Any]) -> None:
    if table is not None:
        raise InputError("mismatch and ids take the place of a table. Give one of the two.")
    if mismatch is None or ids is None:
        raise InputError("mismatch and ids go together. Give both.")
    refuse_beside_total(name for name, value in others.items() if value is not None)


def _total(given: Any, reading: dict[str, Any], slot_minutes: float) -> Total:
    if isinstance(given, str | Path) or (isinstance(given, dict) and "path" in given):
        how = reading | as_table(given)
        path = str(how["path"]) if isinstance(how["path"], Path) else how["path"]
        return read_total_source(how | {"path": path}, Path())
    frame, options = _timed_frame(given, None, slot_minutes), reading_options(reading, "make_case")
    return read_total(
        lambda unit: read_frame(frame, replace(options, unit=unit)), options.unit, frame.columns
    )


def _ids(given: Any) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The ids, and what was assumed in reading them."""
    if isinstance(given, str | Path):
        return read_id_source(str(given), Path())
    if isinstance(given, pd.DataFrame):
        if "id" not in given:
            raise InputError("The frame of ids has no column named id. Give that column itself.")
        given = given["id"]
    if not isinstance(given, Iterable):
        raise InputError(f"ids is {given!r}; give a list with each customer's id.")
    listed = np.fromiter(given, object)
    if pd.isna(listed).any() or not all(ids := tuple(str(i).strip() for i in listed)):
        raise InputError("An id is blank. Give each customer one.")
    return ids, ()


def _case(history: History, program: Program | None, costs: AnyCosts | Path | None) -> Case:
    name, program = "a table from Python", program or Program()
    named = None if program.currency == Program.currency else program.currency
    history = history.in_currency(named).worded(in_python)
    for text in history.warnings:
        if text.startswith(LIKE_LOADS):  # too grave to wait in the result until it is looked for
            warnings.warn(text, stacklevel=4)
    if costs is None:
        return with_drawn_costs(name, history, program, seed=0)
    if isinstance(costs, str | Path):
        costs = costs_for(history.ids, Path(costs), left_out=history.left_out)
    return Case(name, history, program, costs)


def _names(given: Any) -> list[str]:
    one = isinstance(given, str) or not isinstance(given, Iterable)
    return [str(given)] if one else [str(name) for name in given]


def _timed_frame(table: Any, renewable: Any, slot_minutes: float) -> pd.DataFrame:
    if isinstance(table, str | Path):
        raise InputError(
            "make_case takes a table, not a path. Name the file as loads in a case file, and give "
            "that to read_case."
        )
    try:
        frame = pd.DataFrame(table).rename(columns=str)
        if renewable is not None:
            frame["renewable"] = renewable
        if "time" in frame:
            frame = frame.set_index("time")
        if frame.index.dtype.kind in "iuf":
            frame.index = pd.date_range(
                "2000-01-01", periods=len(frame), freq=pd.Timedelta(minutes=slot_minutes)
            )
    except (ValueError, TypeError, ZeroDivisionError) as error:
        raise InputError(
            f"Give a table of slots by customers, and one renewable value per slot ({error})."
        ) from None
    return frame.rename_axis("time")


def _unit_in_brackets(name: str) -> str:
    """Loads state their unit as in a file's header, in any spelling."""
    customer, unit = split_unit(name)
    return f"{customer} ({unit})" if customer and unit else name
