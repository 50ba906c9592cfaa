"""The options that settle what a meter file leaves open."""

from collections.abc import Callable
from typing import Any

import click

from launch.cli.options import given, together
from lse_node.meters.series.source import CHOICES, ROLES


def _roles(_: click.Context, __: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str] | None:
    if bare := [pair for pair in pairs if "=" not in pair]:
        raise click.BadParameter(f"{bare[0]!r} has no role. Write it as COLUMN=ROLE, like 3=id.")
    return {name: role.strip() for name, _, role in (p.rpartition("=") for p in pairs)} or None


dates_option = click.option(
    "--dates", type=click.Choice(CHOICES["dates"]), help="How to read dates such as 03/04/2024."
)

reading_options = together(
    click.option(
        "--column",
        multiple=True,
        metavar="NAME|NUMBER",
        help="A column that holds the load. Repeat it, or give a range: 3-40.",
    ),
    click.option(
        "--role",
        "roles",
        multiple=True,
        metavar="COLUMN=ROLE",
        callback=_roles,
        help=f"What a column is, by name or number: {', '.join(ROLES)}.",
    ),
    click.option(
        "--sheet", multiple=True, metavar="NAME", help="A sheet to read. Repeat it for each."
    ),
    click.option("--unit", metavar="W|kW|MW|Wh|kWh|MWh", help="The unit of the readings."),
    click.option("--cumulative/--no-cumulative", default=None, help="Readings are running totals."),
    click.option(
        "--timezone", metavar="ZONE", help="For times with no offset, such as Europe/Dublin."
    ),
    click.option(
        "--label", type=click.Choice(CHOICES["label"]), help="Which end of a slot a time marks."
    ),
    dates_option,
    click.option("--decimal", type=click.Choice(CHOICES["decimal"]), help="The decimal mark."),
    click.option("--encoding", metavar="NAME", help="The text's code page, such as cp1250."),
    click.option(
        "--each-file",
        type=click.Choice(CHOICES["each_file"]),
        help="Files that name no meter are a customer each, or periods of one meter.",
    ),
    click.option("--delimiter", metavar="SIGN|tab", help="What stands between cells."),
    click.option("--header-row", type=int, metavar="N", help="The row of names, or 0 for none."),
    click.option("--rows", metavar="RANGES", help="The rows of readings, such as 5- or 5-100."),
    click.option(
        "--transposed/--no-transposed", default=None, help="Times run along the header's row."
    ),
    click.option("--time-format", metavar="CODES", help="How times are written: '%d.%m.%Y %H:%M'."),
    click.option(
        "--slot-columns", metavar="RANGES", help="The columns of a day's slots, such as 3-50."
    ),
    click.option(
        "--first-time", metavar="TIME", help="For a file with no dates: 2024-01-31T00:00."
    ),
    click.option(
        "--step-minutes", type=float, metavar="N", help="The slot's length, where no times show it."
    ),
)


def _for_the_plant(option: click.Option) -> Callable[[Any], Any]:
    flag, negations = option.opts[0], option.secondary_opts
    names = "/".join(
        [f"--renewable-{flag[2:]}", *(f"--no-renewable-{flag[2:]}" for _ in negations)]
    )
    typed: dict[str, Any] = {} if negations else {"type": option.type, "metavar": option.metavar}
    typed |= {"multiple": True} if option.multiple else {"default": None}
    return click.option(
        names,
        f"renewable_{option.name}",
        **typed,
        callback=option.callback,
        help=f"As {flag}, for the plant's file.",
    )


_OPTIONS = click.command()(reading_options(lambda: None)).params
NAMES = " ".join(str(option.name) for option in _OPTIONS)
plant_reading_options = together(
    *(_for_the_plant(option) for option in _OPTIONS if isinstance(option, click.Option))
)


def given_reading_options(options: dict[str, Any]) -> dict[str, Any]:
    return given(options, NAMES)
