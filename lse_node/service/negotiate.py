"""A negotiation by the LSE itself, with its keys and checkpoints in a state folder."""

import time
from collections.abc import Callable

from lse_node.records.events import BestSoFar, Watcher
from lse_node.records.result import ResultRecord, Run
from lse_node.service.job import Job
from lse_node.service.result import build_result
from lse_node.state.checkpoint import Checkpoint
from lse_node.state.keyring import Keyring
from lse_node.wire.server import Server
from protocol.errors import some


def serve(
    name: str,
    job: Job,
    checkpoint: Checkpoint,
    keyring: Keyring,
    bind: str,
    watcher: Watcher,
    say: Callable[[str], None],
) -> ResultRecord:
    """Negotiate, or resume, and return the result as far as the LSE can know it."""
    began, history, best = time.perf_counter(), job.history, BestSoFar(watcher)
    with Server(bind, keyring.server, keyring.ids_of, history.ids, len(keyring.roster)) as server:
        coordinator = job.coordinator(keyring.ids_of, best, checkpoint)
        checkpoint.remember_bind(bind)
        say(f"Listening on {server.address}")
        invited = {i for ids in keyring.roster.values() for i in ids}
        if coordinator.outcome:
            say("The contracts are already final. Customers may come back for them now.")
        elif uninvited := [i for i in history.ids if i not in invited]:
            say(f"No invite yet for {some(uninvited)}. Make them with `flexpact invite`.")
        try:
            server.run(coordinator)
        except KeyboardInterrupt:
            say("Stopped. The same command resumes from here.")
        outcome = coordinator.outcome or best.interrupted()
    run = Run(
        name,
        processes=1 + sum(ids[0] not in outcome.absent for ids in keyring.roster.values()),
        seconds={"negotiation": time.perf_counter() - began},
        negotiation=checkpoint.about()["negotiation"],
        unaccepted=coordinator.unaccepted,
    )
    return build_result(job, outcome, run)
