import pickle
import re
import struct
from dataclasses import fields
from itertools import count
from pathlib import Path
from random import Random

import msgpack
import numpy as np
import pytest

from launch.simulation import in_process
from launch.simulation.network import Traffic
from lse_node.records.events import unwatched
from lse_node.service.job import Job
from protocol import messages as m
from protocol.codec import decode, encode
from protocol.errors import MessageError, VersionError
from tests.support.fleets import random_case

PAGE = Path(__file__).parents[2] / "docs/reference/protocol.md"
ROW = np.array([[1.0, 2.0, 3.0]])
SAMPLES = [
    m.Hello(7, ("a",), ROW),
    m.Briefing("r", ("a",), 1.0, 0.5, 2.0, ROW, ("a",), np.ones((4, 2))),
    m.Offer("r", 1, ROW, ROW, np.ones((1, 9))),
    m.Bids("r", 1, ROW),
    m.Contracts("r", "converged", ROW, ROW, 0.8),
    m.Acceptance("r"),
    m.Receipt("r"),
    m.Duty("r", 2.0),
    m.Signal("r", 1, "2024-01-01T00:00:00", 3.5, (1.0, -2.0)),
    m.Delivery("r", 1, (0.5, 0.0), ("b",)),
    m.Availability("r", 1, ("b",), ("a",), np.array([[-1.0, -2.0, 1.0, 2.0]])),
    m.Order("r", 1, (0.25, 0.25)),
    m.Correction("r", "2024-01-01T00:00:00+00:00", 1, ("a",), (2.5,), ("a",), (0.5,)),
    m.Absence(3, ("a",), (1.7e9,), ("b",)),
    m.Pause("r"),
    m.Ping("r", True),
    m.Pong(),
    m.Rejoin(),
    m.Standby("wait"),
    m.Refusal("revoked", "why"),
]


def test_there_is_a_sample_of_every_kind():
    assert {type(message) for message in SAMPLES} == set(m.KINDS.values())


@pytest.mark.parametrize("message", SAMPLES, ids=lambda message: type(message).__name__)
def test_messages_survive_the_wire(message):
    np.testing.assert_equal(vars(decode(encode(message))), vars(message))


def bids(**changes):
    body = {"run": "r", "exchange": 1, "terms": [3, ROW.tobytes()]} | changes
    return msgpack.packb([1, "bids", body])


def test_the_documented_layout_is_read_and_unknown_fields_are_skipped():
    assert decode(bids(later="addition")).terms.tolist() == [[1, 2, 3]]


@pytest.mark.parametrize(
    "data",
    [
        b"",
        b"\xc1",
        msgpack.packb([1, "nothing", {}]),
        msgpack.packb([True, "pong", {}]),
        bids(run=None),
        bids(exchange=1.0),
        bids(terms=[0, b""]),
        bids(proximal=[2, bytes(16)]),
        bids(terms=[3, bytes(25)]),
        bids(terms=[3, struct.pack("<3d", 0, float("nan"), 0)]),
        bids(proximal=[3, struct.pack("<3d", 0, float("inf"), 0)]),
    ],
)
def test_bad_messages_are_refused(data):
    with pytest.raises(MessageError):
        decode(data)


def test_another_version_is_named():
    with pytest.raises(VersionError, match="version 2"):
        decode(msgpack.packb([2, "pong", {}]))


def test_a_curve_is_no_bid_for_linear_terms():
    case = random_case(0, customers=1)
    lse = Job(case.history, case.program).coordinator(lambda key: (key,), unwatched)
    lse.receive("c0", b"c0", m.Hello(1))
    ((_, offer),) = lse.tick()
    ((_, refusal),) = lse.receive("c0", b"c0", m.Bids(offer.run, offer.exchange, np.zeros((1, 2))))
    assert refusal.reason == "malformed"


def test_no_message_carries_a_cost_and_the_lse_is_given_none():
    case, seen = random_case(5, "smooth", customers=4), []

    class Tap(Traffic):
        def carry(self, message):
            seen.append(message)
            return super().carry(message)

    job = Job(case.history, case.program)
    in_process.negotiate(job, [{i: cost} for i, cost in case.costs.items()], unwatched, Tap())
    everything = b"".join(map(encode, seen)) + pickle.dumps(job)
    for cost in case.costs.values():
        for secret in (cost.cost, 2 * cost.cost, cost.increase_factor):
            assert struct.pack("<d", secret) not in everything
            assert struct.pack(">d", secret) not in everything
    upstream = (
        m.Hello,
        m.Bids,
        m.Acceptance,
        m.Availability,
        m.Delivery,
        m.Correction,
        m.Absence,
        m.Ping,
    )
    documented = PAGE.read_text().split("## From a customer")[1].split("\n## ")[0]
    assert tuple(m.KINDS[name] for name in re.findall(r"^\| `(\w+)`", documented, re.M)) == upstream
    sent_up = {f.name for kind in upstream for f in fields(kind)}
    assert sent_up == {
        "started_ns",
        "needs_samples",
        "run",
        "exchange",
        "terms",
        "proximal",
        *("stores", "storing", "states"),
        *("mark", "clock_s", "time", "revision", "stopped", "ran_s", "reported"),
        *("paused", "until_s", "leaving"),
        *("busy", "ids", "features", "has_cost", "silent"),
        "slot",
        "delivered_kw",
        "skipped",
        *("trading", "offers"),
    }
    assert sum(isinstance(message, m.Bids) for message in seen) >= 8


def test_fuzzed_messages_are_refused_or_harmless():
    random, case = Random(0), random_case(0, customers=1)
    lse = Job(case.history, case.program).coordinator(
        lambda key: ("c0",), unwatched, clock=count().__next__
    )
    junk = [
        None,
        True,
        -1,
        2**63,
        float("nan"),
        "",
        "x",
        b"",
        [],
        [3, "x" * 24],
        [0, b""],
        [[]],
        {},
        {"a": 1},
    ]
    refused = 0
    for _ in range(20_000):
        data = bytearray(encode(random.choice(SAMPLES)))
        version, kind, body = msgpack.unpackb(data)
        if body and random.random() < 0.4:
            data = msgpack.packb(
                [version, kind, body | {random.choice(list(body)): random.choice(junk)}]
            )
        else:
            for _ in range(random.randint(1, 3)):
                at = random.randrange(len(data))
                data[at : at + random.randint(0, 2)] = random.randbytes(random.randint(0, 2))
        try:
            message = decode(bytes(data))
        except MessageError as error:
            message, refused = error, refused + 1
        for _, answer in lse.receive("key", b"peer", message):
            assert type(decode(encode(answer))) is type(answer)
    assert 10_000 < refused < 20_000
