"""What runs in a customer's process. It is handed its own invite and its own costs."""

import pickle
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection

from customer_node.client import Client, Node
from customer_node.costs import Cost
from customer_node.negotiation.customer import Customer
from customer_node.operation.offers import SlotOffer
from customer_node.operation.participant import Callbacks, Participant
from launch.processes.children import follow_parent
from launch.processes.forking import end_at_once
from protocol.errors import FlexpactError
from protocol.invite import Invite
from protocol.terms import Array

WAIT_S = 3600.0
"""The launcher ends a customer that is no longer needed, so this is only a backstop."""


@dataclass(frozen=True, eq=False)
class ReplayedCosts:
    """What some customers have to offer in each replayed slot: slots by customers."""

    slot_of: Mapping[str, int]
    costs: Array
    cut_kw: Array | None = None

    def __call__(self, start: str, ids: tuple[str, ...]) -> list[SlotOffer]:
        costs = self.costs[slot := self.slot_of[start]].tolist()
        if self.cut_kw is None:
            return list(map(SlotOffer, costs))
        return list(map(SlotOffer, costs, self.cut_kw[slot].tolist()))


@dataclass(frozen=True, eq=False)
class Role:
    """All that one process of customers knows of the simulation."""

    costs: Mapping[str, Cost]
    operates: bool = False
    schedule: ReplayedCosts | None = None
    trades: bool = False

    def node(self) -> Node:
        if not self.operates:
            return Customer(self.costs, time.time_ns())
        callbacks = Callbacks(offers=self.schedule)
        return Participant(self.costs, callbacks, None, time.time_ns(), self.trades)


def serve(
    invite: Invite,
    pickled_role: bytes,
    wait_s: float = WAIT_S,
    called_off: Callable[[], bool] = lambda: False,
) -> None:
    with Client(invite, wait_s, called_off) as client:
        client.run(pickle.loads(pickled_role).node())


def main(pipe: Connection) -> None:
    """Take an invite and a role, and answer with None or an error. No answer is a death."""
    with suppress(EOFError, ConnectionError):  # the launcher has gone
        invite, pickled_role, path = pipe.recv()
        sys.path += [folder for folder in path if folder not in sys.path]  # for a user's costs
        try:
            with Client(invite, WAIT_S, called_off=pipe.poll) as client:
                client.run(pickle.loads(pickled_role).node())
                pipe.send(None)
                end_at_once()
        except FlexpactError as error:
            pipe.send(type(error)(f"Customer {invite.ids[0][:60]!r}: {error}"[:400]))


def spawned(pipe: Connection) -> None:
    """Where nothing can be forked."""
    follow_parent()
    main(pipe)
