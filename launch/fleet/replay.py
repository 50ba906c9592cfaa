"""A simulation's second act: the held-out slots, dispatched to the customers that negotiated."""

import secrets
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from customer_node.commitment import cost_factors
from customer_node.costs import Cost
from launch.cases.case import Case
from launch.fleet.customer_process import Role
from launch.fleet.job import Job
from launch.results.folder import claim
from launch.results.tally import Tally
from lse_node.dispatch.dispatcher import Dispatcher, DispatchWatcher, Patience
from lse_node.dispatch.records import Portfolio, Row
from lse_node.outcome import Outcome
from lse_node.seats import Roster
from lse_node.state import checkpoint, ledger
from protocol.errors import InputError


@dataclass(frozen=True)
class Replay:
    """The customers' side of it, which the LSE is not shown."""

    cost_rsd: float
    seed: int
    tally: Tally

    def roles(self, case: Case, groups: list[Mapping[str, Cost]]) -> list[Role]:
        """Costs vary from slot to slot by the same draws as in a study with this seed."""
        if case.program.commitment == 1:
            return [Role(costs, operates=True) for costs in groups]
        slots = case.history.held_out
        factors = cost_factors(self.seed, slots.errors_kw.shape, self.cost_rsd)
        column, roles = {i: number for number, i in enumerate(slots.ids)}, []
        for costs in groups:
            own = factors[:, [column[i] for i in costs]]
            roles.append(Role(costs, True, dict(zip(slots.times, own, strict=True))))
        return roles


def claim_ledger(folder: Path, overwrite: bool) -> Path:
    if (folder / checkpoint.FILE).exists():
        raise InputError(f"{folder} is a real LSE's state folder. Choose another --out.")
    claim(folder, overwrite, ledger.FILE)
    return folder.absolute() / ledger.FILE


@contextmanager
def replaying(
    job: Job, outcome: Outcome, roster: Roster, watcher: DispatchWatcher
) -> Iterator[Dispatcher]:
    """The LSE's side. It replaces the ledger that `claim_ledger` allowed it to."""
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
        yield Dispatcher(portfolio, roster, rows, book, Patience(round_s), watcher)
