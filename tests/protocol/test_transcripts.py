"""Today's code against the bytes that each release put on the wire.

Each file in `transcripts/` was recorded by running that release's own code, and is never edited.
Its first line has the release's kinds of message and a synthetic history. Each other line is a
scene: a negotiation, and in most the dispatch of the held-out slots. A scene has its customers and
the LSE's settings, its distinct `frames` in base64, and its `steps`. A step is

    [party, method, arguments, answers]

in which a message is the number of its frame, and no `answers` means that the party gave up.
The first offer and the first signal are lost on the way, so that a ping must fetch them again.

Only the fields that a release had are compared, so an optional one may be added to any message.
"""

import json
from base64 import b64decode
from datetime import datetime
from pathlib import Path

import msgpack
import numpy as np
import pytest

from customer_node import Gateway, PowerCost, SlotOffer
from customer_node.negotiation.customer import Customer
from customer_node.operation.participant import Callbacks, Participant
from customer_node.operation.set_points import Devices
from lse_node.history import History
from lse_node.problem.program import Program
from lse_node.records.events import unwatched
from lse_node.records.outcome import Settings
from lse_node.service.job import Job
from protocol.codec import decode, encode
from protocol.errors import RunError

RELEASES = ("0d00390", "25fd9f6")
COORDINATOR = "coordinator"


def read(release):
    lines = (Path(__file__).parent / "transcripts" / f"{release}.jsonl").read_text().splitlines()
    shared, *scenes = map(json.loads, lines)
    return [shared | scene | {"frames": list(map(b64decode, scene["frames"]))} for scene in scenes]


SCENES = {release: read(release) for release in RELEASES}
each_scene = pytest.mark.parametrize(
    "scene", [pytest.param(s, id=f"{r} {s['name']}") for r in RELEASES for s in SCENES[r]]
)


def unpacked(frame):
    """The version, kind and fields, read without the codec."""
    return msgpack.unpackb(frame, use_list=False)


def is_table(value):
    return isinstance(value, tuple) and bytes in map(type, value)


def plain(value):
    """A table on the wire is its width, and its rows as little-endian doubles."""
    return np.frombuffer(value[1], "<f8").reshape(-1, value[0]) if is_table(value) else value


@pytest.mark.parametrize("release", RELEASES)
def test_a_transcript_has_every_kind_of_message_of_its_release(release):
    kinds = {unpacked(frame)[1] for scene in SCENES[release] for frame in scene["frames"]}
    assert kinds == set(SCENES[release][0]["kinds"])


@each_scene
def test_each_frame_decodes_to_the_same_fields(scene):
    for frame in scene["frames"]:
        message, (_, kind, fields) = decode(frame), unpacked(frame)
        assert type(message).__name__.lower() == kind
        for name, value in fields.items():
            assert np.array_equal(getattr(message, name), plain(value)), f"{kind}.{name}"


@each_scene
def test_each_released_field_encodes_to_the_same_bytes(scene):
    for frame in scene["frames"]:
        version, kind, fields = unpacked(encode(decode(frame)))
        released = {name: fields[name] for name in unpacked(frame)[2]}
        assert msgpack.packb((version, kind, released)) == frame


def assert_alike(messages, frames):
    """Numbers may differ by rounding, features may be added, and a `detail` may be reworded."""
    answers, recorded = [unpacked(encode(m)) for m in messages], list(map(unpacked, frames))
    assert [kind for _, kind, _ in answers] == [kind for _, kind, _ in recorded]
    for (_, kind, fields), (_, _, released) in zip(answers, recorded, strict=True):
        for name, value in released.items():
            if name == "features":
                assert set(fields[name]) >= set(value)
            elif np.asarray(plain(value)).dtype == float:
                expected = pytest.approx(plain(value), rel=1e-6, abs=1e-8)
                assert plain(fields[name]) == expected, f"{kind}.{name}"
            elif name != "detail":
                assert fields[name] == value, f"{kind}.{name}"


class RecordedDevices(Gateway):
    def __init__(self, customer):
        self._share, self._silent = customer.get("share", 1), customer.get("silent", ())

    def order(self, points, end_s, wait_s):
        return {p.id: self._share * p.set_point_kw for p in points if p.id not in self._silent}

    def release(self, point):
        pass


def node_of(customer, scene):
    costs = {i: PowerCost(**cost) for i, cost in customer["costs"].items()}
    if not customer.get("operates"):
        return Customer(costs, started_ns=1)

    def offers(time, ids):
        return [SlotOffer(**customer["offers"][time])] * len(ids) if "offers" in customer else None

    clock = datetime.fromisoformat(scene["times"][0]).timestamp
    callbacks = Callbacks(Devices(RecordedDevices(customer), wall_clock=clock), offers)
    return Participant(costs, callbacks, started_ns=1, trade=customer.get("trade", False))


@each_scene
def test_customers_answer_as_the_release_did(scene):
    nodes = {key: node_of(customer, scene) for key, customer in scene["customers"].items()}
    frames = scene["frames"]
    for party, method, arguments, answers in scene["steps"]:
        if party == COORDINATOR:
            continue
        if method == "prompt":
            assert_alike([nodes[party].prompt(*arguments)], [frames[n] for n in answers])
        elif answers is None:
            with pytest.raises(RunError, match="refused"):
                nodes[party].receive(decode(frames[arguments[0]]))
        else:
            replies = nodes[party].receive(decode(frames[arguments[0]]))
            assert_alike(replies, [frames[n] for n in answers])


def coordinator_of(scene):
    errors_kw, renewable_kw = np.array(scene["errors_kw"]), np.array(scene["renewable_kw"])
    times, holdout = tuple(scene["times"]), scene["holdout"]
    history = History(("a", "b", "c"), errors_kw, renewable_kw, times, 15, holdout)
    job = Job(history, Program(**scene["program"]), scene["method"], Settings(**scene["settings"]))
    roster = {key: tuple(customer["ids"]) for key, customer in scene["customers"].items()}
    return job.coordinator(roster.get, unwatched, clock=lambda: 0.0)


@each_scene
def test_the_coordinator_answers_as_the_release_did(scene, monkeypatch):
    monkeypatch.setattr("secrets.token_hex", lambda size: "negotiation")  # the name of its run
    coordinator, frames = coordinator_of(scene), scene["frames"]
    for party, method, arguments, answers in scene["steps"]:
        if party != COORDINATOR:
            continue
        if method == "tick":
            outbox = coordinator.tick()
        else:
            key, number = arguments
            outbox = coordinator.receive(key, key.encode(), decode(frames[number]))
        assert [peer.decode() for peer, _ in outbox] == [key for key, _ in answers]
        assert_alike([message for _, message in outbox], [frames[n] for _, n in answers])
    assert coordinator.done
