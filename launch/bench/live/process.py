"""A real command that is killed, started again and watched."""

import math
import os
import statistics
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import psutil

from launch.processes.environment import safe_path

EXIT_S = 120.0


@dataclass
class ResourceUse:
    """What one process held, sampled through the run."""

    descriptors: list[int] = field(default_factory=list)
    mib: list[float] = field(default_factory=list)

    def early_and_late(self) -> dict[str, float]:
        """Medians of the second and the last fifth. The first is for warming up."""
        fifth = max(1, len(self.mib) // 5)
        parts = {"early": slice(fifth, 2 * fifth), "late": slice(-fifth, None)}
        return {
            f"{when}_{name}": statistics.median(samples[part] or samples or [0])
            for name, samples in vars(self).items()
            for when, part in parts.items()
        }


class Process:
    """Runs one flexpact command, again after each end, and samples what it holds.

    Its output goes to a file, so that a slow reader never holds it up.
    """

    def __init__(self, folder: Path, name: str, *arguments: object) -> None:
        self.name, self._log = name, folder / f"{name}.log"
        self._command = [sys.executable, "-m", "launch", *map(str, arguments)]
        self._child: subprocess.Popen[bytes] | None = None
        self._position, self._looked_s = 0, time.time()
        self.uses: list[ResourceUse] = []
        self.last_line = ""
        self.signalled = False
        self.restart_s = math.inf

    def start(self) -> None:
        with self._log.open("ab") as log:
            self._child = subprocess.Popen(
                self._command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=os.environ | safe_path(),
            )
        self.signalled, self.restart_s = False, math.inf
        self.uses.append(ResourceUse())

    @property
    def running(self) -> bool:
        return self._child is not None and self._child.poll() is None

    def signal(self, kill: bool) -> None:
        if self._child:
            self.signalled = True
            (self._child.kill if kill else self._child.terminate)()

    def wait(self, timeout_s: float = EXIT_S) -> int | None:
        """Return its exit code, or None if it is still running."""
        with suppress(subprocess.TimeoutExpired):
            return self._child.wait(timeout_s) if self._child else None
        return None

    def close(self) -> None:
        self.signal(kill=True)
        self.wait()

    def lines(self) -> tuple[float, list[str]]:
        """Its new lines, and a time at which none of them had been written."""
        before_s, self._looked_s = self._looked_s, time.time()
        with self._log.open("rb") as log:
            log.seek(self._position)
            whole, end, _ = log.read().rpartition(b"\n")
        self._position += len(whole) + len(end)
        lines = whole.decode(errors="replace").splitlines()
        self.last_line = lines[-1] if lines else self.last_line
        return before_s, lines

    def sample(self) -> None:
        if self._child and self.running and not self.signalled:
            with suppress(psutil.Error):
                process = psutil.Process(self._child.pid)
                count = getattr(process, "num_handles" if psutil.WINDOWS else "num_fds")()
                mib = process.memory_info().rss / 2**20
                self.uses[-1].descriptors.append(count)
                self.uses[-1].mib.append(mib)
