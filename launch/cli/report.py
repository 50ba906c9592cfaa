"""flexpact report"""

from pathlib import Path

import click

from launch.cli.options import PATH
from launch.cli.terminal import printable
from launch.report.stored import remake


@click.command()
@click.argument("folder", metavar="DIR", type=PATH)
def report(folder: Path) -> None:
    """Make DIR/report.html again from the stored result."""
    click.echo(printable(str(remake(folder))))
