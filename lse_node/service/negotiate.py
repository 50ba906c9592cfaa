"""A negotiation by the LSE itself, with its keys and checkpoints in a state folder."""

import time

from lse_node.negotiation.coordinator import Coordinator
from lse_node.records.events import BestSoFar, Watcher
from lse_node.records.exchanges import ExchangeLog
from lse_node.records.result import ResultRecord, Run
from lse_node.service import addresses
from lse_node.service.job import Job
from lse_node.service.result import build_result
from lse_node.state.checkpoint import Checkpoint
from lse_node.state.keyring import Keyring
from lse_node.wire.server import BATCH, QUEUE, Server
from lse_node.wire.trace import traced
from protocol.errors import some
from protocol.log import log
from protocol.threads import SOCKET_THREADS, reserve_threads


def serve(
    name: str,
    job: Job,
    checkpoint: Checkpoint,
    keyring: Keyring,
    bind: str,
    watcher: Watcher,
) -> tuple[ResultRecord, bool]:
    """Negotiate, or resume. Return the result as the LSE knows it, and whether it is withheld."""
    negotiation = checkpoint.about()["negotiation"]
    exchanges = ExchangeLog(watcher)
    began, history, best = time.perf_counter(), job.history, BestSoFar(exchanges)
    sizes = history.ids, len(keyring.roster), job.family.bytes_per_id
    reserve_threads(SOCKET_THREADS)
    with Server(bind, keyring.server, keyring.ids_of, *sizes) as server:
        addresses.listening_on(keyring, bind)
        coordinator = job.coordinator(keyring.ids_of, best, checkpoint)
        try:
            log.info(f"Listening on {server.address}")
            _note_uninvited(coordinator, history.ids, checkpoint, keyring)
            with traced(coordinator, job.trace, keyring.ids_of) as endpoint:
                # Large aggregators that stand by say hello faster than the LSE can answer.
                server.run(endpoint, batch=min(BATCH, QUEUE + 2 * len(keyring.roster)))
            checkpoint.finish()
        except KeyboardInterrupt:
            log.info("Stopped. The same command resumes from here.")
        outcome = coordinator.outcome or coordinator.withheld or best.interrupted()
    run = Run(
        name,
        processes=1 + sum(ids[0] not in outcome.absent for ids in keyring.roster.values()),
        seconds={"negotiation": time.perf_counter() - began},
        negotiation=negotiation,
        unaccepted=coordinator.unaccepted,
        assumed=(*job.program.assumed, *history.assumed),
    )
    entries = checkpoint.entries() if outcome.status == "interrupted" else ()
    stores = any(entry.stores is not None for entry in entries)
    result = build_result(job, outcome, run, exchanges=exchanges, bid_by_stores=stores)
    return result, coordinator.withheld is not None


def _note_uninvited(
    coordinator: Coordinator, ids: tuple[str, ...], checkpoint: Checkpoint, keyring: Keyring
) -> None:
    """A later period does not wait for those who left in an earlier one."""
    if coordinator.outcome:
        log.info("The contracts are already final. Customers may come back for them now.")
        return
    departed = keyring.departed() if checkpoint.in_force() else set()
    coordinator.dismiss([i for i in ids if i in departed], "its invite was revoked")
    invited = keyring.invited()
    if uninvited := [i for i in ids if i not in invited and i not in departed]:
        log.warning(f"No invite yet for {some(uninvited)}. Make them with `flexpact invite`.")
