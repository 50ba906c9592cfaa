"""What runs in the LSE's process. It reports to the launcher over a pipe."""

import pickle
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from multiprocessing.connection import Connection
from typing import Any

import cloudpickle

from launch.processes.children import follow_parent
from lse_node.dispatch.trading import bytes_per_id
from lse_node.service.job import Job
from lse_node.service.replay import replaying
from lse_node.wire.server import Server
from lse_node.wire.trace import traced
from protocol.errors import FlexpactError
from protocol.invite import KeyPair

REPLAYED = "replayed"
PIECE_BYTES = 2**20
SOLVER = "scipy.linalg"
"""Loaded while the launcher reads the case, or else while it starts the customers."""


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
    with suppress(EOFError, ConnectionError):  # the launcher has gone
        if not pipe.poll():
            import_module(SOLVER)
        try:
            _serve(pipe, *_receive_large(pipe))
        except FlexpactError as error:
            pipe.send(error)


def _serve(pipe: Connection, job: Job, listener: Listener) -> None:
    sizes = job.history.ids, len(listener.roster), bytes_per_id(job.program, job.trade)
    with Server(listener.bind, listener.keys, listener.ids_of, *sizes) as server:
        pipe.send(server.address)
        import_module(SOLVER)
        coordinator = job.coordinator(listener.ids_of, pipe.send)

        def hear_of_deaths() -> None:
            while pipe.poll():
                coordinator.dismiss(pipe.recv(), "its process ended")

        with traced(coordinator, job.trace, listener.ids_of) as endpoint:
            server.run(endpoint, hear_of_deaths)
        if job.ledger and coordinator.outcome:
            pipe.send(coordinator.outcome)
            with (
                replaying(job, coordinator.outcome, listener.ids_of, pipe.send) as dispatcher,
                traced(dispatcher, job.trace, listener.ids_of) as endpoint,
            ):
                server.run(endpoint)
    # Only now, with the last messages sent, may we be ended.
    pipe.send(REPLAYED if job.ledger else coordinator.outcome)


def send_large(pipe: Connection, content: object) -> None:
    """Send an object to the LSE's process without making a second copy of its large arrays."""
    buffers: list[pickle.PickleBuffer] = []
    head = cloudpickle.dumps(content, protocol=5, buffer_callback=buffers.append)
    views = [buffer.raw() for buffer in buffers]
    pipe.send((head, [len(view) for view in views]))
    for view in views:
        for start in range(0, len(view), PIECE_BYTES):
            pipe.send_bytes(view[start : start + PIECE_BYTES])


def _receive_large(pipe: Connection) -> Any:
    head, sizes = pipe.recv()
    buffers = [bytearray(size) for size in sizes]
    for buffer in buffers:
        for start in range(0, len(buffer), PIECE_BYTES):
            pipe.recv_bytes_into(buffer, start)
    return pickle.loads(head, buffers=buffers)
