"""What only a large fleet needs: aggregators by number, and tables written by the column."""

import json
import math

import numpy as np
import pytest

from customer_node.operation.gateway import PrintingGateway, SetPoint
from lse_node.service import columns
from lse_node.service.invites import invite
from lse_node.state.keyring import Keyring
from protocol.errors import InputError
from protocol.invite import read_invite
from protocol.text import csv_text

FLEET = tuple(f"home{number}" for number in range(10))


def test_a_table_by_columns_is_the_same_as_by_rows(monkeypatch):
    monkeypatch.setattr(columns, "BATCH_ROWS", 700)
    random = np.random.default_rng(0)
    numbers = (random.standard_normal(2000) * 10.0 ** random.integers(-20, 20, 2000)).tolist()
    numbers += [0.0, -0.0, 1.0, 1e-4, 9.9e-5, 1e15, 1e16, 5e-324, math.inf, -math.inf]
    ids = ["a", "=1+1", 'say "no"', "a,b", "two\nlines", "\rx", " -1", "ü", "null"]
    rows = [
        {"id": ids[n % len(ids)], "kw": x, "some": x if n % 3 else None, "n": n, "odd": n % 2 > 0}
        for n, x in enumerate(numbers)
    ]
    expected = csv_text([row | {"currency": "@,"} for row in rows])
    assert "".join(columns.table(rows, currency="@,")) == expected


def dealt(state, groups, name=None, fleet=FLEET):
    paths, replaced = invite(fleet, (), name, state, None, groups)
    return {name: read_invite(path).ids for name, path in paths.items()}, replaced


def test_a_fleet_is_dealt_out_evenly_and_one_who_leaves_moves_nobody(tmp_path):
    first = {"aggregator-1": FLEET[:3], "aggregator-2": FLEET[3:6], "aggregator-3": FLEET[6:]}
    assert dealt(tmp_path, 3) == (first, [])
    keyring = Keyring(tmp_path)
    keyring.revoke(["home0"])
    keyring.close()
    assert dealt(tmp_path, 3) == (first | {"aggregator-1": FLEET[1:3]}, [])
    assert dealt(tmp_path, 2, "north") == ({"north-1": FLEET[1:5], "north-2": FLEET[5:]}, [*first])


def test_aggregators_are_no_more_than_customers_and_take_no_customers_name(tmp_path):
    with pytest.raises(InputError, match="11 aggregators are too many for 10 customers"):
        dealt(tmp_path, 11)
    with pytest.raises(InputError, match="'a-2' is a customer's id"):
        dealt(tmp_path, 2, "a", ("x", "a-2"))


def test_printing_stops_with_the_slot_and_the_untold_deliver_nothing(monkeypatch):
    monkeypatch.setattr(PrintingGateway, "BATCH", 4)
    shown = []
    points = [SetPoint(i, 1, "2024-01-01T00:00", 9.0, 0.5, False) for i in FLEET]
    reports = PrintingGateway(shown.append, lambda: len(shown)).order(points, end_s=2, wait_s=1)
    assert [*map(json.loads, "\n".join(shown).splitlines())] == [p.as_json() for p in points[:8]]
    assert [reports[i] for i in FLEET] == [0.5] * 8 + [0, 0]
