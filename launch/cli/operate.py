"""flexpact operate"""

import math
import sys
from functools import partial
from typing import Any

import click

from launch.cli import INTERRUPTED
from launch.cli.options import PATH, POSITIVE, json_option, notation_options, state_option
from launch.cli.progress import Status, log_line
from launch.cli.terminal import say, show_json, warn
from launch.results.summary import operation_line
from lse_node.dispatch.tally import Tally
from lse_node.records.events import Dispatched, Joined
from lse_node.service import operate as operation
from lse_node.wire.timeouts import DispatchTimeouts
from protocol.text import counted


@click.command()
@state_option
@click.option(
    "--feed",
    type=PATH,
    required=True,
    metavar="FILE|-",
    help="CSV rows of time, renewable and each customer's error, in kW.",
)
@click.option(
    "--bind", metavar="tcp://HOST:PORT", help="Where to listen.  [default: where `lse` did]"
)
@click.option(
    "--deadline",
    type=POSITIVE,
    default=DispatchTimeouts.deadline_s,
    metavar="S",
    help="A customer that takes longer counts as zero.",
)
@click.option(
    "--join-timeout",
    type=POSITIVE,
    metavar="S",
    help="Wait this long for everyone.  [default: for as long as they keep arriving]",
)
@click.option(
    "--feed-timeout",
    type=POSITIVE,
    metavar="S",
    help=f"Stop when the feed is silent this long.  [default: {operation.SILENT_SLOTS} slots, "
    f"and at least {operation.LEAST_SILENCE_S:g}]",
)
@click.option("--slot-minutes", type=POSITIVE, help="The feed's slots.  [default: the case's]")
@notation_options
@json_option
def operate(**options: Any) -> None:
    """Signal each slot of a feed to the customers, and record what they deliver.

    Slots that are already in the ledger are passed over, so after a crash run the same command.
    """
    for name in ("feed_timeout", "slot_minutes"):
        if not math.isfinite(options[name] or 0):
            raise click.UsageError(f"--{name.replace('_', '-')} must be a finite number.")
    day_first = options["dates"] and options["dates"] == "day-first"
    data = operation.operate(
        options["state"],
        operation.Source(
            options["feed"],
            options["slot_minutes"],
            day_first,
            options["feed_timeout"],
            options["decimal"],
        ),
        options["bind"],
        DispatchTimeouts(options["deadline"], options["join_timeout"]),
        Tally(partial(_narrate, log_line(), options["as_json"])),
        say,
        warn,
    )
    say(
        f"{operation_line(data)}. Passed over: {counted(data['bad_rows'], 'bad row')}, and "
        f"{data['repeated_rows']:,} already in the ledger."
    )
    if options["as_json"]:
        show_json(data)
    if not data["finished"]:
        sys.exit(INTERRUPTED)


def _narrate(status: Status, aside: bool, event: Joined | Dispatched) -> None:
    if isinstance(event, Joined):
        tell = say if event.customers == event.of else status
        tell(f"Joined: {event.customers:,} of {event.of:,} customers")
        return
    slot = event.slot
    powers = ("mismatch", slot.mismatch_kw), ("delivered", slot.delivered_kw)
    parts = [f"{name} {kw:z9.3f} kW" for name, kw in (*powers, ("leftover", slot.leftover_kw))]
    if slot.silent:
        parts.append(f"{slot.silent:,} silent")
    if slot.alarm:
        parts.append(click.style("ALARM: over capacity", fg="red", bold=True))
    click.echo("  ".join([slot.time, *parts]), err=aside)
