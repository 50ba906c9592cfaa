"""Starts child processes, and makes sure that none is left behind."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
import weakref
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from multiprocessing.process import BaseProcess
from pkgutil import resolve_name
from types import ModuleType
from typing import Any, Self

from launch.processes.environment import YOUNG_OBJECTS, child_environment
from launch.processes.interrupts import launcher_signals
from protocol.errors import RunError
from protocol.interrupts import interrupts_held

ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
CAN_FORK = "forkserver" in multiprocessing.get_all_start_methods()

_starting = threading.Lock()
"""A start changes the environment and the modules for a moment, and all threads share those."""


class Children:
    """Starts child processes. At the end of its `with` block, whatever still runs is killed."""

    def __init__(self) -> None:
        self._started: list[BaseProcess] = []
        weakref.finalize(self, _end, self._started)  # if interrupted before the block begins

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        _end(self._started)

    def start(self, target: str, *arguments: Any, defaults: Mapping[str, str]) -> BaseProcess:
        """Run MODULE:NAME in a fresh interpreter. `defaults` are for its environment."""
        context = multiprocessing.get_context("spawn")
        process = context.Process(target=_load_and_run, args=(target, *arguments), daemon=True)
        with interrupts_held(), _starting, child_environment(defaults), _sheltered():
            try:
                process.start()
            except OSError as error:
                raise cannot_start(error) from None
            self._started.append(process)
        return process


def _load_and_run(target: str, *arguments: Any) -> None:
    """Imports make many objects that live to the end, so garbage is looked for seldom."""
    gc.set_threshold(YOUNG_OBJECTS)
    with suppress(OSError):  # what a user's cost or rule prints must not mix with the result
        os.dup2(2, 1)
    sys.stdout = sys.stderr
    resolve_name(target)(*arguments)


def cannot_start(error: OSError) -> RunError:
    return RunError(f"Cannot start another process: {error}. Use fewer, with --processes.")


def _end(processes: list[BaseProcess]) -> None:
    with interrupts_held():
        for process in processes:
            process.kill()
    while processes:
        processes.pop().join(10)


def leave_stopping_to_launcher() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform != "win32" and signal.SIGTERM in signal.pthread_sigmask(signal.SIG_BLOCK, ()):
        # Blocked, so the launcher handles it. SIG_IGN would pass to programs that a cost runs.
        signal.signal(signal.SIGTERM, lambda *_: None)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGTERM})


def follow_parent() -> None:
    """In a child: end when the launcher does, even if it is killed."""
    leave_stopping_to_launcher()

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


@contextmanager
def _sheltered() -> Iterator[None]:
    """Keep from a child an early Ctrl-C or SIGTERM, and the user's script, which it would rerun."""
    main, mask = sys.modules["__main__"], None
    if sys.platform != "win32":
        from multiprocessing import resource_tracker

        resource_tracker.ensure_running()  # it would lift the mask if it started later
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, launcher_signals)
    sys.modules["__main__"] = ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main
        if mask is not None:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
