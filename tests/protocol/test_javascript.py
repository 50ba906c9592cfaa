"""The JavaScript customer, as c0, with the real LSE and two Python customers."""

import json
import os
import shutil
import signal
import sqlite3
import subprocess
import time
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from customer_node.costs import PowerCost
from customer_node.families.linear_bidding import Bidder
from protocol.codec import encode
from protocol.messages import Briefing, Offer
from tests.support.fleets import negotiated, responses_kw, table, write_case
from tests.support.running import HUNG_S, ended, eventually, read_until, result_of

FOLDER = Path(__file__).parents[2] / "docs/javascript"
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
BID = """
import { buffer } from "node:stream/consumers";
import { decodeMulti } from "@msgpack/msgpack";
import { bid } from "./bidding.js";
const [briefing, offer] = decodeMulti(await buffer(process.stdin));
console.log(JSON.stringify(bid(0.3, briefing[2], offer[2])));
"""
HURRIED = """
const wait = setTimeout;
let run, dueS;
globalThis.setTimeout = (callback, ms) => {
  [run, dueS] = [callback, (Date.now() + ms) / 1000];
  return wait(callback, ms);
};
process.on("SIGUSR2", () => (console.log(dueS), run()));
"""
"""On SIGUSR2, it prints when the latest timer is due, and runs it at once."""


def obstacle():
    version = subprocess.check_output(["node", "--version"]) if shutil.which("node") else b"v0"
    if int(version[1:].split(b".")[0]) < 20:
        return "needs Node.js 20 or later"
    command = ["node", "--input-type=module", "--eval", "import './wire.js'"]
    if subprocess.run(command, cwd=FOLDER, check=False, **PIPES).returncode:
        return "needs the npm packages zeromq and @msgpack/msgpack: make javascript"
    return None


@pytest.fixture
def node(tmp_path):
    """Start the customer. With REQUIRE_NODE set, as in CI, it may not be skipped."""
    if reason := obstacle():
        (pytest.fail if os.environ.get("REQUIRE_NODE") else pytest.skip)(reason)
    started = []

    def run(invite, cost):
        (hurried := tmp_path / "hurried.cjs").write_text(HURRIED)
        command = ["node", "--require", hurried, FOLDER / "main.js", invite, str(cost), "c0.json"]
        started.append(subprocess.Popen(command, cwd=tmp_path, **PIPES))
        return started[-1]

    yield run
    for process in started:
        process.kill()
        process.communicate()


def join(site, node):
    return node(site.file("c0"), site.case.costs["c0"].cost)


def agree(site, node, *more):
    customer = join(site, node)
    for i in ("c1", "c2"):
        site.customer(i, "--operate", "--out", i)
    data = result_of(site.lse(*more))
    assert data["absent"] == data["unaccepted"] == []
    saved = json.loads((site.folder / "c0.json").read_text())
    assert saved["terms"] == table(data)[:1].tolist()
    assert saved["prices"] == table(data, "pi", "lambda", "mu")[:1].tolist()
    return customer, data


def operate(site, feed, *more, **options):
    patience = "--join-timeout", HUNG_S, "--deadline", HUNG_S
    return site.start("operate", "--state", site.state, "--feed", feed, *patience, *more, **options)


def live_slot(site, seconds):
    """Once all have joined, dispatch a slot that begins now. Return the LSE, and the slot's end."""
    lse = operate(site, "-", "--live", "--slot-minutes", seconds / 60, stdin=subprocess.PIPE)
    waiting = {"c0", "c1", "c2"}
    while waiting:
        line = read_until(lse.stderr, "joined")
        waiting = {i for i in waiting if i not in line}
    start = datetime.fromtimestamp(start_s := round(time.time()), UTC).isoformat()
    row = (site.folder / "errors.csv").read_text().splitlines()[1].partition(",")[2]
    lse.stdin.write(f"time,renewable,c0,c1,c2\n{start},{row}\n")
    lse.stdin.flush()
    assert "silent" not in read_until(lse.stdout, "mismatch")
    return lse, start_s + seconds


def recorded(site, name):
    with closing(sqlite3.connect(site.state / "ledger.sqlite")) as sql:
        query = f"SELECT {name} FROM responses WHERE customer = 0 ORDER BY slot"
        return [value for (value,) in sql.execute(query)]


def printed(customer):
    return json.loads(customer.stdout.readline())


def test_it_reaches_the_optimum_and_follows_a_replay(node, site):
    customer, data = agree(site, node)
    site.assert_optimal(data)
    ended(operate(site, "errors.csv", "--trade"))
    expected_kw = responses_kw(site.case.history, table(data))[:, 0]
    assert recorded(site, "delivered_kw") == pytest.approx(expected_kw)
    customer.terminate()
    points = [*map(json.loads, ended(customer)[0].splitlines())]
    assert [point["set_point_kw"] for point in points] == pytest.approx(expected_kw)


def test_it_reaches_the_optimum_by_proximal_bids(node, site):
    """Quadratic costs alone would settle before a proximal bid is asked for."""
    site.case.costs["c1"] = replace(site.case.costs["c1"], increase_factor=4)
    write_case(site.case, site.folder)
    _, data = agree(site, node, "--method", "admm")
    assert data["status"] == "converged"
    assert data["rounds"] > 2
    assert table(data) == pytest.approx(table(negotiated(site.case)), abs=1e-3)


@pytest.mark.usefixtures("node")
@pytest.mark.parametrize("spread_kw", [1.5, 0])
def test_its_bids_for_several_ids_are_pythons(spread_kw):
    random, ids = np.random.default_rng(0), ("a", "b", "flat")
    moments_kw, prices, anchor = random.normal(size=(3, 3, 3))
    moments_kw[2, 2] = 0
    roots = random.normal(size=(3, 3, 3))
    briefing = Briefing("run", ids, 1, 0.7, spread_kw, moments_kw)
    offer = Offer("run", 1, prices, anchor, (roots @ roots.mT).reshape(3, 9))
    command = ["node", "--input-type=module", "--eval", BID]
    sent = encode(briefing) + encode(offer)
    bids = json.loads(subprocess.check_output(command, cwd=FOLDER, input=sent, timeout=HUNG_S))
    bidder = Bidder(dict.fromkeys(ids, PowerCost(0.3)), briefing)
    assert bids["terms"] == pytest.approx(bidder.bid(prices))
    assert bids["proximal"] == pytest.approx(bidder.bid(prices, anchor, offer.penalty))


def test_it_ends_a_live_set_point_with_the_lse_gone(node, site):
    customer, data = agree(site, node)
    lse, end_s = live_slot(site, 900)
    lse.kill(), lse.wait()
    expected_kw = responses_kw(site.case.history, table(data))[0, 0]
    assert printed(customer)["set_point_kw"] == pytest.approx(expected_kw)
    assert recorded(site, "delivered_kw") == pytest.approx([expected_kw])
    customer.send_signal(signal.SIGUSR2)
    assert end_s - 1 < printed(customer) < end_s + 60
    release = printed(customer)
    assert (release["set_point_kw"], release["released"]) == (0, True)


def test_it_keeps_its_contract_and_corrects_an_order_that_it_cuts_short(node, site):
    first, _ = agree(site, node)
    first.kill()
    customer = join(site, node)
    live_slot(site, 900)
    assert printed(customer)["set_point_kw"] != 0
    assert recorded(site, "ran_share")[0] > 0.9
    customer.terminate()
    assert json.loads(ended(customer)[0])["released"]
    eventually(lambda: recorded(site, "ran_share")[0] < 0.5)


def test_bad_arguments_are_explained(node, site):
    assert "above 0" in ended(node(site.file("c0"), 0), 1)[1]
    assert "not an invite" in ended(node(site.case_file, 1), 1)[1]
