"""One seeded schedule of faults, played out on the real nodes."""

import tempfile
from collections import Counter
from contextlib import closing
from datetime import datetime, timedelta, timezone
from functools import partial
from pathlib import Path

from launch.bench.live import cast
from launch.bench.live.cast import SLOT_S
from launch.bench.live.customer_host import CustomerHost
from launch.bench.live.feed_file import header, line
from launch.bench.live.invariants import STRANDED, Books, Violation
from launch.bench.live.lse_host import LseHost
from launch.bench.live.world import EPOCH_S, Action, Host, World
from lse_node.state import ledger
from protocol.messages import Message

ROUGH_SLOTS, MOST_FAULTS = 10, 8
CALM_S = 12 * SLOT_S
"""The most that the nodes get to recover in, once the faults have stopped."""
MEMORY_DISK = Path("/dev/shm")
"""Where it exists, syncing a ledger costs nothing."""


def play(seed: int) -> tuple[Counter[str], list[Violation]]:
    with tempfile.TemporaryDirectory(dir=MEMORY_DISK if MEMORY_DISK.is_dir() else None) as folder:
        return Schedule(seed, Path(folder)).play()


class Schedule:
    def __init__(self, seed: int, folder: Path) -> None:
        self._world, self._case, self._folder = World(seed), cast.case(seed), folder
        self._random, self._roster = self._world.random, cast.invites(self._case)
        self._lse = LseHost(self._world, self._case, folder, self._roster, self._to_customer)
        self._customers = {
            key: CustomerHost(self._world, self._case, key, self._roster, self._lse.receive)
            for key in self._roster
        }
        self._hosts: list[Host] = [self._lse, *self._customers.values()]
        self._feed_back_s = 0.0

    def play(self) -> tuple[Counter[str], list[Violation]]:
        world, path = self._world, self._folder / ledger.FILE
        with closing(self._lse):
            self._lse.feed.append(header(self._case.history))
            for host in self._hosts:
                host.start()
            self._plan_faults()
            for _ in range(ROUGH_SLOTS):
                self._next_slot()
            if self._random.random() < 0.1:
                self._sleep_for_hours()
            world.roughness, give_up_s = 0.0, world.now_s + CALM_S
            while (stranded := self._stranded(path)) and world.now_s < give_up_s:
                self._next_slot()
            world.run_until(world.now_s + SLOT_S)
        books = Books.read(path)
        violations = world.evidence.violations(books, world.now_s)
        violations += [Violation(STRANDED, name) for name in stranded]
        world.events["customers left without their contract"] += len(self._lse.unaccepted)
        world.events.update(world.evidence.tally(books))
        return world.events, violations

    def _to_customer(self, peer: bytes, message: Message) -> None:
        self._customers[peer.decode().split()[0]].receive(peer, message)

    def _next_slot(self) -> None:
        """Write the next slot's row, early or late, and run until that slot begins."""
        world = self._world
        start_s = round(world.now_s // SLOT_S + 1) * SLOT_S
        self._write(start_s, max(start_s + self._random.uniform(-SLOT_S, 1), self._feed_back_s))
        if world.befalls("rows repeated under another offset"):
            self._write(start_s, max(start_s + 2 * SLOT_S, self._feed_back_s), offset_hours=1)
        world.run_until(start_s)

    def _write(self, start_s: int, written_s: float, offset_hours: int = 0) -> None:
        start = datetime.fromtimestamp(start_s, timezone(timedelta(hours=offset_hours)))
        text = line(self._case.history, start_s // SLOT_S, start.isoformat())
        self._world.at(written_s, partial(self._lse.feed.append, text))
        if not offset_hours:
            self._world.evidence.lse_away.append((start_s, min(written_s, start_s + SLOT_S)))

    def _stranded(self, path: Path) -> list[str]:
        """Who should have answered in the slot that has just ended, and did not."""
        start_s, books = self._world.now_s - SLOT_S, Books.read(path)
        answered = {i for at_s, i, kw in books.paid if at_s == start_s and kw is not None}
        return sorted(self._lse.holders - self._world.evidence.revoked_s.keys() - answered)

    def _plan_faults(self) -> None:
        faults = (
            *[self._stop_customer, self._stop_lse, self._suspend, self._renegotiate] * 2,
            self._cut_feed,
            self._revoke,
        )
        for fault in self._random.choices(faults, k=self._random.randint(1, MOST_FAULTS)):
            slot = self._random.randrange(ROUGH_SLOTS - 1)
            share = self._random.random() ** 3  # most happens just after a slot begins
            self._world.at(EPOCH_S + (slot + share) * SLOT_S, fault)

    def _do(self, event: str, host: Host, action: Action) -> None:
        self._world.events[event] += 1
        host.when_awake(action)

    def _a_while_s(self) -> float:
        return self._random.uniform(0, self._random.choice((0.3, 1, 4)) * SLOT_S)

    def _stop_customer(self) -> None:
        host, kill = self._random.choice([*self._customers.values()]), self._random.random() < 0.6
        event = "customer kills" if kill else "customer stops"
        self._do(event, host, partial(host.stop, kill, self._a_while_s()))

    def _stop_lse(self) -> None:
        self._do("LSE kills", self._lse, partial(self._lse.stop, self._a_while_s()))

    def _suspend(self) -> None:
        host = self._random.choice([self._lse, *self._hosts])
        self._world.events[f"{'LSE' if host is self._lse else 'customer'} suspensions"] += 1
        host.suspend(self._a_while_s())

    def _renegotiate(self) -> None:
        self._lse.when_awake(self._lse.renegotiate)
        if self._random.random() < 0.4:
            self._world.at(self._world.now_s + self._random.uniform(0.1, 4), self._stop_lse)

    def _cut_feed(self) -> None:
        self._world.events["feed outages"] += 1
        self._feed_back_s = self._world.now_s + SLOT_S + self._a_while_s()

    def _revoke(self) -> None:
        """One at most, so that someone is left to dispatch."""
        if self._world.evidence.revoked_s:
            return
        key = self._random.choice([*self._roster])
        ids = self._roster.pop(key)
        leaving = self._random.choice(ids)
        if rest := tuple(i for i in ids if i != leaving):
            self._roster[key] = rest
        self._world.events["homes that left an aggregator" if rest else "revocations"] += 1
        self._world.evidence.revoked_s[leaving] = self._world.now_s

    def _sleep_for_hours(self) -> None:
        """Every machine at once, just after a slot was signalled."""
        world, seconds = self._world, self._random.randint(360, 2160) * SLOT_S
        world.run_until(world.now_s + self._random.uniform(0, 2))
        world.events["suspensions of everyone for hours"] += 1
        for host in self._hosts:
            host.suspend(seconds)
        for slot in range(1, 4):
            start_s = round(world.now_s // SLOT_S + slot) * SLOT_S
            self._write(start_s, start_s)
        world.run_until(world.now_s // SLOT_S * SLOT_S + seconds)
