"""Loaded by the fork server alone: plays made-up customers before any real one is forked.

Python imports, caches and specialises code on first use. Done here, that is done once and its
memory is shared; otherwise each of hundreds of children would do it again, on pages of its own.
"""

import gc
import pickle
import socket
import sys
from multiprocessing import Pipe

import numpy as np

from customer_node.client import Client
from customer_node.costs import PowerCost
from customer_node.costs.fleet import FleetCosts
from launch.processes.customer_process import Role, main
from protocol import messages as m
from protocol.codec import decode, encode
from protocol.invite import Invite, KeyPair
from protocol.sockets import DEFAULT_ADDRESS, join_address, resolve

__all__ = ["main"]

TIMES = 30
"""Enough for the interpreter to specialise a function."""
CONNECTIONS = 3


def _exercise(operates: bool) -> None:
    resolve(DEFAULT_ADDRESS)
    role, row = Role(FleetCosts.of({"": PowerCost(1.0)}), operates), np.ones((1, 3))
    node = pickle.loads(pickle.dumps(role)).node()

    def play(message: m.Message) -> list[m.Message]:
        return [decode(encode(reply)) for reply in node.receive(decode(encode(message)))]

    encode(node.prompt())
    play(m.Briefing("run", ("",), 1.0, 0.0, 1.0, row))
    bids = play(m.Offer("run", 1, row))[0]
    assert isinstance(bids, m.Bids)
    play(m.Contracts("run", "converged", bids.terms, row))
    play(m.Receipt("run"))
    play(m.Duty("duty", 1.0))
    play(m.Signal("duty", 1, "", 1.0, (1.0,)))


def _exercise_connection() -> None:
    """It calls a port of our own, where nobody answers, and leaves no thread behind."""
    keys, (near, far) = KeyPair.generate(), Pipe()
    with socket.create_server(("127.0.0.1", 0)) as silent, near, far:
        invite = Invite(join_address(*silent.getsockname()), ("",), keys.public, keys)
        near.send((invite, sys.path))
        far.poll()
        far.recv()
        with Client(invite, 1e-9, called_off=lambda: True) as client:
            client.run(Role({"": PowerCost(1.0)}).node())


for _ in range(CONNECTIONS):
    _exercise_connection()
for _ in range(TIMES):
    _exercise(operates=False)
    _exercise(operates=True)
gc.freeze()  # a collection in a child would copy pages that the fork left shared
