"""Example batteries under contract as stores, with every part a real process."""

import json
import signal
import sqlite3
import threading
from contextlib import closing
from functools import partial

import numpy as np
import pytest

from customer_node.operation.level_file import LevelFile
from launch.bench.ports import free_port
from lse_node.service.settle import settle
from tests.customer_node.test_mqtt import HeldWallClock
from tests.support.mosquitto import Mosquitto
from tests.support.programme import HEADER, IDS, SLOT_S, START, at
from tests.support.running import HUNG_S, ended, eventually, read_until

SLOTS, LSE_KILLED, CUSTOMER_KILLED = 200, 66, 132
ENERGY_KWH = dict(zip(IDS, (1, 2, 4), strict=True))
ONE_WAY = 0.9


@pytest.fixture
def broker(tmp_path):
    broker = Mosquitto(tmp_path)
    broker.start("allow_anonymous true", "set_tcp_nodelay true")
    yield broker
    broker.kill()


def gathered(stream):
    """Its JSON lines as they come, so that the pipe never fills."""
    lines = []
    threading.Thread(target=lambda: lines.extend(map(json.loads, stream)), daemon=True).start()
    return lines


def test_three_batteries_keep_their_contracts_through_a_kill_of_each_side(broker, programme, start):
    """Each kill comes in a slot that c0's battery has begun, and that c2's holds open."""
    programme.write_case(terms="curve")
    programme.invite("--address", f"tcp://127.0.0.1:{free_port()}")
    state, feed = programme.state, programme.folder / "feed.csv"
    clock = HeldWallClock(programme.folder / "now")
    clock.advance(START.timestamp() - clock())
    feed.write_text(f"{HEADER}\n")
    timed, patient = partial(start, clock=clock), ("--state", state, "--join-timeout", HUNG_S)
    operate = partial(timed, "operate", *patient, "--feed", feed, "--live", "--deadline", HUNG_S)

    def device(i):
        return "--energy-kwh", ENERGY_KWH[i], "--efficiency", ONE_WAY**2, "--mqtt", broker.url

    def customer(i):
        cost = "--cost", 0.05, "--limit-kw", 5
        invite = state / "invites" / f"{i}.toml"
        process = timed("customer", invite, *cost, *device(i), "--operate", "--out", i)
        gathered(process.stdout)
        return process

    batteries = {i: timed("battery", i, *device(i)) for i in IDS}
    changes = {i: gathered(battery.stdout) for i, battery in batteries.items()}
    customers = {i: customer(i) for i in IDS}
    ended(start("lse", programme.case_file, *patient, "--round-timeout", HUNG_S))
    for battery in batteries.values():
        read_until(battery.stderr, "Connected")
    lse = operate()
    for slot in range(1, SLOTS + 1):
        if killing := slot in (LSE_KILLED, CUSTOMER_KILLED):
            batteries["c2"].send_signal(signal.SIGSTOP)
        with feed.open("a") as file:
            file.write(f"{at(slot - 1)},0,{12 * np.sin(slot / 7):.3f},0,0\n")
        if killing:
            eventually(lambda n=slot: changes["c0"][-1]["slot"] == n)
            if slot == LSE_KILLED:
                lse.kill()
                lse.wait()
                lse = operate()
            else:
                eventually(lambda n=slot: changes["c1"][-1]["slot"] == n)
                eventually(lambda n=slot: counted(programme, "c2").time == at(n - 1))
                customers["c2"].kill()
                customers["c2"].wait()
                customers["c2"] = customer("c2")
            batteries["c2"].send_signal(signal.SIGCONT)
        read_until(lse.stdout, at(slot - 1))
        clock.advance(SLOT_S)

    query = (
        "SELECT ordered_kw, delivered_kw FROM responses JOIN contracts USING (customer) "
        "WHERE id = ? ORDER BY slot"
    )
    for i, energy_kwh in ENERGY_KWH.items():
        with closing(sqlite3.connect(state / "ledger.sqlite")) as sql:
            ordered_kw, delivered_kw = np.array(sql.execute(query, (i,)).fetchall(), float).T
        assert len(ordered_kw) == SLOTS
        assert delivered_kw == pytest.approx(ordered_kw, abs=1e-6)
        drawn_kwh = np.where(ordered_kw > 0, ordered_kw / ONE_WAY, ordered_kw * ONE_WAY) / 4
        stored_kwh = energy_kwh / 2 - drawn_kwh.cumsum()
        assert (stored_kwh.min(), stored_kwh.max()) == pytest.approx((0, energy_kwh), abs=1e-6)
        eventually(lambda i=i: (changes[i][-1]["slot"], changes[i][-1]["resting"]) == (SLOTS, True))
        assert changes[i][-1]["stored_kwh"] == pytest.approx(stored_kwh[-1], abs=1e-6)
        own_kwh = counted(programme, i).after_kwh + energy_kwh / 2
        assert own_kwh == pytest.approx(stored_kwh[-1], abs=1e-6)
    bill = settle(state)[0]
    assert bill["deduction"] == pytest.approx(0, abs=1e-9)
    for statement in bill["statements"]:
        assert statement["performance"] == pytest.approx(1)
        assert statement["net_due"] > 0


def counted(programme, i):
    return LevelFile(programme.folder / i).read()[i, True]
