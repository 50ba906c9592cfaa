"""flexpact operate"""

import math
import sys
import time
from contextlib import closing
from functools import partial
from typing import Any

import click

from launch.cli import INTERRUPTED
from launch.cli.headings import Headed
from launch.cli.options import (
    PATH,
    POSITIVE,
    bind_option,
    json_option,
    notation_options,
    state_option,
)
from launch.cli.terminal import show_json, start_logging
from launch.results.summary import operation_line
from lse_node.dispatch.tally import Tally
from lse_node.feed.timing import zone_named
from lse_node.history.price_columns import price_unit
from lse_node.monitor.address import MonitorAddress
from lse_node.records.events import DispatchEvent, Joined, Missed
from lse_node.service import operate as operation
from lse_node.wire.timeouts import DispatchTimeouts
from protocol.cells import Answers
from protocol.log import log
from protocol.text import counted

MISSED_NAMED = 3
MISSED_EVERY_S = 60.0


@click.command(cls=Headed)
@state_option
@click.option(
    "--feed",
    type=PATH,
    required=True,
    metavar="FILE|-",
    help="CSV rows of time and mismatch, or of time, renewable and each customer's error, in kW "
    "unless a header names its unit.",
)
@click.option("--live", is_flag=True, help="Run by the clock, and follow the feed as it grows.")
@click.option("--trade", is_flag=True, help="Take offers in each slot from customers that trade.")
@click.option("--timezone", metavar="ZONE", help="For times with no offset, such as Europe/Dublin.")
@click.option(
    "--metered", is_flag=True, help="Each row was measured while the last response was in force."
)
@click.option(
    "--bound",
    type=click.FloatRange(min=1),
    default=operation.Source.bound,
    metavar="FACTOR",
    help="Believe a mismatch, or a price spread, of up to this many times the planning peak.",
)
@click.option(
    "--restored", is_flag=True, help="Go on from a backup, though customers have seen later slots."
)
@bind_option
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
@click.option(
    "--prices-unit", metavar="UNIT", help="Such as EUR/MWh, for prices whose header has none."
)
@click.option(
    "--monitor",
    metavar="[HOST:]PORT",
    help="Serve a live page, /metrics and /healthz. A bare port is for this machine only.",
)
@notation_options
@json_option
def operate(**options: Any) -> None:
    """Signal each slot of a feed to the customers, and record what they deliver.

    Slots that are already in the ledger are passed over, so after a crash run the same command.
    """
    for name in ("feed_timeout", "slot_minutes", "bound"):
        if not math.isfinite(options[name] or 0):
            raise click.UsageError(f"--{name.replace('_', '-')} must be a finite number.")
    start_logging()
    source = operation.Source(
        options["feed"],
        options["slot_minutes"],
        options["feed_timeout"],
        Answers(options["decimal"], options["dates"]),
        zone_named(options["timezone"]) if options["timezone"] is not None else None,
        options["live"],
        options["metered"],
        options["bound"],
        price_unit(options["prices_unit"]) if options["prices_unit"] is not None else None,
        options["restored"],
    )
    with closing(MissedLog()) as missed:
        data = operation.operate(
            options["state"],
            source,
            options["bind"],
            DispatchTimeouts(options["deadline"], options["join_timeout"]),
            Tally(partial(_narrate, options["as_json"], missed)),
            options["trade"],
            monitor=None if options["monitor"] is None else MonitorAddress.of(options["monitor"]),
        )
    log.info(
        f"{operation_line(data)}. Passed over: {counted(data['bad_rows'], 'bad row')}, and "
        f"{data['repeated_rows']:,} already in the ledger."
    )
    if options["as_json"]:
        show_json(data)
    if not data["finished"]:
        sys.exit(INTERRUPTED)


class MissedLog:
    """Tells of missed slots in a few lines, however long the outage was.

    It names the first few of an unbroken run, and sums it up each minute and at its end.
    """

    def __init__(self) -> None:
        self._first = self._last = ""
        self._count, self._told, self._told_at = 0, 0, 0.0

    def add(self, start: str) -> None:
        self._first, self._last, self._count = self._first or start, start, self._count + 1
        if self._count <= MISSED_NAMED:
            self._tell(f"The slot of {start} is over, and is recorded as missed.")
        elif time.monotonic() - self._told_at >= MISSED_EVERY_S:
            self._sum_up()

    def close(self) -> None:
        """End this run. Another may follow."""
        if self._count > self._told:
            self._sum_up()
        self._first, self._count, self._told = "", 0, 0

    def _sum_up(self) -> None:
        self._tell(f"{self._count:,} slots from {self._first} to {self._last} were missed.")

    def _tell(self, text: str) -> None:
        self._told, self._told_at = self._count, time.monotonic()
        log.warning(text)


def _narrate(aside: bool, missed: MissedLog, event: DispatchEvent) -> None:
    if isinstance(event, Missed):
        missed.add(event.time)
        return
    if isinstance(event, Joined):
        if event.customers == event.of:
            log.info(f"Joined: all of {counted(event.of, 'customer')}")
        return
    missed.close()
    slot = event.slot
    powers = ("mismatch", slot.mismatch_kw), ("delivered", slot.delivered_kw)
    parts = [f"{name} {kw:z9.3f} kW" for name, kw in (*powers, ("leftover", slot.leftover_kw))]
    if not slot.measured:
        parts = [parts[0].replace("mismatch", "  signal"), parts[1], "leftover not known yet"]
    if slot.silent:
        parts.append(f"{slot.silent:,} silent")
    if event.alarm:
        parts.append(click.style(f"ALARM: {event.alarm}", fg="red", bold=True))
    click.echo("  ".join([slot.time, *parts]), err=aside)
