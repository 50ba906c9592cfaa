"""A home's say in the programme: it may pause for some hours, resume, or leave for good."""

import json
import math
import time
from collections.abc import Iterable
from pathlib import Path

from customer_node.operation.corrections import RESEND_S
from protocol.clocks import Clock
from protocol.errors import InputError
from protocol.files import later_format, read_text, write_atomically
from protocol.messages import Absence

FORMAT = 1
FILE = "pauses.state"
RESUME, LEAVE = 0.0, math.inf
"""As lengths of a pause."""
LONGEST_HOURS = 24 * 366


class Pauses:
    """When each id resumes. In a folder, it is shared between a customer and `contract`."""

    def __init__(self, folder: Path | None = None, clock: Clock = time.time) -> None:
        self._path, self._clock = folder and folder / FILE, clock
        self._until_s: dict[str, float] = {}
        self._revision, self._read_at = 0, (0, 0)
        self.refresh()

    def ask(self, ids: Iterable[str], hours: float) -> None:
        """Pause these ids from now on. It replaces any earlier pause, unless an id has left."""
        if not (0 <= hours <= LONGEST_HOURS or hours == LEAVE):
            raise InputError(f"A pause lasts from 0 to {LONGEST_HOURS:,} hours, not {hours:g}.")
        self.refresh()
        now_s, left = self._clock(), self.left if hours != RESUME else ()
        until_s = self._until_s | {i: now_s + 3600 * hours for i in ids if i not in left}
        self._until_s = {i: end_s for i, end_s in until_s.items() if end_s > now_s}
        self._revision = max(self._revision + 1, round(1000 * now_s))
        if self._path:
            listed = {i: end_s if end_s < LEAVE else None for i, end_s in self._until_s.items()}
            data = {"format": FORMAT, "revision": self._revision, "until_s": listed}
            write_atomically(self._path, json.dumps(data))

    def until_s(self) -> dict[str, float]:
        """Those that are away now, each until when. It is infinite for one that has left."""
        return {i: end_s for i, end_s in self._until_s.items() if end_s > self._clock()}

    @property
    def left(self) -> tuple[str, ...]:
        return tuple(i for i, end_s in self._until_s.items() if end_s == LEAVE)

    @property
    def revision(self) -> int:
        """It is 0 until something has been asked."""
        return self._revision

    def absence(self) -> Absence:
        paused = {i: end_s for i, end_s in self._until_s.items() if end_s < LEAVE}
        return Absence(self._revision, (*paused,), (*paused.values(),), self.left)

    def refresh(self) -> None:
        """Take up what another process has asked."""
        if not self._path:
            return
        try:
            found = self._path.stat()
        except OSError:
            return
        if (read_at := (found.st_ino, found.st_mtime_ns)) != self._read_at:
            self._revision, self._until_s = _read(self._path)
            self._read_at = read_at


class AbsenceNotice:
    """Tells one LSE of the pauses, and again each second until it has sent that back."""

    def __init__(self, pauses: Pauses) -> None:
        self._pauses, self._confirmed = pauses, 0
        self._sent = 0, -math.inf

    @property
    def confirmed(self) -> bool:
        return self._confirmed == self._pauses.revision

    def confirm(self, echo: Absence) -> None:
        self._confirmed = max(self._confirmed, echo.revision)

    def due(self, now_s: float) -> list[Absence]:
        revision, sent_s = self._sent
        if self.confirmed or (revision == self._pauses.revision and now_s - sent_s < RESEND_S):
            return []
        self._sent = self._pauses.revision, now_s
        return [self._pauses.absence()]


def _read(path: Path) -> tuple[int, dict[str, float]]:
    text = read_text(path)
    try:
        data = json.loads(text)
        if data["format"] <= FORMAT:
            listed = data["until_s"].items()
            return int(data["revision"]), {i: LEAVE if s is None else float(s) for i, s in listed}
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
        raise InputError(f"{path}: damaged. Delete it, and pause or leave again.") from None
    raise later_format(path, data["format"])
