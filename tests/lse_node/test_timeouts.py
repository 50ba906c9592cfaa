"""Who is waited for, and for how long, on a clock that the test moves."""

import pytest

from customer_node.negotiation.customer import Customer
from lse_node.records.events import unwatched
from lse_node.records.journal import Journal
from lse_node.service.job import Job
from lse_node.wire.timeouts import Timeouts
from protocol.messages import Offer
from tests.support.fleets import negotiated, random_case, table
from tests.support.site import without

STEP_S = 0.25
CASE = random_case(3, customers=3, uncertainty="observed", terms="full")


def negotiate(busy_until_s, pings=True):
    """Return the outcome and its time, when c0 holds its first bid back."""
    now_s, flying, held_back = 0.0, [], []
    job = Job(CASE.history, CASE.program, timeouts=Timeouts(round_s=1))
    lse = job.coordinator(lambda key: (key,), unwatched, Journal(), lambda: now_s)
    nodes = {i: Customer({i: cost}, 1, lambda agreement: None) for i, cost in CASE.costs.items()}

    def send(key, messages):
        for message in messages:
            flying.extend(lse.receive(key, key.encode(), message))

    for key, node in nodes.items():
        send(key, [node.prompt()])
    while not lse.done:
        assert now_s < 60
        flying += lse.tick()
        if now_s >= busy_until_s and held_back:
            flying.insert(0, held_back.pop())
        while flying:
            peer, message = flying.pop(0)
            if peer == b"c0" and now_s < busy_until_s and (held_back or isinstance(message, Offer)):
                held_back = held_back or [(peer, message)]
            else:
                send(peer.decode(), nodes[peer.decode()].receive(message))
        if held_back and pings:
            send("c0", [nodes["c0"].prompt(busy=True)])
        now_s += STEP_S
    return lse.outcome, now_s


def test_a_slow_customer_that_pings_is_waited_for():
    outcome, _ = negotiate(busy_until_s=9)
    assert outcome.status == "converged"
    assert outcome.absent == {}
    assert outcome.terms == pytest.approx(table(negotiated(CASE)), abs=1e-6)


@pytest.mark.parametrize(
    ("pings", "reason", "waited_s"),
    [(True, "no bid within 10 s", 10), (False, "silent for 1 s", 1)],
)
def test_a_customer_that_never_bids_is_absent_and_the_rest_go_on(pings, reason, waited_s):
    outcome, ended_s = negotiate(busy_until_s=float("inf"), pings=pings)
    assert outcome.status == "converged"
    assert outcome.absent == {"c0": reason}
    assert waited_s <= ended_s <= waited_s + 2
    assert outcome.terms == pytest.approx(table(negotiated(without(CASE, ["c0"]))), abs=1e-6)
    assert not outcome.terms[0].any()
