"""A small deployment on loopback: a case, a state folder, invites, and real processes."""

import time
from contextlib import contextmanager
from dataclasses import replace

import pytest
import zmq

from customer_node.costs import PowerCost
from launch.bench.ports import free_port
from protocol.codec import decode, encode
from protocol.invite import read_invite
from tests.support.fleets import negotiated, random_case, table, write_case
from tests.support.running import HUNG_S

SLOW = """
import os, pathlib, time
def cost(x):
    if len(x) == 60 and not pathlib.Path("go").exists():  # a bid, and not the check for convexity
        pathlib.Path(f"bidding-{{os.getpid()}}").touch()
        while not pathlib.Path("go").exists():
            time.sleep(0.02)
    return {} * x**2
"""


def without(case, absent):
    return replace(case, costs=case.costs | dict.fromkeys(absent, PowerCost(1, limit_kw=0)))


class Site:
    """A case with its invites, and the real processes that a test starts on it."""

    def __init__(self, folder, cli, start, host="127.0.0.1", **program):
        self.case = random_case(3, customers=3, uncertainty="observed", terms="full", **program)
        self.folder, self.cli, self.start, self.state = folder, cli, start, folder / "state"
        self.case_file, self.address = write_case(self.case, folder), f"tcp://{host}:{free_port()}"
        (folder / "slow.py").write_text(SLOW.format(self.case.costs["c0"].cost))
        self.invite()

    def invite(self, *more, code=0):
        return self.cli(
            "invite",
            self.case_file,
            "--state",
            self.state,
            "--address",
            self.address,
            *more,
            code=code,
        )

    def file(self, name):
        return self.state / "invites" / f"{name}.toml"

    def lse(self, *more, **options):
        return self.start(
            "lse",
            self.case_file,
            "--state",
            self.state,
            "--bind",
            self.address,
            "--json",
            "--round-timeout",
            HUNG_S,
            *more,
            **options,
        )

    def customer(self, name, *more, **options):
        return self.start(
            "customer", self.file(name), "--costs", "costs.csv", "--json", *more, **options
        )

    def others(self, **options):
        return [self.customer("c1", **options), self.customer("c2", **options)]

    def slow_customer(self, **options):
        """c0, which holds its first bid back until `release`."""
        return self.start(
            "customer", self.file("c0"), "--cost-function", "slow:cost", "--json", **options
        )

    def bidding(self):
        return any(self.folder.glob("bidding-*"))

    def release(self):
        (self.folder / "go").touch()

    def assert_optimal(self, data, absent=()):
        assert data["status"] == "converged"
        assert data["absent"] == list(absent)
        assert table(data) == pytest.approx(table(negotiated(without(self.case, absent))), abs=1e-6)

    @contextmanager
    def raw(self, name):
        """A bare socket with a customer's key, for a client that misbehaves."""
        invite = read_invite(self.file(name))
        with zmq.Context() as context, context.socket(zmq.DEALER) as sock:
            sock.linger, sock.rcvtimeo, sock.sndtimeo = 0, 1000 * HUNG_S, 2000
            sock.curve_serverkey = invite.server_key.encode()
            sock.curve_publickey, sock.curve_secretkey = (
                invite.keys.public.encode(),
                invite.keys.secret.encode(),
            )
            sock.connect(self.address)
            yield sock


def ask(sock, message, kind):
    """Send a message, and return the next one of this kind."""
    if message is not None:
        sock.send(message if isinstance(message, bytes) else encode(message))
    deadline = time.monotonic() + HUNG_S
    while not isinstance(answer := decode(sock.recv()), kind):
        assert time.monotonic() < deadline
    return answer
