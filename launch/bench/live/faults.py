"""Seeded schedules of faults, played out on the real nodes, and what they add up to."""

import tempfile
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from datetime import datetime, timedelta, timezone
from functools import partial
from pathlib import Path

from customer_node.operation.pauses import LEAVE
from launch.bench.live.customer_host import CustomerHost
from launch.bench.live.faulty_network import EPOCH_S, FaultyNetwork, Host
from launch.bench.live.feed_file import header, line
from launch.bench.live.invariants import (
    CHECKS,
    STRANDED,
    LedgerRows,
    Violation,
    by_check,
    counted_table,
)
from launch.bench.live.lse_host import LseHost
from launch.bench.live.money import MONEY_CHECKS, money_violations
from launch.bench.live.scenario import PRICE_CAP, SLOT_S, Scenario
from launch.processes.cluster import Spread, here
from launch.report.findings import Findings
from launch.simulation.network import Action
from lse_node.state import ledger
from protocol.messages import Message

METHOD = (
    "The real negotiation, dispatch, ledger and customers run on a fake clock, over a link that "
    "loses, delays, repeats and reorders messages. Each seed draws its own faults, and seeds take "
    "turns at linear terms and curves, with and without trading and stores. The checks use "
    "only what the devices were told and the ledger's rows."
)
MOST_SHOWN = 20
FAULTY_SLOTS, MOST_FAULTS = 10, 8
LSE_SKEW_S = 4.0
CALM_S = 12 * SLOT_S
"""The most that the nodes get to recover in, once the faults have stopped."""
MEMORY_DISK = Path("/dev/shm")
"""Where it exists, syncing a ledger costs nothing."""


def faults(seeds: range, status: Callable[[str], None], spread: Spread = here) -> Findings:
    events, warnings = Counter[str](), list[str]()
    violations: list[Violation] = []
    for seed, (happened, found) in zip(seeds, spread(play, seeds), strict=True):
        if not (done := seed - seeds.start) % 100:
            status(f"Schedule {done + 1:,} of {len(seeds):,}")
        events.update(happened)
        violations += found
        warnings += [f"--seed {seed} --schedules 1 gives {c}: {detail}" for c, detail in found[:1]]
    checks, counts = (
        by_check(violations, (*CHECKS, *MONEY_CHECKS, STRANDED)),
        dict(sorted(events.items())),
    )
    rows = [{"what": name, "value": count} for name, count in (checks | counts).items()]
    tables = [counted_table("Violations", checks), counted_table("Events", counts)]
    title = f"{len(seeds):,} schedules of faults"
    return Findings("faults", title, METHOD, rows, tables, warnings=warnings[:MOST_SHOWN])


def play(seed: int) -> tuple[Counter[str], list[Violation]]:
    with tempfile.TemporaryDirectory(dir=MEMORY_DISK if MEMORY_DISK.is_dir() else None) as folder:
        return Schedule(seed, Path(folder)).play()


class Schedule:
    """Draws one seed's faults, plays them, and then gives the nodes time to recover."""

    def __init__(self, seed: int, folder: Path) -> None:
        network, scenario = FaultyNetwork(seed), Scenario(seed)
        network.events[f"schedules with {scenario.mode}"] += 1
        network.events["schedules with stores"] += bool(scenario.counted)
        self._network, self._random, self._folder = network, network.random, folder
        network.events["schedules with an extreme bid"] += bool(scenario.extreme)
        self._case, self._roster, self._observed = scenario.case, scenario.roster, scenario.observed
        self._lse = LseHost(network, scenario, folder, self._to_customer)
        self._customers = {
            key: CustomerHost(network, scenario, key, self._lse.receive) for key in self._roster
        }
        self._hosts: list[Host] = [self._lse, *self._customers.values()]
        self._feed_back_s, self._gone = 0.0, False

    def play(self) -> tuple[Counter[str], list[Violation]]:
        network, path = self._network, self._folder / ledger.FILE
        with closing(self._lse):
            self._lse.feed.append(header(self._case.history))
            for host in self._hosts:
                if self._random.random() < 0.1:
                    self._skew(host, "clocks wrong from the start")
                host.start()
            self._plan_faults()
            for _ in range(FAULTY_SLOTS):
                self._next_slot()
            if self._random.random() < 0.1:
                self._sleep_for_hours()
            for host in self._hosts:
                host.set_skew(0)
            network.fault_chance, give_up_s = 0.0, network.now_s + CALM_S
            while (stranded := self._stranded(path)) and network.now_s < give_up_s:
                self._next_slot()
            network.run_until(network.now_s + SLOT_S)
        recorded = LedgerRows.read(path)
        violations = self._observed.violations(recorded, network.now_s)
        violations += money_violations(path, self._observed, PRICE_CAP, network.events)
        violations += [Violation(STRANDED, name) for name in stranded]
        network.events["customers left without their contract"] += len(self._lse.unaccepted)
        network.events["messages"] = network.traffic.messages
        network.events.update(self._observed.tally(recorded))
        return network.events, violations

    def _to_customer(self, peer: bytes, message: Message) -> None:
        self._customers[peer.decode().split()[0]].receive(peer, message)

    def _next_slot(self) -> None:
        """Write the next slot's row, early or late, and run until that slot begins."""
        network = self._network
        start_s = round(network.now_s // SLOT_S + 1) * SLOT_S
        self._write(start_s, max(start_s + self._random.uniform(-SLOT_S, 1), self._feed_back_s))
        if network.happens("rows repeated under another offset"):
            self._write(start_s, max(start_s + 2 * SLOT_S, self._feed_back_s), offset_hours=1)
        network.run_until(start_s)

    def _write(self, start_s: int, written_s: float, offset_hours: int = 0) -> None:
        start = datetime.fromtimestamp(start_s, timezone(timedelta(hours=offset_hours)))
        text = line(self._case.history, start_s // SLOT_S, start.isoformat())
        self._network.at(written_s, partial(self._lse.feed.append, text))
        if not offset_hours:
            self._observed.lse_away.append((start_s, min(written_s, start_s + SLOT_S)))

    def _stranded(self, path: Path) -> list[str]:
        """Who should have answered in the slot that has just ended, and did not."""
        start_s, recorded = self._network.now_s - SLOT_S, LedgerRows.read(path)
        answered = {i for at_s, i, kw in recorded.paid if at_s == start_s and kw is not None}
        return sorted(self._lse.holders - self._observed.revoked_s.keys() - answered)

    def _plan_faults(self) -> None:
        faults = (
            *[self._stop_customer, self._stop_lse, self._suspend, self._renegotiate] * 2,
            *[self._step_clock] * 2,
            self._jump_lse_clock,
            self._cut_feed,
            self._revoke,
            *[self._pause] * 2,
        )
        for fault in self._random.choices(faults, k=self._random.randint(1, MOST_FAULTS)):
            slot = self._random.randrange(FAULTY_SLOTS - 1)
            share = self._random.random() ** 3  # most happens just after a slot begins
            self._network.at(EPOCH_S + (slot + share) * SLOT_S, fault)

    def _do(self, event: str, host: Host, action: Action) -> None:
        self._network.events[event] += 1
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
        self._network.events[f"{'LSE' if host is self._lse else 'customer'} suspensions"] += 1
        host.suspend(self._a_while_s())

    def _renegotiate(self) -> None:
        self._lse.when_awake(self._lse.renegotiate)
        if self._random.random() < 0.4:
            self._network.at(self._network.now_s + self._random.uniform(0.1, 4), self._stop_lse)

    def _skew(self, host: Host, event: str) -> None:
        self._network.events[event] += 1
        most_s = LSE_SKEW_S if host is self._lse else 1.5 * SLOT_S
        host.set_skew(skew_s := self._random.uniform(-most_s, most_s))
        if host is self._lse:
            self._observed.lse_skew_s = max(self._observed.lse_skew_s, abs(skew_s))

    def _step_clock(self) -> None:
        self._skew(self._random.choice(self._hosts), "steps of a clock")

    def _jump_lse_clock(self) -> None:
        self._network.events["jumps of the LSE's clock for 3 s"] += 1
        self._lse.set_skew(self._random.choice((-1, 1)) * self._random.uniform(600, 86_400))
        self._network.at(self._network.now_s + 3, partial(self._lse.set_skew, 0))

    def _cut_feed(self) -> None:
        self._network.events["feed outages"] += 1
        self._feed_back_s = self._network.now_s + SLOT_S + self._a_while_s()

    def _revoke(self) -> None:
        """One at most, so that someone is left to dispatch."""
        if self._gone:
            return
        self._gone, ids = True, self._roster[self._random.choice([*self._roster])]
        self._network.events["homes that left an aggregator" if ids[1:] else "revocations"] += 1
        self._lse.revoke([self._random.choice(ids)])

    def _pause(self) -> None:
        host, seconds = self._random.choice([*self._customers.values()]), self._a_while_s()
        if leaves := not self._gone and self._random.random() < 0.3:
            self._gone, seconds = True, LEAVE
        self._do(
            "homes that chose to leave" if leaves else "pauses", host, partial(host.pause, seconds)
        )

    def _sleep_for_hours(self) -> None:
        """Every machine at once, just after a slot was signalled."""
        network, seconds = self._network, self._random.randint(360, 2160) * SLOT_S
        network.run_until(network.now_s + self._random.uniform(0, 2))
        network.events["suspensions of everyone for hours"] += 1
        for host in self._hosts:
            host.suspend(seconds)
        for slot in range(1, 4):
            start_s = round(network.now_s // SLOT_S + slot) * SLOT_S
            self._write(start_s, start_s)
        network.run_until(network.now_s // SLOT_S * SLOT_S + seconds)
