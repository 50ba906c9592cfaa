"""Homes that have paused, or that leave. From the next slot they are neither ordered nor paid."""

import math
from collections.abc import Callable, Sequence
from datetime import UTC, datetime

import numpy as np

from lse_node.state.ledger import Ledger
from protocol.errors import some
from protocol.log import log
from protocol.messages import Absence
from protocol.terms import Mask

Revoke = Callable[[Sequence[str]], object]
"""Withdraws these ids' invites."""
LONGEST_S = 400 * 86_400


class Absences:
    """Keeps pauses in the ledger, so that they hold while either side is down."""

    def __init__(self, row_of: dict[str, int], ledger: Ledger, revoke: Revoke) -> None:
        self._row_of, self._ledger, self._revoke = row_of, ledger, revoke
        self.until_s = np.full(len(row_of), -math.inf)
        """When each customer resumes, in seconds since 1970."""
        for i, end_s in ledger.pauses().items():
            if i in row_of:
                self.until_s[row_of[i]] = end_s
        self._revisions: dict[str, int] = {}

    def paused(self, now_s: float) -> Mask:
        return self.until_s > now_s

    def take(self, key: str, ids: tuple[str, ...], absence: Absence, now_s: float) -> None:
        """`ids` are all that the key speaks for. It has no say over others."""
        if absence.revision < self._revisions.get(key, 0):
            return
        self._revisions[key] = absence.revision
        asked, changed = dict(zip(absence.paused, absence.until_s, strict=True)), {}
        for i in filter(self._row_of.__contains__, ids):
            end_s = min(max(asked.get(i, 0.0), 0.0), now_s + LONGEST_S)
            if max(end_s, now_s) != max(self.until_s[self._row_of[i]], now_s):
                changed[i] = self.until_s[self._row_of[i]] = end_s
        if changed:
            self._ledger.pause(changed)
            _tell({i: end_s for i, end_s in changed.items() if i not in absence.leaving}, now_s)
        if leaving := sorted({*ids} & {*absence.leaving}):
            self._revoke(leaving)
            log.warning(f"Left the programme, at its own wish: {some(leaving)}.")


def _tell(changed: dict[str, float], now_s: float) -> None:
    if paused := {i: end_s for i, end_s in changed.items() if end_s > now_s}:
        until = datetime.fromtimestamp(round(max(paused.values())), UTC).isoformat()
        log.info(f"Paused until {until}: {some(list(paused))}.")
    if resumed := [i for i in changed if i not in paused]:
        log.info(f"Resumed: {some(resumed)}.")
