"""Drives the LSE and its customers in one process. Messages are still encoded and checked."""

import time
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, replace

from customer_node.client import Node
from customer_node.costs import Cost
from launch.processes.customer_process import Role
from lse_node.records.events import DispatchWatcher, Watcher
from lse_node.records.outcome import Outcome
from lse_node.service.job import Job
from lse_node.service.replay import replaying
from lse_node.wire.server import Endpoint
from lse_node.wire.timeouts import Timeouts
from protocol.codec import decode, encode
from protocol.errors import RunError
from protocol.messages import Message

NO_HURRY = Timeouts(1e9, 1e9)
"""In one process nobody can fall silent, and a slow bid holds up the clock's reader too."""


@dataclass
class Traffic:
    """What crossed the link, in both directions, and where the time went."""

    messages: int = 0
    bytes: int = 0
    customers_s: float = 0.0

    def carry(self, message: Message) -> Message:
        data = encode(message)
        self.messages, self.bytes = self.messages + 1, self.bytes + len(data)
        return decode(data)


class Link:
    """Stands in for a `ProcessFleet`, with a customer object for each role."""

    def __init__(self, traffic: Traffic | None = None) -> None:
        self._traffic = traffic or Traffic()
        self._roster: dict[str, tuple[str, ...]] = {}
        self._nodes: dict[str, Node] = {}

    def negotiate(
        self, job: Job, roles: list[Role], watcher: Watcher, placement: object = None
    ) -> Outcome:
        self._roster = {str(number): tuple(role.costs) for number, role in enumerate(roles)}
        self._nodes = {key: role.node() for key, role in zip(self._roster, roles, strict=True)}
        coordinator = replace(job, timeouts=NO_HURRY).coordinator(self._roster.__getitem__, watcher)
        exchange(coordinator, self._nodes, self._traffic)
        assert coordinator.outcome is not None
        return coordinator.outcome

    def replay(self, job: Job, outcome: Outcome, watcher: DispatchWatcher) -> None:
        unhurried = replace(job, timeouts=NO_HURRY)
        with replaying(unhurried, outcome, self._roster.__getitem__, watcher) as dispatcher:
            exchange(dispatcher, self._nodes, self._traffic)


def negotiate(
    job: Job, groups: list[Mapping[str, Cost]], watcher: Watcher, traffic: Traffic | None = None
) -> Outcome:
    """Negotiate with one customer object for each group of costs."""
    return Link(traffic).negotiate(job, [Role(costs) for costs in groups], watcher)


def exchange(endpoint: Endpoint, nodes: Mapping[str, Node], traffic: Traffic) -> None:
    """Carry messages until the endpoint is done. Nothing is lost here, so nobody needs to ping."""
    upward = deque((key, node.prompt()) for key, node in nodes.items())
    while not endpoint.done:
        if upward:
            key, message = upward.popleft()
            outbox = endpoint.receive(key, key.encode(), traffic.carry(message))
        elif not (outbox := endpoint.tick()) and not endpoint.done:
            raise RunError("Neither side has anything to say. Please report this as a bug.")
        for peer, message in outbox:
            arrived, began = traffic.carry(message), time.perf_counter()
            upward.extend((peer.decode(), reply) for reply in nodes[peer.decode()].receive(arrived))
            traffic.customers_s += time.perf_counter() - began
