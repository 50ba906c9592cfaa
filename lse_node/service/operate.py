"""Live dispatch by itself, from the state folder of a finished negotiation."""

from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from lse_node.dispatch.dispatcher import Dispatcher
from lse_node.dispatch.feed import Feed
from lse_node.dispatch.lines import STANDARD_INPUT, arriving
from lse_node.dispatch.tally import Tally
from lse_node.records.slots import Portfolio
from lse_node.state import checkpoint, ledger
from lse_node.state.keyring import Keyring
from lse_node.wire.server import Server
from lse_node.wire.timeouts import DispatchTimeouts
from protocol.errors import InputError, some
from protocol.sockets import DEFAULT_ADDRESS
from protocol.text import counted, kilowatts

FORMAT = 1
SILENT_SLOTS, LEAST_SILENCE_S = 4, 600.0
"""A feed may be silent for this many slots, and for at least this long."""


@dataclass(frozen=True)
class Source:
    """A feed, and what it cannot say about itself. None takes the default."""

    path: Path
    slot_minutes: float | None = None
    day_first: bool | None = None
    silence_s: float | None = None
    decimal: str | None = None


def operate(
    state: Path,
    source: Source,
    bind: str | None,
    timeouts: DispatchTimeouts,
    tally: Tally,
    say: Callable[[str], None],
    warn: Callable[[str], None],
) -> dict[str, Any]:
    """Dispatch until the feed ends, or Ctrl-C. The state folder is locked all the while."""
    with ExitStack() as stack:
        about, portfolio = _final_contracts(state, stack, warn)
        book = stack.enter_context(closing(ledger.Ledger(state / ledger.FILE)))
        book.bind_to(portfolio)
        keyring = stack.enter_context(closing(Keyring(state)))
        minutes = source.slot_minutes or about["slot_minutes"]
        name = "The feed" if source.path == STANDARD_INPUT else str(source.path)
        feed = Feed(name, portfolio.ids, minutes, warn, source.day_first, source.decimal)
        silence_s = source.silence_s or max(LEAST_SILENCE_S, SILENT_SLOTS * 60 * minutes)
        rows = feed.rows(arriving(source.path, silence_s), book)
        address, connections = bind or about.get("bind", DEFAULT_ADDRESS), len(keyring.roster)
        with Server(address, keyring.server, keyring.ids_of, portfolio.ids, connections) as server:
            say(
                f"Listening on {server.address}. The capacity is "
                f"{kilowatts(portfolio.capacity_kw)}, and the ledger has "
                f"{counted(book.last_slot(), 'slot')}."
            )
            with suppress(KeyboardInterrupt):
                server.run(Dispatcher(portfolio, keyring.ids_of, rows, book, timeouts, tally))
                tally.finished = True
    counts = {"repeated_rows": feed.counts["repeated"], "bad_rows": feed.counts["bad"]}
    return {"format": FORMAT, **asdict(tally.summary()), **counts}


def _final_contracts(
    state: Path, stack: ExitStack, warn: Callable[[str], None]
) -> tuple[dict[str, Any], Portfolio]:
    if (state / checkpoint.FILE).is_file():
        stored = stack.enter_context(closing(checkpoint.Checkpoint(state)))
        if outcome := stored.outcome():
            about, answered = stored.about(), stored.accepted() | outcome.absent.keys()
            if waiting := [i for i in about["ids"] if i not in answered]:
                warn(f"No acceptance yet from {some(waiting)}, who may lack their contracts.")
            return about, Portfolio.of(about, outcome)
    raise InputError(
        f"{state} holds no final contracts. Run `flexpact lse` with this --state first."
    )
