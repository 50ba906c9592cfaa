"""`prices` in a case's [history], or wherever else prices are given: which files, and how."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from lse_node.history.market import PRICES, Market, slots_at
from lse_node.history.price_columns import COLUMNS, DAY_AHEAD, one_currency, price_unit
from lse_node.history.price_file import PriceFile, PriceOptions, read_price_file
from lse_node.meters.containers.paths import find_files
from lse_node.service.sources import (
    FILES,
    NUMBER,
    READING,
    TABLE,
    TEXT,
    Kinds,
    as_table,
    checked,
    reading_options,
    texts,
)
from protocol.advice import Advice, InputFile, Option
from protocol.errors import InputError, reading
from protocol.terms import Array

PriceSource = str | Path | list[str] | pd.DataFrame | dict[str, Any] | Market
"""A file, several, a data frame, or a table that has any of those as `path`, beside options."""

_NAME = (str, int)
_SHARED: Kinds = {key: READING[key] for key in ("timezone", "dates", "decimal", "encoding")}
"""The day-ahead file takes these from the price file's table, unless it has its own."""
_FILE: Kinds = {
    "path": (str, list, pd.DataFrame),
    "time": _NAME,
    DAY_AHEAD: _NAME,
    "unit": TEXT,
    "where": TABLE,
    "label": TEXT,
    "sheet": READING["sheet"],
    **_SHARED,
}
_KEYS: Kinds = {
    **_FILE,
    **dict.fromkeys(COLUMNS, _NAME),
    "day_ahead_file": (*FILES, pd.DataFrame),
    "shift": (str, int),
    "published_after_minutes": NUMBER,
}
MOST_PUBLICATION_MINUTES = 7 * 24 * 60


def read_market(source: PriceSource, folder: Path = Path(), file: InputFile = PRICES) -> Market:
    """Read prices. Paths are relative to `folder`, and messages name the options of `file`."""
    if isinstance(source, Market):
        return source
    how = _table(source, _KEYS, file.key)
    minutes = how.get("published_after_minutes", 0)
    if not 0 <= minutes <= MOST_PUBLICATION_MINUTES:
        raise InputError(
            f"published_after_minutes is {minutes:g}; give 0 to {MOST_PUBLICATION_MINUTES:,}."
        )
    if "day_ahead_file" not in how:
        parts = [_read(how, folder, file, COLUMNS)]
    else:
        second = replace(file, key="day_ahead_file", flag_prefix="day-ahead-")
        shared = {key: how[key] for key in (*_SHARED, DAY_AHEAD) if key in how}
        parts = [
            _read(how, folder, file, [name for name in COLUMNS if name != DAY_AHEAD]),
            _read(shared | _table(how[second.key], _FILE, second.key), folder, second, [DAY_AHEAD]),
        ]
    return Market(
        {name: series for part in parts for name, series in part.series.items()},
        one_currency([part.currency for part in parts]),
        tuple(note for part in parts for note in part.notes),
        how.get("shift", 0),
        60 * minutes,
        file,
        zone_is_given="timezone" in how,
    )


def settled_spreads(
    source: PriceSource,
    starts: Iterable[datetime],
    minutes: float | Sequence[float],
    warn: Callable[[str], None],
) -> tuple[Array, str | None]:
    """`settled_spreads` prices any slots, such as a ledger's for `settle --prices`.

    It returns the short and the long spread per kWh, two rows by slots with NaN where a slot has
    no settled price, and the prices' currency. `warn` hears what was assumed, and of no
    gap but one that takes every slot.
    """
    market, slots = read_market(source), slots_at(starts, minutes)
    if market.shift == "loads":
        raise InputError(
            "There are no loads here to move the prices to. Give ",
            Option("shift", file=market.file),
            " as a number of days: the case's warnings have it.",
        )
    market = market.moved(0)
    for remark in market.remarks(slots):
        warn(remark)
    if (covered := market.covers(slots)).size and not covered.any():
        spans = "; ".join(f"{name} covers {each.span()}" for name, each in market.series.items())
        warn(f"No slot has a price: {spans}. Give prices for the slots' own days.")
    return market.settled(slots), market.currency


def _table(source: Any, kinds: Kinds, key: str) -> dict[str, Any]:
    how = {k: str(v) if isinstance(v, Path) else v for k, v in as_table(source).items()}
    if "path" not in checked(how, kinds, f"in {key}"):
        raise InputError(f'{key} names no file. Add path = "...".')
    return how


def _read(how: dict[str, Any], folder: Path, file: InputFile, wanted: Sequence[str]) -> PriceFile:
    told = {key: value for key, value in how.items() if key != "unit"}
    told["roles"] = {str(how["time"]): "time"} if "time" in how else {}
    options = PriceOptions(
        reading_options(told, file.key),
        {name: str(how[name]) for name in wanted if name in how},
        price_unit(how["unit"]) if "unit" in how else None,
        {name: str(cell) for name, cell in how.get("where", {}).items()},
    )
    source = how["path"]
    if not isinstance(source, pd.DataFrame):
        source = find_files(texts(source, file.key), folder)
    try:
        with reading(file):
            found = read_price_file(source, options, wanted)
    except InputError as error:
        raise error.reworded(_for_prices(error.advice)) from None
    return replace(found, notes=tuple(_for_prices(Advice(n).about(file)) for n in found.notes))


def _for_prices(advice: Advice) -> Advice:
    """The meter reader advises roles for columns. Here the time has a key of its own."""

    def instead(option: Option) -> Option:
        if option.name != "roles":
            return option
        if option.choices == [{"COLUMN": "time"}]:
            return Option("time", ["COLUMN"], option.file)
        return Option("where", [{"COLUMN": "CELL"}], option.file)

    return Advice(*(part if isinstance(part, str) else instead(part) for part in advice.parts))
