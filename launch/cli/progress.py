"""Progress on standard error: a live line on a terminal, and an occasional line in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from launch.cli.terminal import printable, say
from lse_node.records.events import (
    Dispatched,
    DispatchEvent,
    DispatchWatcher,
    Event,
    Joined,
    RoundEnded,
    Watcher,
)
from protocol.errors import some
from protocol.text import labelled

Status = Callable[[str], None]
LOG_EVERY_S = 2.0
MANY_CUSTOMERS = 50_000


@contextmanager
def status_line(first: str, tell: Status = say) -> Iterator[Status]:
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status(Text(first)) as status:
            yield lambda text: status.update(Text(printable(text)))
        return
    tell(first)
    yield log_line(tell)


def log_line(tell: Status = say) -> Status:
    """Says each new kind of thing, and now and then how it is going."""
    last_kind, last_at = "", 0.0

    def log(text: str) -> None:
        nonlocal last_kind, last_at
        kind = text.split()[0]
        if kind != last_kind or time.monotonic() - last_at >= LOG_EVERY_S:
            last_kind, last_at = kind, time.monotonic()
            tell(text)

    return log


def stages(status: Status, customers: int) -> Status:
    """Names the steps around a negotiation, which only a large fleet makes long enough to see."""
    return status if customers >= MANY_CUSTOMERS else lambda text: None


def narrator(status: Status, currency: str = "$") -> Watcher:
    def narrate(event: Event) -> None:
        if isinstance(event, Joined):
            status(f"Joined: {event.customers:,} of {event.of:,} customers")
        elif isinstance(event, RoundEnded):
            this = event.round
            gap = f"gap {labelled(f'{this.gap_per_hour:.1e}', currency)} per hour"
            residual = f"residual {this.residual:.1e}, " if this.residual else ""
            status(f"Round {this.round}: {residual}{gap}")
        else:
            status(f"Absent: {some(event.ids)} ({event.reason})")

    return narrate


def replay_narrator(status: Status, slots: int) -> DispatchWatcher:
    def narrate(event: DispatchEvent) -> None:
        if isinstance(event, Dispatched):
            status(f"Replaying: slot {event.slot.slot:,} of {slots:,}")

    return narrate
