"""A fake clock, a link that mistreats any message, and a process that can be suspended."""

import heapq
import itertools
import random
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from functools import partial

from launch.bench.live.cast import SLOT_S, mode
from launch.bench.live.invariants import Evidence, Span
from protocol.codec import decode, encode
from protocol.messages import Message

EPOCH_S = 1_735_689_600
Action = Callable[[], None]


class World:
    def __init__(self, seed: int) -> None:
        self.now_s: float = EPOCH_S
        self.random, self.events = random.Random(seed), Counter[str]()
        self.mode = mode(seed)
        self.events[f"schedules with {self.mode.name}"] += 1
        self.evidence = Evidence(SLOT_S, slack_s=0.001)
        self.roughness = self.random.choice((0.0, 0.02, 0.05, 0.15))
        """The chance of each thing that may befall a message."""
        self._agenda: list[tuple[float, int, Action]] = []
        self._order = itertools.count()
        self._latest: dict[object, int] = {}

    def clock(self) -> float:
        return self.now_s

    def at(self, time_s: float, action: Action) -> None:
        heapq.heappush(self._agenda, (max(time_s, self.now_s), next(self._order), action))

    def run_until(self, end_s: float) -> None:
        while self._agenda and self._agenda[0][0] <= end_s:
            self.now_s, _, action = heapq.heappop(self._agenda)
            action()
        self.now_s = end_s

    def befalls(self, event: str, weight: float = 1.0) -> bool:
        happens = self.random.random() < weight * self.roughness
        self.events[event] += happens
        return happens

    def carry(
        self, route: object, message: Message, sent_s: float, arrive: Callable[[Message], None]
    ) -> None:
        self.events["messages"] += 1
        if self.befalls("messages lost"):
            return
        number, message = next(self._order), decode(encode(message))
        for _ in range(1 + self.befalls("messages repeated")):
            delay_s = self.random.uniform(0.005, 0.05)
            if self.befalls("messages delayed past a slot's end", 0.5):
                delay_s += self.random.uniform(SLOT_S, 3 * SLOT_S)
            elif self.befalls("messages delayed"):
                delay_s += self.random.uniform(0, SLOT_S)
            self.at(sent_s + delay_s, partial(self._arrive, route, number, arrive, message))

    def _arrive(
        self, route: object, number: int, arrive: Callable[[Message], None], message: Message
    ) -> None:
        self.events["messages overtaken"] += number < self._latest.get(route, 0)
        self._latest[route] = max(number, self._latest.get(route, 0))
        arrive(message)


class Host(ABC):
    """Runs one process at a time. What comes for a suspended one waits, in order."""

    def __init__(self, world: World) -> None:
        self._world, self._wakes_s, self._life = world, 0.0, 0

    def clock(self) -> float:
        """A process that is suspended in the middle of a step ends that step later."""
        return max(self._world.now_s, self._wakes_s)

    def suspend(self, seconds: float) -> None:
        began_s = self.clock()
        self._wakes_s = began_s + seconds
        self._was_away((began_s, self._wakes_s))

    @abstractmethod
    def start(self) -> None:
        """Start a process on whatever the last one left on disk."""

    @abstractmethod
    def _was_away(self, span: Span) -> None:
        """Put it in the evidence."""

    def when_awake(self, action: Action) -> None:
        if self._world.now_s < self._wakes_s:
            self._world.at(self._wakes_s, partial(self.when_awake, action))
        else:
            action()

    def _later(self, seconds: float, action: Action) -> None:
        """It lapses if the process ends first."""
        life = self._life

        def if_alive() -> None:
            if life == self._life:
                action()

        self._world.at(self.clock() + seconds, partial(self.when_awake, if_alive))
