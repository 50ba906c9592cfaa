"""What runs in the LSE's process. It reports to the launcher over a pipe."""

from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from multiprocessing.connection import Connection

from launch.processes import pipes
from launch.processes.children import follow_parent
from lse_node.dispatch.trading import bytes_per_id
from lse_node.service.job import Job
from lse_node.service.replay import replaying
from lse_node.wire.server import Server
from protocol.errors import FlexpactError
from protocol.keys import KeyPair

REPLAYED = "replayed"


@dataclass(frozen=True)
class Listener:
    """Where the LSE listens, and whom it lets in."""

    bind: str
    keys: KeyPair
    roster: dict[str, tuple[str, ...]]

    def ids_of(self, key: str) -> tuple[str, ...]:
        return self.roster.get(key, ())


def main(pipe: Connection) -> None:
    """Send the bound address, then each event, then the outcome, a replay's events, or an error."""
    follow_parent()
    import_module("scipy.optimize")  # now, while the launcher is still reading the case
    with suppress(EOFError, ConnectionError):  # the launcher has gone
        try:
            _serve(pipe, *pipes.receive(pipe))
        except FlexpactError as error:
            pipe.send(error)


def _serve(pipe: Connection, job: Job, listener: Listener) -> None:
    sizes = job.history.ids, len(listener.roster), bytes_per_id(job.program, job.trade)
    with Server(listener.bind, listener.keys, listener.ids_of, *sizes) as server:
        pipe.send(server.address)
        coordinator = job.coordinator(listener.ids_of, pipe.send)

        def hear_of_deaths() -> None:
            while pipe.poll():
                coordinator.dismiss(pipe.recv(), "its process ended")

        server.run(coordinator, hear_of_deaths)
        if job.ledger and coordinator.outcome:
            pipe.send(coordinator.outcome)
            with replaying(job, coordinator.outcome, listener.ids_of, pipe.send) as dispatcher:
                server.run(dispatcher)
    # Only now, with the last messages sent, may we be ended.
    pipe.send(REPLAYED if job.ledger else coordinator.outcome)
