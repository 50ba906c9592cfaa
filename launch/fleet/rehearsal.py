"""Loaded by the fork server alone: plays a made-up customer once, before any real one is forked.

Python imports, caches and specialises code on first use. Done here, that is done once and its
memory is shared; otherwise each of hundreds of children would do it again, on pages of its own.
"""

import gc
import pickle
from importlib import import_module

import numpy as np

from customer_node.costs import PowerCost
from customer_node.node import Customer
from protocol import messages as m
from protocol.codec import decode, encode
from protocol.sockets import DEFAULT_ADDRESS, resolve

MODULES = ("launch.fleet.customer_process", "multiprocessing.popen_forkserver")
TIMES = 30
"""Enough for the interpreter to specialise a function."""


def _rehearse() -> None:
    resolve(DEFAULT_ADDRESS)
    node, row = Customer(pickle.loads(pickle.dumps({"": PowerCost(1.0)}))), np.ones((1, 3))

    def play(message: m.Message) -> list[m.Message]:
        return [decode(encode(reply)) for reply in node.receive(decode(encode(message)))]

    encode(node.prompt())
    play(m.Briefing("run", ("",), 1.0, 0.0, 1.0, row))
    bids = play(m.Offer("run", 1, row))[0]
    assert isinstance(bids, m.Bids)
    play(m.Contracts("run", "converged", bids.terms, row))
    play(m.Receipt("run"))


for _name in MODULES:
    import_module(_name)
for _ in range(TIMES):
    _rehearse()
gc.freeze()  # a collection in a child would copy pages that the fork left shared
