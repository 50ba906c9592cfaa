"""Crashes, silence and misbehaviour, with real processes."""

import json
import os
import shutil
import subprocess
import threading
from contextlib import suppress
from dataclasses import replace

import msgpack
import numpy as np
import pytest
import zmq

from customer_node.client import Client
from customer_node.costs import PowerCost
from customer_node.negotiation.customer import Customer
from lse_node.wire.timeouts import Timeouts
from protocol import messages as m
from protocol.codec import encode
from protocol.invite import read_invite
from tests.support.fleets import negotiated, table
from tests.support.running import HUNG_S, ended, eventually, read_until, result_of
from tests.support.site import Site, ask


def test_a_customer_that_restarts_rejoins(site):
    lse, first, _ = site.lse(), site.slow_customer(), site.others()
    eventually(site.bidding)
    first.kill()
    ended(site.customer("c0"))
    site.assert_optimal(result_of(lse))


def test_a_customer_killed_mid_run_is_absent(site, clock):
    lse, victim = site.lse("--round-timeout", 2, clock=clock), site.slow_customer()
    read_until(lse.stderr, "Listening")
    with site.raw("c1") as first, site.raw("c2") as second:
        for sock in (first, second):
            ask(sock, m.Hello(1), m.Briefing)
        eventually(site.bidding)
        victim.kill(), victim.wait()
        for sock in (first, second):
            offer = ask(sock, None, m.Offer)
            sock.send(encode(m.Bids(offer.run, offer.exchange, np.zeros((1, 3)))))
            ask(sock, m.Ping(offer.run, busy=True), m.Pong)  # answered in order, so the bid is in
        clock.advance(2)
        answers = [ask(sock, None, m.Offer | m.Contracts) for sock in (first, second)]
        while isinstance(offer := answers[0], m.Offer):
            for sock in (first, second):
                sock.send(encode(m.Bids(offer.run, offer.exchange, np.zeros((1, 3)))))
            answers = [ask(sock, None, m.Offer | m.Contracts) for sock in (first, second)]
        for sock in (first, second):
            ask(sock, m.Acceptance(offer.run), m.Receipt)
    data = result_of(lse)
    assert data["absent_reasons"] == {"c0": "silent for 2 s"}
    assert not table(data, "alpha", "pi", "payment")[0].any()


def test_a_customer_pings_while_it_works_out_a_bid(site, clock):
    site.lse("--round-timeout", 0.5, clock=clock), site.others()
    pinged = threading.Event()

    class Slow(Customer):
        def prompt(self, busy=False):
            if busy:
                pinged.set()
            return super().prompt(busy)

        def receive(self, message):
            assert not isinstance(message, m.Offer) or pinged.wait(HUNG_S)
            return super().receive(message)

    held = []
    with Client(read_invite(site.file("c0"))) as client:
        client.run(Slow({"c0": site.case.costs["c0"]}, 1, held.append))
    assert held[-1].terms[0] == pytest.approx(table(negotiated(site.case))[0], abs=1e-6)


def test_the_lse_resumes_after_kill_9_and_the_customers_carry_on(site, clock):
    method = ("--method", "subgradient", "--tolerance", 1e-12, "--max-rounds", 100)
    options = (*method, "--round-timeout", 1)  # which makes the customers ping often
    lses, others, held = [site.lse(*options, clock=clock)], site.others(), []
    delays_s, killers = {20: 0, 40: 0.001, 60: 0.003}, []

    def restart():
        lses[-1].kill(), lses[-1].wait()
        lses.append(site.lse(*options, clock=clock))

    def heard(message):
        """No round ends without c0, so a kill lands in this round or the next."""
        for killer in killers:
            killer.join()
        if isinstance(message, m.Offer) and message.exchange in delays_s:
            killers.append(threading.Timer(delays_s.pop(message.exchange), restart))
            killers[-1].start()

    with Client(read_invite(site.file("c0"))) as client:
        client.run(Customer({"c0": site.case.costs["c0"]}, 1, held.append), heard)
    out, err = ended(lses[3], 3)
    assert err.index("Round") < err.index("Listening")  # replayed before anyone has joined
    terms = table(json.loads(out))
    unbroken = negotiated(site.case, "subgradient", tolerance=1e-12, max_rounds=100)
    assert terms == pytest.approx(table(unbroken), abs=1e-8)
    theirs = [held[-1].terms, *(table(result_of(process, 3)) for process in others)]
    assert np.vstack(theirs).tolist() == terms.tolist()


def test_final_contracts_are_sent_again_but_only_to_the_cost_that_bid(site, clock):
    lse, _, _ = site.lse("--out", "run"), site.customer("c0"), site.others()
    first = result_of(lse)
    lse = site.lse("--out", "run", clock=clock)
    back, changed = site.customer("c0"), site.start("customer", site.file("c1"), "--cost", 99)
    assert table(result_of(back))[0].tolist() == table(first)[0].tolist()
    assert "not this customer's last bid" in ended(changed, 1)[1]
    clock.advance(Timeouts().return_s)
    assert result_of(lse)["contracts"] == first["contracts"]


def test_bad_messages_do_not_disturb_the_negotiation(site):
    lse, _ = site.lse(), site.others()
    read_until(lse.stderr, "Listening")
    with site.raw("c0") as sock:
        assert ask(sock, msgpack.packb([2, "hello", {}]), m.Refusal).reason == "version"
        briefing = ask(sock, m.Hello(1, ("c0", "c1", "c2")), m.Briefing)
        assert briefing.ids == ("c0",)
        assert briefing.sampled == ("c0",)
        assert briefing.samples_kw.shape[1] == 2
        offer = ask(sock, None, m.Offer)
        tables = [np.full((1, 3), np.nan), np.full((1, 3), 1e300), np.ones((3, 3))]
        for bad in [b"\xc1junk", *(m.Bids(offer.run, offer.exchange, terms) for terms in tables)]:
            assert ask(sock, bad, m.Refusal).reason == "malformed"
        sock.send_multipart([b"two", b"frames"])
        assert ask(sock, None, m.Refusal).reason == "malformed"
        stale = [
            m.Bids("old", 1, np.ones((1, 3))),
            m.Bids(offer.run, 7, np.ones((1, 3))),
            m.Hello(1),
        ]
        with suppress(zmq.Again):
            for message in [*map(encode, stale)] * 3000 + [bytes(10**6)]:
                sock.send(message)
        site.customer("c0")
        site.assert_optimal(result_of(lse))


def test_a_repeated_bid_cannot_replace_the_first(site):
    lse, _, _ = site.lse(), site.slow_customer(), site.customer("c2")
    read_until(lse.stderr, "Listening")
    with site.raw("c1") as sock:
        offer = ask(sock, m.Hello(1), m.Offer)
        for size in (0, 5):
            sock.send(encode(m.Bids(offer.run, 1, np.full((1, 3), float(size)))))
        ask(sock, m.Ping(offer.run), m.Pong)
        site.release()
        while isinstance(answer := ask(sock, None, m.Offer | m.Contracts), m.Offer):
            sock.send(encode(m.Bids(answer.run, answer.exchange, np.zeros((1, 3)))))
        ask(sock, m.Acceptance(answer.run), m.Receipt)
    data = result_of(lse)
    idle = replace(site.case, costs=site.case.costs | {"c1": PowerCost(1, limit_kw=0)})
    assert data["trace"][0]["gap"] == pytest.approx(negotiated(idle)["trace"][0]["gap"])
    site.assert_optimal(data | {"absent": ["c1"]}, absent=["c1"])


@pytest.fixture
def namespaces():
    """Two new network namespaces joined by a cable, as the prefixes that run a command in each."""
    if os.geteuid() or not (shutil.which("ip") and shutil.which("nft")):
        pytest.skip("network namespaces need root, iproute2 and nftables")
    names = [f"flexpact-{side}-{os.getpid()}" for side in ("lse", "home")]
    try:
        for name in names:
            if subprocess.run(["ip", "netns", "add", name], check=False).returncode:
                pytest.skip("this root may not make network namespaces")
        steps = [f"link add wire netns {names[0]} type veth peer name wire netns {names[1]}"]
        for number, name in enumerate(names, start=1):
            steps += [f"-n {name} addr add 192.0.2.{number}/24 dev wire"]
            steps += [f"-n {name} link set {device} up" for device in ("wire", "lo")]
        for step in steps:
            subprocess.run(["ip", *step.split()], check=True)
        yield [["ip", "netns", "exec", name] for name in names]
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name], check=False, capture_output=True)


def test_a_cut_link_is_survived(namespaces, tmp_path, cli, start, clock):
    near, far = namespaces
    site = Site(tmp_path, cli, start, host="192.0.2.1")
    lse = site.lse("--round-timeout", 1, prefix=near, clock=clock)
    remote, _ = site.slow_customer(prefix=far), site.others(prefix=near)
    eventually(site.bidding)
    chains = "".join(
        f"chain {h} {{ type filter hook {h} priority 0; policy drop; counter; }}\n"
        for h in ("input", "output")
    )
    subprocess.run(
        [*far, "nft", "-f", "-"], input=f"table inet cut {{\n{chains}}}\n", text=True, check=True
    )
    site.release()
    listing = [*far, "nft", "list", "chain", "inet", "cut", "output"]
    eventually(lambda: int(subprocess.check_output(listing).split(b"packets")[1].split()[0]) > 10)
    assert lse.poll() is None
    subprocess.run([*far, "nft", "delete", "table", "inet", "cut"], check=True)
    data = result_of(lse)
    site.assert_optimal(data)
    assert table(result_of(remote))[0].tolist() == table(data)[0].tolist()
