"""The simulated network, for runs in one process, for tests and for benchmarks.

A `SimulatedNetwork` carries messages on its own clock, and a `Driver` runs both sides over it.
Every message is encoded, counted and decoded, as it would be on a socket.
"""

import heapq
import itertools
import math
import random
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

from customer_node.client import Node
from launch.processes.link import Link
from lse_node.wire.server import Endpoint
from lse_node.wire.sessions import Outbox
from protocol.codec import decode, encode
from protocol.messages import Bids, Message, Refusal

Action = Callable[[], None]
Arrival = Callable[[Message], None]
Delays = Callable[[str, Message], Iterable[float]]
"""For a message to or from this key, the seconds that each copy takes. With no copy it is lost."""


@dataclass
class Traffic:
    """Counts what was sent, in both directions, and the real time that customers took over it."""

    messages: int = 0
    bytes: int = 0
    customers_s: float = 0.0
    lost: int = 0

    def carry(self, message: Message) -> Message:
        data = encode(message)
        self.messages, self.bytes = self.messages + 1, self.bytes + len(data)
        return decode(data)


class SimulatedNetwork:
    """Carries messages on a simulated clock: once and at once, unless `delays` says otherwise."""

    def __init__(self, now_s: float = 0.0, traffic: Traffic | None = None) -> None:
        self.now_s, self.traffic = now_s, traffic or Traffic()
        self.delays: Delays = lambda key, message: (0.0,)
        self._agenda: list[tuple[float, int, Action]] = []
        self._numbers = itertools.count()

    def clock(self) -> float:
        return self.now_s

    def at(self, time_s: float, action: Action) -> None:
        """Actions that are due at one time run in the order in which they were given."""
        heapq.heappush(self._agenda, (max(time_s, self.now_s), next(self._numbers), action))

    @property
    def next_s(self) -> float:
        """When the next action is due."""
        return self._agenda[0][0] if self._agenda else math.inf

    def run_until(self, end_s: float) -> None:
        while self._agenda and self._agenda[0][0] <= end_s:
            self.now_s, _, action = heapq.heappop(self._agenda)
            action()
        self.now_s = end_s

    def carry(self, key: str, message: Message, arrive: Arrival, sent_s: float) -> None:
        """What takes no time is handed over at once, so that large messages do not pile up."""
        message = self.traffic.carry(message)
        delays_s = tuple(self.delays(key, message))
        self.traffic.lost += not delays_s
        for delay_s in delays_s:
            if sent_s + delay_s > self.now_s:
                self.at(sent_s + delay_s, partial(arrive, message))
            else:
                arrive(message)


@dataclass(eq=False)
class _Customer:
    key: str
    peer: bytes
    node: Node
    quiet_since_s: float = -math.inf


class Driver:
    """Runs an LSE and its customers over a network, as `Server` and `Client` do over sockets."""

    lse: Endpoint

    def __init__(self, network: SimulatedNetwork) -> None:
        self.network = network
        self.customers: dict[str, _Customer] = {}
        self._by_peer: dict[bytes, _Customer] = {}
        self._upward = deque[tuple[_Customer, Message]]()

    def serve(self, lse: Endpoint) -> None:
        """Put this LSE in the place of the last. Customers notice, and speak at the next step."""
        self.lse = lse
        self._upward.clear()
        for customer in self.customers.values():
            customer.quiet_since_s = -math.inf

    def connect(self, key: str, node: Node) -> None:
        """What was on its way to an earlier customer with this key is lost."""
        peer = str(len(self._by_peer)).encode()
        self.customers[key] = self._by_peer[peer] = _Customer(key, peer, node)

    def step(self, seconds: float) -> None:
        self.tick()
        if not self.lse.done:
            self.wait(seconds)

    def tick(self) -> bool:
        """Let the LSE act, and carry all that takes no time. Return whether it sent anything."""
        self._send_down(outbox := self.lse.tick())
        self.network.run_until(self.network.now_s)
        return bool(outbox)

    def wait(self, seconds: float) -> None:
        """Let time pass. Customers then do what is due, and ping if they have heard nothing."""
        self.network.run_until(now_s := self.network.now_s + seconds)
        for customer in list(self.customers.values()):
            if not (node := customer.node).done:
                node.tick()
                self._send_up(customer, node.notices())
                if now_s - customer.quiet_since_s >= node.ping_s:
                    customer.quiet_since_s = now_s
                    self._send_up(customer, [node.prompt()])
        self.network.run_until(now_s)

    def _send_down(self, outbox: Outbox) -> None:
        for peer, message in outbox:
            if customer := self._by_peer.get(peer):
                arrive = partial(self._reach_customer, customer)
                self.network.carry(customer.key, message, arrive, self.network.now_s)

    def _reach_customer(self, customer: _Customer, message: Message) -> None:
        if self.customers.get(customer.key) is customer and not customer.node.done:
            customer.quiet_since_s, began_s = self.network.now_s, time.perf_counter()
            replies = customer.node.receive(message)
            self.network.traffic.customers_s += time.perf_counter() - began_s
            self._send_up(customer, replies)

    def _send_up(self, customer: _Customer, messages: list[Message]) -> None:
        """They queue, so that the LSE hears nothing until it has sent a whole outbox."""
        if messages and not self._upward:
            self.network.at(self.network.now_s, self._flush)
        for message in messages:
            self._upward.append((customer, message))

    def _flush(self) -> None:
        while self._upward:
            customer, message = self._upward.popleft()
            arrive = partial(self._reach_lse, customer)
            self.network.carry(customer.key, message, arrive, self.network.now_s)

    def _reach_lse(self, customer: _Customer, message: Message) -> None:
        if outbox := self.lse.receive(customer.key, customer.peer, message):
            self._send_down(outbox)


class LinkDriver(Driver):
    """Runs them over a bad link, moving the clock from one thing that is due to the next."""

    LONGEST_STEP_S = 1.0
    """The LSE looks at its timeouts at least this often."""
    ROUNDING_S = 1e-7

    def __init__(self, network: SimulatedNetwork, link: Link, keys: Sequence[str]) -> None:
        super().__init__(network)
        self._link, self._random = link, random.Random(link.seed)
        count = math.ceil(round(link.stragglers * len(keys), 9))
        self._stragglers = set(self._random.sample(keys, count))
        network.delays = self._delays

    def advance(self) -> None:
        if self.tick() or self.lse.done:
            return
        nodes = [each for each in self.customers.values() if not each.node.done]
        pings_s = (each.quiet_since_s + each.node.ping_s for each in nodes)
        due_s = min([self.network.next_s, *pings_s]) - self.network.now_s
        self.wait(min(max(due_s, 0), self.LONGEST_STEP_S) + self.ROUNDING_S)

    def _delays(self, key: str, message: Message) -> tuple[float, ...]:
        if self._random.random() < self._link.loss:
            return ()
        slow = key in self._stragglers and isinstance(message, Bids)
        return ((self._link.latency_ms + slow * self._link.straggler_ms) / 1e3,)

    def _reach_customer(self, customer: _Customer, message: Message) -> None:
        if isinstance(message, Refusal) and message.reason == "absent":
            self.customers.pop(customer.key, None)  # it stops, and the rest go on
        else:
            super()._reach_customer(customer, message)
