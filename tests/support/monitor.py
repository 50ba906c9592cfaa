"""A made-up status of any size, and a client for the monitor on loopback."""

import math
from contextlib import closing
from http.client import HTTPConnection

import numpy as np

from lse_node.monitor.address import MonitorAddress
from lse_node.monitor.status import FeederFlow, Observations, Status
from lse_node.records.slots import Period, Slot
from tests.support.programme import SLOT_S, START, at
from tests.support.running import HUNG_S

LOOPBACK = MonitorAddress("127.0.0.1", 0)
MARKUP = "<img src=x><b>&amp;"


def fetch(port, path, method="GET", **headers):
    with closing(HTTPConnection("127.0.0.1", port, timeout=HUNG_S)) as connection:
        connection.request(method, path, headers=headers)
        reply = connection.getresponse()
        return reply.status, reply.read().decode()


def large_status(count):
    """It has every part: stores, feeders, a price, an alarm, and silent customers."""
    ids = (MARKUP, *(f"home{n:05}" for n in range(1, count)))
    states = ["silent" if n % 2500 == 0 else "delivering" for n in range(count)]
    start_s, slots = round(START.timestamp()), []
    for n in range(96):
        kw = 900 * math.sin(n / 7) + 300 * math.sin(n)
        cut_kw = kw * (0.5 if n == 60 else 0.85)
        slots.append(
            Slot(n + 1, at(n), start_s + n * SLOT_S, 15, kw, cut_kw, kw - cut_kw, n == 60, 0)
        )
    now_s = start_s + 95.5 * SLOT_S
    stores = {i: (5 + 4.9 * math.sin(n) ** 3, 10) for n, i in enumerate(ids)}
    feeders = FeederFlow("substation 4", -380, 400), FeederFlow("cable 17", 61, 100)
    seen = Observations(True, 15, start_s, now_s - 40, {at(60): "over capacity"}, stores, feeders)
    period = Period("", ids, np.zeros(count), np.ones(count, bool), 200, 1, 1200)
    counts = {"slots": 96, "alarms": 1, "missed_slots": 0}
    recorded = period, slots, [slots[60]], counts, 0.214, {"net_due": 1843.2}
    return Status(now_s, True, now_s, seen, ids, states, [at(95)] * count, *recorded)
