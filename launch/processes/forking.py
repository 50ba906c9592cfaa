"""Forks hundreds of processes from one that has loaded their code, and holds nobody's data.

multiprocessing has such a server too. It sets each child up as a whole program, which copies as
many shared pages as a customer's own work does.
"""

import os
import signal
import socket
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from multiprocessing import reduction
from multiprocessing.connection import Connection
from pkgutil import resolve_name
from typing import NoReturn

from launch.processes.children import ONE_THREAD, Children, cannot_start, leave_stopping_to_launcher

ENDING_S = 10.0

Target = Callable[[Connection], None]


class ForkServer:
    """Starts processes that each run a function on a pipe of their own, and ends them."""

    def __init__(self, children: Children, target: str) -> None:
        """`target` is MODULE:NAME. Whatever importing it does is done once, for all."""
        self._control, far_end = socket.socketpair()
        with far_end:
            self._process = children.start(
                f"{__name__}:serve", far_end, target, defaults=ONE_THREAD
            )
        self._used = False

    def fork(self, pipe: Connection) -> None:
        self._used = True
        reduction.sendfds(self._control, [pipe.fileno()])

    def close(self) -> None:
        with self._control, suppress(OSError):
            self._control.shutdown(socket.SHUT_RDWR)  # whoever else has inherited a copy
        if self._used and self._process.is_alive():
            self._process.join(ENDING_S)


def serve(control: socket.socket, name: str) -> NoReturn:
    """No child is waited for until the end, so no other process can have taken its number."""
    leave_stopping_to_launcher()
    target: Target = resolve_name(name)
    pids: list[int] = []
    try:
        while True:
            (descriptor,) = reduction.recvfds(control, 1)
            os.set_inheritable(descriptor, False)
            with Connection(descriptor) as pipe:
                try:
                    pid = os.fork()
                except OSError as error:
                    pipe.recv_bytes()
                    pipe.send(cannot_start(error))
                    continue
                if not pid:
                    control.close()
                    _run(target, pipe)
                pids.append(pid)
    except (EOFError, OSError):  # the launcher is done, or was killed
        pass
    finally:
        for pid in pids:
            os.kill(pid, signal.SIGKILL)
        for pid in pids:
            os.waitpid(pid, 0)
    os._exit(0)


def _run(target: Target, pipe: Connection) -> NoReturn:
    try:
        target(pipe)
    except Exception:
        traceback.print_exc()
    finally:
        end_at_once()


def end_at_once() -> NoReturn:
    """Tidying up would copy pages that the fork left shared, only to free them."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):
            stream.flush()
    os._exit(0)
