"""flexpact status"""

import sys
import time
from contextlib import closing
from itertools import chain
from pathlib import Path

import click

from launch.cli import FAILED
from launch.cli.options import PATH, json_option
from launch.cli.terminal import printable, show_facts, show_json, show_table
from lse_node.monitor.folder import StatusFolder
from lse_node.monitor.status import Status
from protocol.text import kilowatts

MOST_CUSTOMERS = 30


@click.command()
@click.argument("state", type=PATH)
@click.option("--all", "everyone", is_flag=True, help="List every customer, however many.")
@json_option
def status(state: Path, everyone: bool, as_json: bool) -> None:
    """Say how the programme in a state folder is doing. Exit with 0 if all is well, or else 1."""
    with closing(StatusFolder(state)) as folder:
        found = folder.status(time.time())
    if as_json:
        show_json(found.as_json())
    else:
        _show(found, None if everyone else MOST_CUSTOMERS)
    if found.problems:
        sys.exit(FAILED)


def _show(found: Status, most: int | None) -> None:
    counts = [f"{len(rows):,} {state}" for state, rows in found.by_state.items() if rows]
    facts = found.facts() | {"Customers": (", ".join(counts) or "none") + found.as_of}
    if near := found.near_limits:
        facts["Feeders"] = ", ".join(
            f"{each.id} at {each.loading:.0%} of {kilowatts(each.limit_kw)}" for each in near
        )
    show_facts("The LSE is running." if found.running else "The LSE is not running.", facts)
    if found.alarms:
        click.echo()
        show_table(["alarm at", "cause"], [[*alarm.values()] for alarm in found.alarms], 2)
    rows = [*chain(*found.by_state.values())][:most]
    cells = [[found.ids[r], found.states[r], found.last_heard[r] or "never"] for r in rows]
    click.echo()
    show_table(["id", f"state{found.as_of}", "last heard"], cells, 3)
    if more := len(found.ids) - len(rows):
        click.echo(f"and {more:,} more, which --all lists")
    click.echo()
    for problem in found.problems:
        click.echo(click.style("Problem: ", fg="red") + printable(problem))
    if not found.problems:
        click.echo("All is well.")
