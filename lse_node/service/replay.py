"""The LSE's side of a replay: a case's held-out slots, dispatched into a new ledger."""

import secrets
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict, replace
from datetime import datetime
from pathlib import Path
from typing import Any

from lse_node.dispatch.dispatcher import Dispatcher, DispatchSettings
from lse_node.history import History
from lse_node.records.events import DispatchWatcher
from lse_node.records.outcome import Outcome
from lse_node.records.portfolio import Portfolio, planning_facts
from lse_node.records.slots import Row
from lse_node.service.job import Job
from lse_node.state import ledger
from lse_node.wire.sessions import Roster
from lse_node.wire.timeouts import DispatchTimeouts
from protocol.files import make_folder


@contextmanager
def replaying(
    job: Job, outcome: Outcome, roster: Roster, watcher: DispatchWatcher
) -> Iterator[Dispatcher]:
    """It replaces whatever ledger is at the job's path."""
    assert job.ledger is not None
    history, round_s = job.history, job.timeouts.round_s
    about: dict[str, Any] = {
        "negotiation": secrets.token_hex(8),
        "ids": history.ids,
        "network": history.network and history.network.as_json(),
    }
    about |= asdict(job.program) | planning_facts(history, job.program)
    make_folder(job.ledger.parent)
    for suffix in ("-journal", "-wal", "-shm", ""):
        Path(f"{job.ledger}{suffix}").unlink(missing_ok=True)
    with closing(ledger.Ledger(job.ledger)) as book:
        settings = DispatchSettings(DispatchTimeouts(round_s), trade=job.trade)
        yield Dispatcher(
            Portfolio.of(about, outcome), roster, _rows(history.held_out), book, settings, watcher
        )


def _rows(slots: History) -> Iterator[Row]:
    """A replay knows each slot's D at once, even where its signal is late."""
    for n, time in enumerate(slots.times):
        mismatch_kw, signal_kw = float(slots.mismatch_kw[n]), float(slots.signal_kw[n])
        row = Row.of(
            datetime.fromisoformat(time), slots.slot_minutes, mismatch_kw, slots.errors_kw[n]
        )
        if slots.prices:
            row = replace(row, spreads=tuple(slots.prices.estimated[:, n].tolist()))
        yield replace(
            row, signal_kw=signal_kw, flows_kw=slots.loading.flows_kw[n] if slots.loading else None
        )
