"""A network that mistreats any message, and a machine on it whose process can be suspended."""

import random
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator
from functools import partial

from launch.bench.live.invariants import Span
from launch.bench.live.scenario import SLOT_S, Scenario
from launch.simulation.network import Action, Arrival, SimulatedNetwork
from protocol.messages import Message

EPOCH_S = 1_735_689_600


class FaultyNetwork(SimulatedNetwork):
    """Loses, repeats and delays messages by one seed, which draws every other fault too."""

    def __init__(self, seed: int) -> None:
        super().__init__(EPOCH_S)
        self.random, self.events = random.Random(seed), Counter[str]()
        self.fault_chance = self.random.choice((0.0, 0.02, 0.05, 0.15))
        self.delays = self._draw_delays
        self._latest: dict[str, int] = {}

    def happens(self, fault: str, weight: float = 1.0) -> bool:
        """Draw whether this fault happens now, and count it."""
        happens = self.random.random() < weight * self.fault_chance
        self.events[fault] += happens
        return happens

    def carry(self, key: str, message: Message, arrive: Arrival, sent_s: float) -> None:
        """`key` names one direction of a line, so that overtaking can be counted."""
        number = self.traffic.messages
        super().carry(key, message, partial(self._arrive, key, number, arrive), sent_s)

    def _draw_delays(self, key: str, message: Message) -> Iterator[float]:
        if self.happens("messages lost"):
            return
        for _ in range(1 + self.happens("messages repeated")):
            delay_s = self.random.uniform(0.005, 0.05)
            if self.happens("messages delayed past a slot's end", 0.5):
                delay_s += self.random.uniform(SLOT_S, 3 * SLOT_S)
            elif self.happens("messages delayed"):
                delay_s += self.random.uniform(0, SLOT_S)
            yield delay_s

    def _arrive(self, key: str, number: int, arrive: Arrival, message: Message) -> None:
        self.events["messages overtaken"] += number < self._latest.get(key, 0)
        self._latest[key] = max(number, self._latest.get(key, 0))
        arrive(message)


class Host(ABC):
    """A machine that runs one process at a time. What comes for a suspended one waits, in order."""

    def __init__(self, network: FaultyNetwork, scenario: Scenario) -> None:
        self._network, self._scenario, self._observed = network, scenario, scenario.observed
        self._wakes_s, self._generation, self._skew_s = 0.0, 0, 0.0

    def clock(self) -> float:
        """A process that is suspended in the middle of a step ends that step later."""
        return max(self._network.now_s, self._wakes_s)

    def wall_clock(self) -> float:
        return self.clock() + self._skew_s

    def set_skew(self, seconds: float) -> None:
        """From now on its wall clock is this far ahead."""
        self._skew_s = seconds

    def suspend(self, seconds: float) -> None:
        began_s = self.clock()
        self._wakes_s = began_s + seconds
        self._was_away((began_s, self._wakes_s))

    @abstractmethod
    def start(self) -> None:
        """Start a process on whatever the last one left on disk."""

    @abstractmethod
    def _was_away(self, span: Span) -> None:
        """Add it to what is observed."""

    def when_awake(self, action: Action) -> None:
        if self._network.now_s < self._wakes_s:
            self._network.at(self._wakes_s, partial(self.when_awake, action))
        else:
            action()

    def _later(self, seconds: float, action: Action) -> None:
        """It lapses if the process ends first."""
        generation = self._generation

        def if_alive() -> None:
            if generation == self._generation:
                action()

        self._network.at(self.clock() + seconds, partial(self.when_awake, if_alive))
