"""The LSE's process and the fork server. This loads little, so that they can be started early."""

import multiprocessing
import os
import sys
from multiprocessing.connection import Connection

from launch.processes.children import CAN_FORK, ONE_THREAD, Children
from launch.processes.environment import NO_SPINNING, blas_threads
from launch.processes.forking import ForkServer
from protocol.threads import SOCKET_THREADS, reserve_threads

CUSTOMER_THREADS = 2 + SOCKET_THREADS
"""Its main one, one that pings, and ZeroMQ's."""
OWN_THREADS = 4 + SOCKET_THREADS
"""The fork server, the resource tracker and the LSE, but for its BLAS."""
OWN_DESCRIPTORS = 32
"""Enough to start both, which inherit the limit. A run then reserves what its fleet needs."""


class Servers(Children):
    """Starts both, which then load their code while the launcher loads its own and the case."""

    def __init__(self, spare_threads: int = 0) -> None:
        super().__init__()
        wanted = OWN_THREADS + blas_threads() + CUSTOMER_THREADS + spare_threads
        reserve_threads(wanted, "use --in-process")
        if sys.platform != "win32" and os.sysconf("SC_OPEN_MAX") < OWN_DESCRIPTORS:
            from protocol.sockets import reserve_descriptors  # ZeroMQ is slow to load

            reserve_descriptors(OWN_DESCRIPTORS)
        self.lse, far_end = multiprocessing.Pipe()
        with far_end:
            self.start("launch.processes.lse_process:main", far_end, defaults=NO_SPINNING)
        self._forks = ForkServer(self, "launch.processes.preload:main") if CAN_FORK else None

    def start_customer(self, pipe: Connection) -> None:
        if self._forks:
            self._forks.fork(pipe)
        else:
            self.start("launch.processes.customer_process:spawned", pipe, defaults=ONE_THREAD)

    def __exit__(self, *error: object) -> None:
        try:
            if self._forks:
                self._forks.close()
        finally:
            super().__exit__(*error)
