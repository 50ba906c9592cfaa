"""Who is waited for, and for how long, on a clock that the test moves."""

import pytest

from customer_node.negotiation.customer import Customer
from launch.simulation.network import Driver, SimulatedNetwork
from lse_node.records.events import unwatched
from lse_node.records.journal import Journal
from lse_node.service.job import Job
from lse_node.wire.timeouts import Timeouts
from protocol.messages import Offer, Ping
from tests.support.fleets import negotiated, random_case, table
from tests.support.site import without

STEP_S = 0.25
CASE = random_case(3, customers=3, uncertainty="observed", terms="full")


def negotiate(busy_until_s, pings=True):
    """Return the outcome and its time, when c0 holds its first bid back."""
    driver, held_back = Driver(network := SimulatedNetwork()), []
    job = Job(CASE.history, CASE.program, timeouts=Timeouts(round_s=1))
    driver.serve(lse := job.coordinator(lambda key: (key,), unwatched, Journal(), network.clock))

    class Busy(Customer):
        def prompt(self, busy=False):
            return super().prompt(bool(held_back) and network.now_s < busy_until_s)

    def delays(key, message):
        if key != "c0" or network.now_s >= busy_until_s:
            return [0]
        if held_back:
            return [0] if pings and isinstance(message, Ping) else []
        if isinstance(message, Offer):
            held_back.append(message)
            return [busy_until_s - network.now_s]
        return [0]

    network.delays = delays
    for i, cost in CASE.costs.items():
        driver.connect(i, (Busy if i == "c0" else Customer)({i: cost}, 1, lambda agreement: None))
    while not lse.done:
        assert network.now_s < 60
        driver.step(STEP_S)
    return lse.outcome, network.now_s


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
