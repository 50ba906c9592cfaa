"""The LSE by itself, with its keys and checkpoints in a state folder."""

import time
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from launch.cases.case import require_customers
from launch.fleet.job import Job
from launch.results.result import describe
from lse_node.progress import BestSoFar, Watcher
from lse_node.server import Server
from lse_node.state.checkpoint import Checkpoint
from lse_node.state.keyring import Keyring
from protocol.errors import InputError, some
from protocol.sockets import reachable_address


def invite(
    fleet: tuple[str, ...], ids: Sequence[str], group: str | None, state: Path, address: str
) -> tuple[dict[str, Path], list[str]]:
    """Invite these ids, or all that no aggregator speaks for: one by one, or as a named group."""
    reachable_address(address)
    require_customers(sorted(set(ids)), fleet)
    if group in fleet:
        raise InputError(f"{group!r} is a customer's id. Give the aggregator another name.")
    with closing(Keyring(state)) as keyring:
        if group:
            return keyring.issue({group: list(dict.fromkeys(ids or fleet))}, address)
        grouped = {
            i for name, members in keyring.invites().items() if members != (name,) for i in members
        }
        return keyring.issue({i: [i] for i in ids or fleet if ids or i not in grouped}, address)


def serve(
    name: str,
    job: Job,
    checkpoint: Checkpoint,
    keyring: Keyring,
    bind: str,
    watcher: Watcher,
    say: Callable[[str], None],
) -> dict[str, Any]:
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
    data = describe(name, job, outcome, history.leftover_kw(outcome.terms))
    data["negotiation"] = checkpoint.about()["negotiation"]
    data["processes"] = 1 + sum(ids[0] not in outcome.absent for ids in keyring.roster.values())
    data["seconds"] = {"negotiation": time.perf_counter() - began}
    data["unaccepted"] = coordinator.unaccepted
    if coordinator.unaccepted:
        data["warnings"].append(
            f"No acceptance yet from {some(coordinator.unaccepted)}. Run the same command again "
            "when they are back, and they get their contracts."
        )
    return data
