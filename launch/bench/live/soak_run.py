"""Real customers and a real live LSE on loopback, killed at random."""

import json
import math
import random
import time
from collections import Counter
from contextlib import ExitStack, closing
from pathlib import Path

from launch.bench.live.feed_file import FeedFile, write_case
from launch.bench.live.invariants import CRASHED, Observations, Violation
from launch.bench.live.process import EXIT_S, Process
from launch.bench.ports import free_port
from launch.cases.synthetic import example
from lse_node.service.invites import invite
from protocol.errors import RunError

SLOT_S, GLANCE_S, SLACK_S = 1, 0.05, 0.5
CUSTOMER_KILLS, LSE_KILLS, ROTATIONS, TRUNCATIONS = 0.2, 0.06, 0.03, 0.01
"""The chance of each in a slot."""
LSE_SPARED = (0.25, 0.75)
"""The part of the run in which the LSE is left alive, so that a leak would show."""
MOST_DOWN_S = 5.0
START_S = 600.0


class SoakRun:
    """Runs a live LSE and its customers as real processes, and injects faults meanwhile."""

    def __init__(self, folder: Path, customers: int, seed: int, stack: ExitStack) -> None:
        self.observed, self.events = Observations(SLOT_S, SLACK_S), Counter[str]()
        self.state, self._random = folder / "state", random.Random(seed)
        case = example(customers, 200, seed)
        self._feed = FeedFile(folder / "feed.csv", case.history)
        invites, _ = invite(
            case.history.ids, (), None, self.state, f"tcp://127.0.0.1:{free_port()}"
        )

        def process(name: str, *arguments: object) -> Process:
            return stack.enter_context(closing(Process(folder, name, *arguments)))

        state, case_file = f"--state={self.state}", write_case(folder, case.history)
        self._negotiator = process("lse", "lse", case_file, state, f"--round-timeout={START_S}")
        feed = f"--feed={self._feed.path}", f"--slot-minutes={SLOT_S / 60}"
        self.lse = process("operate", "operate", state, "--live", *feed)
        self.customers = [
            process(
                i,
                *("customer", invites[i], "--operate", f"--cost={cost.quadratic}"),
                *(f"--out={folder / i}", f"--wait={START_S}"),
            )
            for i, cost in case.costs.items()
        ]
        self._mortal = self.customers[customers // 3 :]
        self._down_s: dict[str, float] = {}
        self._terminated: set[str] = set()
        self._ordered: set[str] = set()
        self.watched_s = 0.0
        """Everything printed before this time has been read."""

    def negotiate(self) -> None:
        for process in (self._negotiator, *self.customers):
            process.start()
        if self._negotiator.wait(START_S) != 0:
            self._negotiator.lines()
            raise RunError(f"The soak test's negotiation failed: {self._negotiator.last_line}")
        self.lse.start()
        give_up_s = time.time() + START_S
        while not any("Joined: all" in line for line in self.lse.lines()[1]):
            if not self.lse.running or time.time() > give_up_s:
                raise RunError(f"The soak test's dispatch did not start: {self.lse.last_line}")
            time.sleep(GLANCE_S)

    def slot(self, start_s: int, progress: float) -> None:
        """Write the row ahead of its slot, and strike at any moment in the slot before."""
        chance, spared = self._random.random, LSE_SPARED[0] <= progress < LSE_SPARED[1]
        if (draw := chance()) < ROTATIONS + TRUNCATIONS:
            (self._feed.rotate if draw < ROTATIONS else self._feed.truncate)()
            self.events["feed rotations" if draw < ROTATIONS else "feed truncations"] += 1
        self._feed.begin_row(start_s, chance())
        self._watch_until(start_s - SLOT_S * (1 - chance() ** 3))  # often in mid-exchange
        if chance() < CUSTOMER_KILLS:
            self._strike(self._random.choice(self._mortal), "customer")
        if chance() < LSE_KILLS and not spared:
            self._strike(self.lse, "LSE")
        self._feed.end_row()
        for process in (self.lse, *self.customers):
            process.sample()
        self._watch_until(start_s)

    def finish(self) -> None:
        """Kill the LSE, so that only their own clocks can end the customers' last set-points."""
        self._watch_until(time.time() + SLOT_S / 2)
        self.lse.close()
        self.lse.restart_s, give_up_s = math.inf, time.time() + EXIT_S
        while any(p.name in self._down_s for p in self.customers) and time.time() < give_up_s:
            self._watch_until(time.time() + GLANCE_S)
        self._watch_until(time.time() + SLOT_S + 2 * SLACK_S)

    def _strike(self, process: Process, side: str) -> None:
        kill, down_s = self._random.random() < 0.5, self._random.uniform(0, MOST_DOWN_S)
        if process.running and not process.signalled:
            if process is not self.lse:
                self._down_s.setdefault(process.name, time.time())
            if not kill:
                self._terminated.add(process.name)
            process.signal(kill)
            process.restart_s = time.time() + down_s
            self.events[f"{side} {'SIGKILL' if kill else 'SIGTERM'}s"] += 1

    def _watch_until(self, end_s: float) -> None:
        while True:
            self.watched_s = time.time()
            for process in (self.lse, *self.customers):
                ended = not process.running  # first, so that its last lines are read
                self._read(process)
                if ended:
                    self._tend(process)
            if (left_s := end_s - time.time()) <= 0:
                return
            time.sleep(min(GLANCE_S, left_s))

    def _read(self, process: Process) -> None:
        at_s, lines = process.lines()
        for line in lines:
            if line.startswith("{"):
                self.observed.told(json.loads(line), at_s)
                self._ordered.add(process.name)
            elif line.startswith("Traceback") and process.name in self._ordered | {self.lse.name}:
                self.observed.seen.append(Violation(CRASHED, f"{process.name}: a traceback"))
            elif "Joining" in line and process.name in self._down_s and not process.signalled:
                self.observed.away[process.name].append((self._down_s.pop(process.name), at_s))

    def _tend(self, process: Process) -> None:
        name, now_s = process.name, time.time()
        if not process.signalled:
            self.observed.seen.append(Violation(CRASHED, f"{name}: {process.last_line}"))
            process.signalled, process.restart_s = True, now_s + MOST_DOWN_S
        if name in self._terminated & self._ordered:
            self.observed.stopped([name])
        self._terminated.discard(name)
        self._ordered.discard(name)
        dead_s = self._down_s.setdefault(name, now_s)
        if now_s >= process.restart_s:
            if process is self.lse:
                self.observed.lse_away.append((dead_s, now_s))
                del self._down_s[name]
            process.start()
