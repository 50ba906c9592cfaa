"""A customer's machine: its disk, its devices, and a process that comes and goes."""

from collections.abc import Callable
from functools import partial

from customer_node.client import Node
from customer_node.negotiation.customer import Agreement
from customer_node.operation.gateway import SetPoint
from customer_node.operation.levels import Counts, StoreLevels
from customer_node.operation.mark import Mark
from customer_node.operation.participant import Callbacks
from customer_node.operation.pauses import Pauses
from customer_node.operation.set_points import Devices, OpenOrder
from launch.bench.live.faulty_network import FaultyNetwork, Host
from launch.bench.live.invariants import CRASHED, Span, Violation, instant_s
from launch.bench.live.scenario import SLOT_S, Scenario
from protocol.errors import FlexpactError
from protocol.messages import Availability, Correction, Message, Signal

Send = Callable[[str, bytes, Message], None]
RESTART_S = 3.0


class PowerCut(BaseException):
    """Ends a process in the middle of a step. No handler of the product's may catch it."""


class CustomerHost(Host):
    """Runs one invite's customer, and kills, restarts or hangs it as the faults say."""

    def __init__(self, network: FaultyNetwork, scenario: Scenario, key: str, send: Send) -> None:
        super().__init__(network, scenario)
        self._key, self._ids, self._roster = key, scenario.roster[key], scenario.roster
        self._send = send
        self._shares = {i: network.random.uniform(0.5, 1) for i in self._ids}
        self._shares |= dict.fromkeys(scenario.counted.intersection(self._ids), 1.0)
        self._observed.shares |= self._shares
        self._counts: Counts = {}
        self._pauses = Pauses(clock=self.clock)
        self._saved: Agreement | None = None
        self._left_open, self._mark = OpenOrder(), Mark()
        self._node: Node | None = None
        self._ping_at_s = self._alarm_s = 0.0

    @property
    def _peer(self) -> bytes:
        return f"{self._key} {self._generation}".encode()

    def start(self) -> None:
        devices = Devices(
            self._deliver, self._remember, self._left_open, self.wall_clock, self.clock
        )
        levels = StoreLevels(self._counts, self._counts.update)
        callbacks = Callbacks(
            devices, keep=self._keep, levels=levels, mark=self._mark, pauses=self._pauses
        )
        self._node = self._scenario.participant(self._ids, callbacks, self._saved)
        self._ping_at_s = self._alarm_s = 0.0
        self._step(None)

    def stop(self, kill: bool, down_s: float) -> None:
        if self._node is None:
            return
        peer = self._peer
        node, self._node, self._generation = self._node, None, self._generation + 1
        if not kill:
            node.close()
            self._post(node.notices(), peer)
            self._observed.stopped(self._ids)
        self._was_away((self.clock(), self.clock() + down_s))
        self._later(down_s, self.start)

    def receive(self, peer: bytes, message: Message) -> None:
        self.when_awake(lambda: self._step(message) if peer == self._peer else None)

    def _step(self, message: Message | None) -> None:
        if self._node is None:
            return
        try:
            self._turn(self._node, message)
            if self._node and self._node.done:
                self.stop(kill=False, down_s=1e9)
        except PowerCut:
            self.stop(kill=True, down_s=RESTART_S)
        except FlexpactError as error:
            if self._key in self._roster:
                self._observed.seen.append(Violation(CRASHED, f"{self._key}: {error}"))
            self.stop(kill=False, down_s=RESTART_S if self._key in self._roster else 1e9)

    def _turn(self, node: Node, message: Message | None) -> None:
        """One turn of the real client's loop."""
        replies = node.receive(message) if message else []
        if message or self.clock() >= self._ping_at_s:
            replies = replies if message else [node.prompt()]
            self._ping_at_s = self.clock() + node.ping_s
        self._post(replies, self._peer)
        if (
            time := message.time
            if isinstance(message, Signal)
            else getattr(message, "next_time", "")
        ):
            self._observed.announced.update((i, instant_s(time)) for i in self._ids)
        offered = any(isinstance(reply, Availability) for reply in replies)
        if offered and self._network.happens("customer kills between offer and order", 0.2):
            raise PowerCut
        due_s = min(max(node.tick(), 1e-4) + self.clock(), self._ping_at_s)
        self._post(node.notices(), self._peer)
        if not self.clock() < self._alarm_s <= due_s:
            self._alarm_s = due_s
            self._later(due_s - self.clock(), partial(self._ring, due_s))

    def _post(self, messages: list[Message], peer: bytes) -> None:
        for message in messages:
            if isinstance(message, Correction):
                self._observed.correcting.update((i, instant_s(message.time)) for i in self._ids)
            arrive = partial(self._send, self._key, peer)
            self._network.carry(self._key, message, arrive, self.clock())

    def pause(self, seconds: float) -> None:
        """One of its homes asks, whether or not the process runs. An endless pause is leaving."""
        if (i := self._network.random.choice(self._ids)) not in self._pauses.left:
            self._pauses.ask([i], seconds / 3600)
            spans = [(a, min(b, self.clock())) for a, b in self._observed.paused[i]]
            self._observed.paused[i] = [*spans, (self.clock(), self.clock() + seconds)]
            self._step(None)

    def set_skew(self, seconds: float) -> None:
        super().set_skew(seconds)
        for i in self._ids:
            self._observed.slow_s[i] = max(self._observed.slow_s[i], -seconds)
        self.when_awake(partial(self._step, None))

    def _ring(self, due_s: float) -> None:
        if due_s == self._alarm_s:
            self._step(None)

    def _deliver(self, point: SetPoint) -> float:
        """Devices fall short, so that a ledger which copied the order would be found out."""
        network, done_kw = self._network, self._shares[point.id] * point.set_point_kw
        if point.id in self._observed.liars and not point.released:
            done_kw = network.random.choice((-20.0, 49.0, 1e5))
            network.events["false reports"] += 1
        self._observed.told(vars(point) | {"set_point_kw": done_kw}, self.clock())
        if self._node and network.happens("customer kills while ordering a device", 0.1):
            raise PowerCut
        if self._node and network.happens("devices that hang", 0.1):
            self.suspend(network.random.uniform(0, 2 * SLOT_S))
        return done_kw

    def _keep(self, agreement: Agreement) -> None:
        self._saved = agreement

    def _remember(self, order: OpenOrder) -> None:
        self._left_open = order

    def _was_away(self, span: Span) -> None:
        for i in self._ids:
            self._observed.away[i].append(span)
