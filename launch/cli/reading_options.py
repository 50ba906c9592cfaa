"""The options that settle what a meter file leaves open."""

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
        help="A column that holds the load. Repeat it for each.",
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
)


def given_reading_options(options: dict[str, Any]) -> dict[str, Any]:
    return given(
        options,
        "column sheet roles unit cumulative timezone label dates decimal encoding each_file",
    )
