"""Homes that have paused, or that leave. From the next slot they are neither ordered nor paid."""

import math
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime

import numpy as np

from protocol.errors import some
from protocol.log import log
from protocol.messages import Absence
from protocol.terms import Mask

Revoke = Callable[[Sequence[str]], object]
"""Withdraws these ids' invites."""
KeepPauses = Callable[[dict[str, float]], None]
"""Stores when these ids resume, so that their pauses hold while either side is down."""
LONGEST_S = 400 * 86_400


class Absences:
    """Knows who is paused, and acts on what customers say of pausing and leaving."""

    def __init__(
        self, row_of: dict[str, int], pauses: Mapping[str, float], keep: KeepPauses, revoke: Revoke
    ) -> None:
        self._row_of, self._keep, self._revoke = row_of, keep, revoke
        self.until_s = np.full(len(row_of), -math.inf)
        """When each customer resumes, in seconds since 1970."""
        for i, end_s in pauses.items():
            if i in row_of:
                self.until_s[row_of[i]] = end_s
        self._revisions: dict[str, int] = {}

    def paused(self, now_s: float) -> Mask:
        return self.until_s > now_s

    def take(self, key: str, ids: tuple[str, ...], absence: Absence, now_s: float) -> set[str]:
        """Return who has just gone away, of the `ids` that the key speaks for."""
        if absence.revision < self._revisions.get(key, 0):
            return set()
        self._revisions[key] = absence.revision
        asked, changed = dict(zip(absence.paused, absence.until_s, strict=True)), {}
        for i in filter(self._row_of.__contains__, ids):
            end_s = min(max(asked.get(i, 0.0), 0.0), now_s + LONGEST_S)
            if max(end_s, now_s) != max(self.until_s[self._row_of[i]], now_s):
                changed[i] = self.until_s[self._row_of[i]] = end_s
        if changed:
            self._keep(changed)
            _tell({i: end_s for i, end_s in changed.items() if i not in absence.leaving}, now_s)
        if leaving := sorted({*ids} & {*absence.leaving}):
            self._revoke(leaving)
            log.warning(f"Left the programme, at its own wish: {some(leaving)}.")
        return {*leaving, *(i for i, end_s in changed.items() if end_s > now_s)}


def _tell(changed: dict[str, float], now_s: float) -> None:
    if paused := {i: end_s for i, end_s in changed.items() if end_s > now_s}:
        until = datetime.fromtimestamp(round(max(paused.values())), UTC).isoformat()
        log.info(f"Paused until {until}: {some(list(paused))}.")
    if resumed := [i for i in changed if i not in paused]:
        log.info(f"Resumed: {some(resumed)}.")
