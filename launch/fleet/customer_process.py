"""What runs in a customer's process. It is handed its own invite and its own costs."""

import pickle
import time
from multiprocessing.connection import Connection

from customer_node.client import Client
from customer_node.node import Customer
from launch.fleet.children import follow_parent
from protocol.errors import FlexpactError
from protocol.keys import Invite

WAIT_S = 3600.0
"""The launcher ends a customer that is no longer needed, so this is only a backstop."""


def serve(invite: Invite, pickled_costs: bytes) -> None:
    customer = Customer(pickle.loads(pickled_costs), time.time_ns())
    with Client(invite, WAIT_S) as client:
        client.run(customer)


def main(invite: Invite, pickled_costs: bytes, failures: Connection) -> None:
    follow_parent()
    try:
        serve(invite, pickled_costs)
    except FlexpactError as error:
        # Short enough for one atomic write to the pipe that all customers share.
        failures.send(type(error)(f"Customer {invite.ids[0][:60]!r}: {error}"[:400]))
