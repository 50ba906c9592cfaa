"""One LSE process and many customer processes, on TCP loopback with throw-away keys."""

import multiprocessing
import sys
import time
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any, Self

import cloudpickle

from launch.processes import lse_process
from launch.processes.children import cannot_start
from launch.processes.cluster import Cluster
from launch.processes.customer_process import Role
from launch.processes.environment import blas_threads
from launch.processes.lse_process import REPLAYED
from launch.processes.placement import Placement
from launch.processes.servers import CUSTOMER_THREADS, Servers
from lse_node.records.events import DispatchWatcher, Watcher, unwatched
from lse_node.records.outcome import Outcome
from lse_node.service.job import Job
from lse_node.wire.trace import mend
from protocol.errors import FlexpactError, RunError
from protocol.invite import Invite, KeyPair
from protocol.sockets import reserve_descriptors
from protocol.threads import reserve_threads

START_S, LOOK_S = 300.0, 0.2
SILENCE_S = 3600.0
"""The LSE bounds its own waits. This, on top of them, only ends a run whose LSE is stuck."""


class ProcessFleet:
    """Runs one negotiation, and its replay, between processes. Use it in a `with` block.

    Make it, or its `Servers`, before the case is read.
    """

    def __init__(self, servers: Servers | None = None) -> None:
        self._servers = servers or Servers()
        self._pipe = self._servers.lse
        self._watcher: Watcher = unwatched
        self._customers: dict[Connection, tuple[str, ...]] = {}
        self._outcome: Outcome | None = None
        self._trace: Path | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._servers.__exit__(*error)
        for pipe in self._customers:
            pipe.close()
        if self._trace:  # the LSE may have been killed within a line
            mend(self._trace)

    def negotiate(
        self, job: Job, roles: list[Role], watcher: Watcher, placement: Placement
    ) -> Outcome:
        """Negotiate with one process, here or on a cluster, for each role."""
        reserve_descriptors(3 * len(roles) + 128)
        self._watcher, self._trace, cluster = watcher, job.trace, placement.cluster
        server_keys, keys = KeyPair.generate(), [KeyPair.generate() for _ in roles]
        remote_keys = {i: KeyPair.generate() for i in placement.elsewhere}
        roster = {pair.public: tuple(role.costs) for pair, role in zip(keys, roles, strict=True)}
        roster |= {pair.public: (i,) for i, pair in remote_keys.items()}
        near, far = placement.addresses(
            self._open(job, lse_process.Listener(placement.listen_on, server_keys, roster))
        )
        if not cluster:  # the LSE has now started all of its own, but perhaps for scipy's
            wanted = CUSTOMER_THREADS * len(roles) + blas_threads() // 2
            reserve_threads(wanted, "use fewer with --processes")
        if placement.remote:
            placement.remote.invite(far, server_keys.public, remote_keys)
        for pair, role in zip(keys, roles, strict=True):
            invite = Invite(far if cluster else near, tuple(role.costs), server_keys.public, pair)
            (cluster.host if cluster else self._start_customer)(invite, cloudpickle.dumps(role))
        return self._await_outcome(SILENCE_S + job.timeouts.join_s + job.timeouts.slow_s, cluster)

    def replay(self, job: Job, outcome: Outcome, watcher: DispatchWatcher) -> None:
        """Follow the replay that the LSE has begun. A customer that fails in it is only silent."""
        while (event := self._read(self._pipe, SILENCE_S + job.timeouts.round_s)) != REPLAYED:
            watcher(event)

    def _open(self, job: Job, listener: lse_process.Listener) -> str:
        try:
            lse_process.send_large(self._pipe, (job, listener))
        except OSError:
            raise _lse_ended() from None
        return str(self._read(self._pipe))

    def _start_customer(self, invite: Invite, pickled: bytes) -> None:
        try:
            pipe, far_end = multiprocessing.Pipe()
            self._customers[pipe] = invite.ids
            with far_end:
                self._servers.start_customer(far_end)
            pipe.send((invite, pickled, sys.path))
        except OSError as error:
            raise cannot_start(error) from None
        while self._outcome is None and self._pipe.poll():
            self._hear_lse()

    def _await_outcome(self, silence_s: float, cluster: Cluster | None) -> Outcome:
        heard = looked = time.monotonic()
        while self._outcome is None:
            if time.monotonic() - heard > silence_s:
                raise RunError(f"The LSE has been silent for {silence_s:g} s. Try a smaller case.")
            if cluster:
                cluster.check()
            if self._pipe.poll(LOOK_S):
                self._hear_lse()
                heard = time.monotonic()
            if self._outcome or time.monotonic() - looked >= LOOK_S:
                self._hear_customers()
                looked = time.monotonic()
        return self._outcome

    def _hear_customers(self) -> None:
        """Raise a customer's error, and tell the LSE of those that have died."""
        ready, dead = set(wait(list(self._customers), 0)), list[str]()
        for pipe in [pipe for pipe in self._customers if pipe in ready]:
            with pipe:
                ids = self._customers.pop(pipe)
                try:
                    if error := pipe.recv():
                        raise error
                except (EOFError, OSError):
                    dead += ids
        if dead and not self._outcome:
            with suppress(OSError):  # the next read explains why the LSE is gone
                self._pipe.send(dead)

    def _hear_lse(self) -> None:
        report = self._read(self._pipe)
        if isinstance(report, Outcome):
            self._outcome = report
        else:
            self._watcher(report)

    def _read(self, pipe: Connection, wait_s: float = START_S) -> Any:
        try:
            if not pipe.poll(wait_s):
                raise RunError(
                    f"The LSE's process did not answer in {wait_s:g} s. Free some memory."
                )
            report = pipe.recv()
        except (EOFError, OSError):
            raise _lse_ended() from None
        if isinstance(report, FlexpactError):
            raise report
        return report


def _lse_ended() -> RunError:
    return RunError("The LSE's process ended unexpectedly. Check that memory did not run out.")
