"""What runs in a customer's process. It is handed its own invite and its own costs."""

import pickle
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from multiprocessing.connection import Connection

from customer_node.client import Client, Node
from customer_node.costs import Cost
from customer_node.negotiation.customer import Customer
from customer_node.operation.offers import at_costs
from customer_node.operation.participant import Callbacks, Participant
from launch.processes.children import follow_parent
from protocol.errors import FlexpactError
from protocol.keys import Invite
from protocol.terms import Array

WAIT_S = 3600.0
"""The launcher ends a customer that is no longer needed, so this is only a backstop."""


@dataclass(frozen=True, eq=False)
class Role:
    """All that one host knows of the simulation."""

    costs: Mapping[str, Cost]
    operates: bool = False
    slot_costs: Mapping[str, Array] | None = None
    """For each replayed time, a cost per id."""

    def node(self) -> Node:
        if not self.operates:
            return Customer(self.costs, time.time_ns())
        return Participant(
            self.costs, Callbacks(offers=at_costs(self._costs_at)), None, time.time_ns()
        )

    def _costs_at(self, start: str, ids: tuple[str, ...]) -> list[float] | None:
        return self.slot_costs[start].tolist() if self.slot_costs else None


def serve(
    invite: Invite,
    pickled_role: bytes,
    wait_s: float = WAIT_S,
    called_off: Callable[[], bool] = lambda: False,
) -> None:
    with Client(invite, wait_s, called_off) as client:
        client.run(pickle.loads(pickled_role).node())


def main(invite: Invite, pickled_role: bytes, failures: Connection) -> None:
    follow_parent()
    try:
        serve(invite, pickled_role)
    except FlexpactError as error:
        # Short enough for one atomic write to the pipe that all customers share.
        failures.send(type(error)(f"Customer {invite.ids[0][:60]!r}: {error}"[:400]))
