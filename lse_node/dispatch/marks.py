"""Finds that the state folder has gone back in time, as it does when a backup is restored.

Customers are given a *mark* of how far the ledger has come, and show it when they join. It is
signed with the LSE's secret key, so no customer can stop a dispatch by making one up.
"""

import hmac
import math
import secrets
from typing import NamedTuple

from lse_node.records.slots import Row, Slot
from lse_node.state.ledger import Ledger
from protocol.errors import RunError

FORMAT = 1


class Progress(NamedTuple):
    """How far a ledger had come."""

    restored_s: int
    """When the operator last went on from a backup. That answers for all earlier marks."""
    run: int
    """Tells one dispatch from another."""
    period: int
    slot: int
    start_s: int


class Marks:
    """Signs the ledger's progress, and checks the marks that customers bring back."""

    def __init__(self, secret: str, ledger: Ledger, restored_s: int = 0) -> None:
        self._secret, self._ledger, self._restored_s = secret.encode(), ledger, restored_s
        self.text, self._run = "", secrets.randbits(32)
        self._first: Progress | None = None
        self.lost_slot, self._lost_until_s = 0, -math.inf
        """The number and the start of the last slot that only a lost ledger had."""

    def advance(self, slot: Slot | None) -> None:
        """This is now the latest slot that is safely in the ledger."""
        last = (slot.slot, slot.start_s) if slot else (0, 0)
        now = Progress(self._restored_s, self._run, self._ledger.last_period(), *last)
        self._first, self.text = (
            self._first or now,
            self._signed(" ".join(map(str, (FORMAT, *now)))),
        )

    def is_lost(self, row: Row) -> bool:
        """Whether it may have been paid for from a ledger that is gone."""
        return row.start_s <= self._lost_until_s

    def _signed(self, body: str) -> str:
        return f"{body} {hmac.new(self._secret, body.encode(), 'sha256').hexdigest()[:24]}"

    def check(self, name: str, mark: str) -> None:
        """An earlier dispatch cannot have come further than where this one began."""
        body = mark.rpartition(" ")[0]
        if not (mark.isascii() and hmac.compare_digest(mark, self._signed(body))):
            return
        version, *numbers = map(int, body.split())
        if version != FORMAT or (now := self._first) is None:
            return
        seen = Progress(*numbers)
        if seen.run == self._run or (seen.slot <= now.slot and seen.period <= now.period):
            return
        if seen.restored_s < now.restored_s:
            self.lost_slot = max(self.lost_slot, seen.slot)
            self._lost_until_s = max(self._lost_until_s, seen.start_s)
            return
        raise RunError(
            f"The state folder is older than what was seen by {name}: slot {seen.slot:,} and "
            f"period {seen.period}, where the ledger ended at slot {now.slot:,} and period "
            f"{now.period}. Was a backup restored? Put the newer folder back if you can. If it is "
            "lost, revoke again whoever has left since, renegotiate if it had newer contracts, and "
            "run this once with --restored, as for a ledger that is new on purpose. The lost slots "
            "are then neither dispatched nor billed again."
        )
