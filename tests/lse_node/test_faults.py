"""Crashes, silence and misbehaviour, with real processes."""

import os
import shutil
import subprocess
import time
from contextlib import suppress
from dataclasses import replace

import msgpack
import numpy as np
import pytest
import zmq

from customer_node.costs import PowerCost
from protocol import messages as m
from protocol.codec import encode
from tests.support.fleets import negotiated, table
from tests.support.running import ended, eventually, read_until, result_of
from tests.support.site import Site, ask


def test_a_customer_that_restarts_rejoins(site):
    lse, first, _ = site.lse(), site.slow_customer(), site.others()
    eventually(site.bidding)
    first.kill()
    ended(site.customer("c0"))
    site.assert_optimal(result_of(lse))


def test_a_customer_killed_mid_run_is_absent(site):
    lse, victim, _ = site.lse("--round-timeout", 2), site.slow_customer(), site.others()
    eventually(site.bidding)
    victim.kill()
    data = result_of(lse)
    site.assert_optimal(data, absent=["c0"])
    assert not table(data, "alpha", "pi", "payment")[0].any()


def test_a_slow_customer_that_pings_is_waited_for(site):
    lse, _, _ = site.lse("--round-timeout", 2), site.slow_customer(), site.others()
    eventually(site.bidding)
    time.sleep(4)
    site.release()
    site.assert_optimal(result_of(lse))


def test_a_slow_customer_is_not_waited_for_without_end(site):
    lse, _, _ = site.lse("--round-timeout", 1), site.slow_customer(), site.others()
    assert result_of(lse)["absent_reasons"] == {"c0": "no bid within 10 s"}


def test_the_lse_resumes_after_kill_9_and_the_customers_carry_on(site):
    method = ("--method", "subgradient", "--tolerance", 1e-12, "--max-rounds", 400)
    customers = [site.customer("c0"), *site.others()]
    for delay_s in (0, 0.03, 0.1):
        lse = site.lse(*method)
        read_until(lse.stderr, "Joined")
        eventually(lambda: (site.state / "negotiation.sqlite").stat().st_size > 40_000)
        time.sleep(delay_s)
        lse.kill()
        lse.wait()
    lse = site.lse(*method)
    read_until(lse.stderr, "Round")  # replayed from the state, before anyone has joined
    read_until(lse.stderr, "Listening")
    data = result_of(lse, 3)
    unbroken = negotiated(site.case, "subgradient", tolerance=1e-12, max_rounds=400)
    assert table(data) == pytest.approx(table(unbroken), abs=1e-8)
    assert [table(result_of(c, 3))[0].tolist() for c in customers] == table(data).tolist()


def test_final_contracts_are_sent_again_but_only_to_the_cost_that_bid(site):
    lse, _, _ = site.lse("--out", "run"), site.customer("c0"), site.others()
    first = result_of(lse)
    back, changed = site.customer("c0"), site.start("customer", site.file("c1"), "--cost", 99)
    assert result_of(site.lse("--out", "run"))["contracts"] == first["contracts"]
    assert table(result_of(back))[0].tolist() == table(first)[0].tolist()
    assert "not this customer's last bid" in ended(changed, 1)[1]


def test_bad_messages_cost_only_their_sender(site):
    lse, _ = site.lse("--round-timeout", 2), site.others()
    read_until(lse.stderr, "Listening")
    with site.raw("c0") as sock:
        assert ask(sock, msgpack.packb([2, "hello", {}]), m.Refusal).reason == "version"
        briefing = ask(sock, m.Hello(1, ("c0", "c1", "c2")), m.Briefing)
        assert (briefing.ids, briefing.sampled, briefing.samples_kw.shape[1]) == (
            ("c0",),
            ("c0",),
            2,
        )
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
        site.assert_optimal(result_of(lse), absent=["c0"])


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


def test_a_cut_link_is_survived(namespaces, tmp_path, cli, start):
    near, far = namespaces
    site = Site(tmp_path, cli, start, host="192.0.2.1")
    lse, remote, _ = site.lse(prefix=near), site.slow_customer(prefix=far), site.others(prefix=near)
    eventually(site.bidding)
    chains = "".join(
        f"chain {h} {{ type filter hook {h} priority 0; policy drop; }}\n"
        for h in ("input", "output")
    )
    subprocess.run(
        [*far, "nft", "-f", "-"], input=f"table inet cut {{\n{chains}}}\n", text=True, check=True
    )
    site.release()
    time.sleep(4)
    assert lse.poll() is None
    subprocess.run([*far, "nft", "delete", "table", "inet", "cut"], check=True)
    data = result_of(lse)
    site.assert_optimal(data)
    assert table(result_of(remote))[0].tolist() == table(data)[0].tolist()
