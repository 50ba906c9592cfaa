"""flexpact init"""

import shlex
from pathlib import Path

import click

from launch.cases.starter import write_starter
from launch.cli.options import PATH
from launch.cli.terminal import printable


@click.command()
@click.argument("folder", metavar="DIR", type=PATH)
@click.option(
    "--feeders", is_flag=True, help="Add a small network, and curves that keep within its limits."
)
@click.option(
    "--prices", is_flag=True, help="Add market prices, and curves that cost a price per kWh."
)
def init(folder: Path, feeders: bool, prices: bool) -> None:
    """Write a commented case with small synthetic files, to edit."""
    path = shlex.quote(str(write_starter(folder, feeders, prices)))
    click.echo(
        printable(
            f"Wrote a case with synthetic data and made-up prices. Try it: flexpact simulate {path}"
        )
    )
