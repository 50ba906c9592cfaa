"""The LSE's side of a replay: a case's held-out slots, dispatched into a new ledger."""

import secrets
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from pathlib import Path

from lse_node.dispatch.dispatcher import Dispatcher
from lse_node.records.events import DispatchWatcher
from lse_node.records.outcome import Outcome
from lse_node.records.slots import Portfolio, Row
from lse_node.service.job import Job
from lse_node.state import ledger
from lse_node.wire.sessions import Roster
from lse_node.wire.timeouts import DispatchTimeouts


@contextmanager
def replaying(
    job: Job, outcome: Outcome, roster: Roster, watcher: DispatchWatcher
) -> Iterator[Dispatcher]:
    """It replaces whatever ledger is at the job's path."""
    assert job.ledger is not None
    history, round_s = job.history, job.timeouts.round_s
    about = {
        "negotiation": secrets.token_hex(8),
        "ids": history.ids,
        "commitment": job.program.commitment,
        "peak_kw": history.planning.peak_kw,
    }
    slots = history.held_out
    rows = (
        Row(time, Row.seconds(datetime.fromisoformat(time)), slots.slot_minutes, kw, errors_kw)
        for time, kw, errors_kw in zip(
            slots.times, slots.mismatch_kw.tolist(), slots.errors_kw, strict=True
        )
    )
    job.ledger.parent.mkdir(parents=True, exist_ok=True)
    for suffix in ("-journal", ""):
        Path(f"{job.ledger}{suffix}").unlink(missing_ok=True)
    with closing(ledger.Ledger(job.ledger)) as book:
        book.bind_to(portfolio := Portfolio.of(about, outcome))
        yield Dispatcher(portfolio, roster, rows, book, DispatchTimeouts(round_s), watcher)
