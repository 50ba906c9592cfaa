"""Places customer hosts, and a study's runs, on the workers of a Dask cluster.

Dask only starts them. A host then speaks the same protocol to the LSE as any other customer, and
one that Dask starts again, after a worker has died, rejoins like any other.
"""

import secrets
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from launch.processes.customer_process import serve
from protocol.errors import FlexpactError, InputError, RunError
from protocol.invite import Invite
from protocol.sockets import is_loopback

CONNECT_S, WORKERS_S = 10, 30
HOST_WAIT_S = 600.0
"""How long a host outlives a launcher that was killed before it could call the host off."""
RUN_S = 6 * 3600.0
"""The longest that one run of a study may take."""

Spread = Callable[[Callable[[Any], Any], Sequence[Any]], Iterator[Any]]
"""Applies a function to each item, and yields the results in order."""


class Cluster:
    """Runs work on the workers of a Dask scheduler. Use it in a `with` block."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                "--cluster needs Dask. Install flexpact with the extra: pip install '.[cluster]'"
            ) from None
        self._dask: Any = distributed
        self._futures: list[Any] = []
        self._name = f"flexpact-{secrets.token_hex(8)}"
        try:
            self._client = self._dask.Client(address, timeout=CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise RunError(
                f"No Dask scheduler answers at {address} ({error}). Check the address."
            ) from None
        try:
            self._client.wait_for_workers(1, timeout=WORKERS_S)
        except TimeoutError:
            self._client.close()
            raise RunError(
                f"The scheduler at {address} has no workers. Start one with `dask worker`."
            ) from None
        workers = self._client.nthreads()
        self.workers = len(workers)
        self.is_local = all(
            is_loopback("tcp://" + worker.partition("://")[2]) for worker in workers
        )

    def __enter__(self) -> "Cluster":
        return self

    def __exit__(self, *error: object) -> None:
        with suppress(OSError):
            if not all(future.done() for future in self._futures):  # cancelling would not stop them
                self._dask.Event(self._name, client=self._client).set()
            self._client.close(timeout=CONNECT_S)

    def host(self, invite: Invite, pickled_role: bytes) -> None:
        workers = sorted(self._client.nthreads())
        preferred = workers[len(self._futures) % len(workers) :][:1] if workers else None
        placing = {"workers": preferred, "allow_other_workers": bool(preferred)}
        self._futures.append(
            self._client.submit(_host, invite, pickled_role, self._name, pure=False, **placing)
        )

    def check(self) -> None:
        """Raise the error of any host that has failed."""
        for future in self._futures:
            if future.status == "error":
                self._result(future)

    def spread(self, work: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        return map(self._result, self._client.map(work, list(items), pure=False))

    def _result(self, future: Any) -> Any:
        deadline = time.monotonic() + RUN_S
        try:
            while not future.done() and time.monotonic() < deadline:
                self._client.wait_for_workers(1, timeout=WORKERS_S)
                time.sleep(0.05)
            return future.result(timeout=WORKERS_S)
        except FlexpactError:
            raise
        except Exception as error:  # whatever the worker raised
            raise RunError(
                f"A task on the cluster failed: {error!r}. Check that workers are up, with this "
                "release of flexpact."
            ) from None


def _host(invite: Invite, pickled_role: bytes, stop_name: str) -> None:
    import distributed

    dask: Any = distributed
    dask.secede()  # a host mostly waits, and must not hold one of the worker's threads
    serve(invite, pickled_role, HOST_WAIT_S, dask.Event(stop_name, client=dask.get_client()).is_set)


def here(work: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
    return map(work, items)


@contextmanager
def spread_over(scheduler: str | None) -> Iterator[Spread]:
    """Use a Dask cluster if there is an address, and otherwise this process."""
    if scheduler is None:
        yield here
    else:
        with Cluster(scheduler) as cluster:
            yield cluster.spread
