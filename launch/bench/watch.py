"""Watches memory while something else runs."""

import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil

ROLES = ("launcher", "LSE", "host")


class Peak:
    """Samples a quantity in the background during a `with` block, and keeps the largest value."""

    def __init__(self, sample: Callable[[], float], every_s: float) -> None:
        self.most = 0.0
        self._sample, self._every_s, self._stop = sample, every_s, threading.Event()
        self._thread = threading.Thread(target=self._watch, daemon=True)

    def __enter__(self) -> "Peak":
        self._thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._stop.set()
        self._thread.join()

    def _watch(self) -> None:
        while not self._stop.wait(self._every_s):
            self.most = max(self.most, self._sample())


def tree_mib(pid: int) -> float:
    """The memory of a process and its descendants. On Linux, shared pages count once in all."""
    total = 0
    with suppress(psutil.Error):
        root = psutil.Process(pid)
        for process in (root, *root.children(recursive=True)):
            with suppress(psutil.Error):
                total += (
                    process.memory_full_info().pss if psutil.LINUX else process.memory_info().rss
                )
    return total / 2**20


class ProcessPeaks:
    """Keeps the peak memory of a simulation's launcher, its LSE and its largest customer host."""

    def __init__(self, pid: int) -> None:
        self.mib, self._pid = dict.fromkeys(ROLES, 0.0), pid

    def sample(self) -> float:
        """Look again, and return `tree_mib`. The LSE is the largest of the launcher's children."""
        with suppress(psutil.Error):
            root = psutil.Process(self._pid)
            children = root.children()
            hosts = [host for child in children for host in child.children()]
            for role, processes in zip(ROLES, ([root], children, hosts), strict=True):
                self.mib[role] = max([self.mib[role], *map(_peak_mib, processes)])
        return tree_mib(self._pid)


def _peak_mib(process: psutil.Process) -> float:
    """Linux remembers a peak that fell between two looks."""
    with suppress(OSError, IndexError):
        status = Path(f"/proc/{process.pid}/status").read_bytes()
        return int(status.partition(b"VmHWM:")[2].split()[0]) / 2**10
    return float(process.memory_info().rss) / 2**20


def paused_tree_mib(pid: int) -> float:
    """As `tree_mib`, with the process and its own children held still while they are weighed.

    Weighing 300 processes takes long enough for a short run to pass its peak unseen.
    """
    with ExitStack() as stack, suppress(psutil.Error):
        root = psutil.Process(pid)
        for process in (root, *root.children()):
            stack.callback(_resume, process)
            process.suspend()
        return tree_mib(pid)
    return 0.0


def _resume(process: psutil.Process) -> None:
    with suppress(psutil.Error):
        process.resume()
