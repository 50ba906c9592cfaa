"""The options that settle what a meter file leaves open."""

from typing import Any

import click

from launch.cli.options import given, together
from lse_node.meters.source import CHOICES

dates_option = click.option("--dates", type=click.Choice(CHOICES["dates"]))

reading_options = together(
    click.option("--column", multiple=True, metavar="NAME", help="The column that holds the load."),
    click.option("--unit", metavar="W|kW|MW|Wh|kWh|MWh", help="The unit of the readings."),
    click.option("--cumulative/--no-cumulative", default=None, help="Readings are running totals."),
    click.option(
        "--timezone", metavar="ZONE", help="For times with no offset, such as Europe/Dublin."
    ),
    click.option(
        "--label", type=click.Choice(CHOICES["label"]), help="Which end of a slot a time marks."
    ),
    dates_option,
    click.option("--decimal", type=click.Choice(CHOICES["decimal"])),
)


def given_reading_options(options: dict[str, Any]) -> dict[str, Any]:
    return given(options, "column unit cumulative timezone label dates decimal")
