"""A customer's machine: its disk, its devices, and a process that comes and goes."""

from collections.abc import Callable, Sequence
from functools import partial

from customer_node.client import Node
from customer_node.negotiation.customer import Agreement
from customer_node.operation.gateway import SetPoint
from customer_node.operation.set_points import Devices
from launch.bench.live import cast
from launch.bench.live.invariants import CRASHED, Span, Violation
from launch.bench.live.world import Host, World
from launch.cases.case import Case
from protocol.errors import FlexpactError
from protocol.messages import Availability, Message

Send = Callable[[str, bytes, Message], None]
RESTART_S = 3.0


class PowerCut(BaseException):
    """Ends a process in the middle of a step. No handler of the product's may catch it."""


class CustomerHost(Host):
    def __init__(
        self, world: World, case: Case, key: str, roster: dict[str, tuple[str, ...]], send: Send
    ) -> None:
        super().__init__(world)
        self._case, self._key, self._ids = case, key, roster[key]
        self._roster, self._send = roster, send
        self._shares = {i: world.random.uniform(0.5, 1) for i in self._ids}
        world.evidence.shares |= self._shares
        self._saved: Agreement | None = None
        self._left_open: Sequence[SetPoint] = ()
        self._node: Node | None = None
        self._ping_at_s = self._alarm_s = 0.0

    @property
    def _peer(self) -> bytes:
        return f"{self._key} {self._life}".encode()

    def start(self) -> None:
        devices = Devices(self._deliver, self._remember, self._left_open, self.clock)
        self._node = cast.participant(
            self._case, self._ids, devices, self._keep, self._saved, self._world.mode.trade
        )
        self._ping_at_s = self._alarm_s = 0.0
        self._step(None)

    def stop(self, kill: bool, down_s: float) -> None:
        if self._node is None:
            return
        node, self._node, self._life = self._node, None, self._life + 1
        if not kill:
            node.close()
            self._world.evidence.stopped(self._ids)
        self._was_away((self.clock(), self.clock() + down_s))
        self._later(down_s, self.start)

    def receive(self, peer: bytes, message: Message) -> None:
        self.when_awake(lambda: self._step(message) if peer == self._peer else None)

    def _step(self, message: Message | None) -> None:
        if self._node is None:
            return
        try:
            self._turn(self._node, message)
        except PowerCut:
            self.stop(kill=True, down_s=RESTART_S)
        except FlexpactError as error:
            if self._key in self._roster:
                self._world.evidence.seen.append(Violation(CRASHED, f"{self._key}: {error}"))
            self.stop(kill=False, down_s=RESTART_S if self._key in self._roster else 1e9)

    def _turn(self, node: Node, message: Message | None) -> None:
        """One turn of the real client's loop."""
        replies = node.receive(message) if message else []
        if message or self.clock() >= self._ping_at_s:
            replies = replies if message else [node.prompt()]
            self._ping_at_s = self.clock() + node.ping_s
        for reply in replies:
            arrive = partial(self._send, self._key, self._peer)
            self._world.carry((self._key, "up"), reply, self.clock(), arrive)
        offered = any(isinstance(reply, Availability) for reply in replies)
        if offered and self._world.befalls("customer kills between offer and order", 0.2):
            raise PowerCut
        due_s = min(node.tick() + self.clock(), self._ping_at_s)
        if not self.clock() < self._alarm_s <= due_s:
            self._alarm_s = due_s
            self._later(due_s - self.clock(), partial(self._ring, due_s))

    def _ring(self, due_s: float) -> None:
        if due_s == self._alarm_s:
            self._step(None)

    def _deliver(self, point: SetPoint) -> float:
        """Devices fall short, so that a ledger which copied the order would be found out."""
        world, done_kw = self._world, self._shares[point.id] * point.set_point_kw
        world.evidence.told(vars(point) | {"set_point_kw": done_kw}, self.clock())
        if self._node and world.befalls("customer kills while ordering a device", 0.1):
            raise PowerCut
        if self._node and world.befalls("devices that hang", 0.1):
            self.suspend(world.random.uniform(0, 2 * cast.SLOT_S))
        return done_kw

    def _keep(self, agreement: Agreement) -> None:
        self._saved = agreement

    def _remember(self, points: Sequence[SetPoint]) -> None:
        self._left_open = list(points)

    def _was_away(self, span: Span) -> None:
        for i in self._ids:
            self._world.evidence.away[i].append(span)
