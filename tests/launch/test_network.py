"""The simulated network keeps time, counts what is sent, and loses or repeats it as told."""

import pytest

from launch.simulation.network import SimulatedNetwork
from protocol.codec import encode
from protocol.messages import Ping


@pytest.mark.parametrize(
    ("delays_s", "arrivals_s"), [([], []), ([0], [10]), ([3, 1], [11, 13]), ([5, 6], [15])]
)
def test_each_copy_arrives_after_its_delay_and_the_message_counts_once(delays_s, arrivals_s):
    network, arrived_s = SimulatedNetwork(now_s=10), []
    network.delays = lambda key, message: delays_s
    network.carry("a", Ping("run"), lambda message: arrived_s.append(network.clock()), sent_s=10)
    network.run_until(15)
    assert arrived_s == arrivals_s
    assert network.traffic.messages == 1
    assert network.traffic.bytes == len(encode(Ping("run")))


def test_messages_with_the_same_delay_keep_their_order():
    network, arrived = SimulatedNetwork(), []
    network.delays = lambda key, message: [1]
    for run in "cab":
        network.carry("a", Ping(run), arrived.append, sent_s=0)
    network.run_until(1)
    assert [ping.run for ping in arrived] == list("cab")
