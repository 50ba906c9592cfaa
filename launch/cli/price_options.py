"""The options that name a price file, and those that say how the LSE acts on prices."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from launch.cli.options import given, together
from protocol.cells import DATE_ORDERS, DECIMALS
from protocol.errors import InputError

if TYPE_CHECKING:
    from lse_node.history.market import Market

MARKET = "margin passive_balancing"
_SECOND = "time unit where timezone label dates decimal encoding sheet"
"""The options that a day-ahead file has for itself."""


def _pairs(_: click.Context, __: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str] | None:
    if bare := [pair for pair in pairs if "=" not in pair]:
        raise click.BadParameter(
            f"{bare[0]!r} has no cell. Write it as COLUMN=CELL, like Area=DK1."
        )
    return {name: cell for name, _, cell in (pair.partition("=") for pair in pairs)} or None


def _column(text: str) -> dict[str, Any]:
    return {"metavar": "COLUMN", "help": text}


_FILE_OPTIONS: dict[str, dict[str, Any]] = {
    "imbalance": _column("The single imbalance price, by name or number."),
    "short": _column("Or the price for being short."),
    "long": _column("And that for being long."),
    "estimate": _column("The price as it was expected when its interval began."),
    "estimate_short": _column("The same, for being short."),
    "estimate_long": _column("And for being long."),
    "day_ahead": _column("The day-ahead price."),
    "time": _column("The time."),
    "unit": {"metavar": "UNIT", "help": "Such as EUR/MWh or p/kWh, where a header has none."},
    "where": {
        "metavar": "COLUMN=CELL",
        "multiple": True,
        "callback": _pairs,
        "help": "Read only these rows, such as one area's.",
    },
    "timezone": {"metavar": "ZONE", "help": "For times with no offset."},
    "label": {"type": click.Choice(["start", "end"]), "help": "Which end a time marks."},
    "dates": {"type": click.Choice(DATE_ORDERS), "help": "How to read 03/04/2024."},
    "decimal": {"type": click.Choice(DECIMALS), "help": "The decimal mark."},
    "encoding": {"metavar": "NAME", "help": "The text's code page."},
    "sheet": {"metavar": "NAME", "help": "The sheet to read."},
    "shift": {"metavar": "loads|DAYS", "help": "Move the prices' dates."},
    "published_after_minutes": {
        "type": float,
        "metavar": "M",
        "help": "From an interval's end until its price is known.  [default: 0]",
    },
}

price_file_options = together(
    click.option("--prices", metavar="FILE", help="Day-ahead and imbalance prices."),
    *(click.option(f"--prices-{n.replace('_', '-')}", **how) for n, how in _FILE_OPTIONS.items()),
    click.option(
        "--prices-day-ahead-file",
        metavar="FILE",
        help="Day-ahead prices, if they are apart. Its own options begin with --day-ahead-, as in "
        "--day-ahead-unit.",
    ),
    *(
        click.option(f"--day-ahead-{name}", **_FILE_OPTIONS[name], hidden=True)
        for name in _SECOND.split()
    ),
)
"""For any command that takes a price file. `chosen_prices` reads it."""

market_options = together(
    click.option(
        "--margin",
        type=float,
        metavar="SHARE",
        help="The share of a response's expected worth that the utility keeps.  [default: 0]",
    ),
    click.option(
        "--passive-balancing/--no-passive-balancing",
        default=None,
        help="Let a clearing leave a leftover that is not between 0 and the mismatch.",
    ),
)


def chosen_prices(options: dict[str, Any]) -> "Market | None":
    """The prices that `price_file_options` name, if any. It is a `PriceSource`."""
    table = given(options, " ".join([*_FILE_OPTIONS, "day_ahead_file"]), "prices_")
    second = given(options, _SECOND, "day_ahead_")
    if second and "day_ahead_file" not in table:
        raise InputError(f"--day-ahead-{next(iter(second))} goes with --prices-day-ahead-file.")
    if options["prices"] is None:
        if table:
            raise InputError(
                f"--prices-{next(iter(table)).replace('_', '-')} goes with --prices. In a case "
                f"file, write prices = {{ path = ..., {next(iter(table))} = ... }}."
            )
        return None
    from lse_node.history.market import PRICES  # pandas is slow to load
    from lse_node.service.price_source import read_market

    if second:
        table["day_ahead_file"] = {"path": table["day_ahead_file"], **second}
    return read_market({"path": options["prices"], **table}, file=replace(PRICES, by_flags=True))
