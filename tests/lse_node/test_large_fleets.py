"""What only a large fleet needs: aggregators by number, and tables written by the column."""

import json
import math
import re
import shutil
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import flexpact
from customer_node.operation.gateway import PrintingGateway, SetPoint
from launch.cli import customer
from lse_node.service import columns
from lse_node.service.invites import invite
from lse_node.state.keyring import Keyring
from protocol.errors import InputError
from protocol.invite import read_invite
from protocol.text import csv_text
from tests.support.programme import IDS, row, rows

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


FIRST = {"aggregator-1": FLEET[:3], "aggregator-2": FLEET[3:6], "aggregator-3": FLEET[6:]}
GROWN = ("new0", *FLEET[:5], "new1", *FLEET[5:], "new2")


def roster(state):
    with closing(Keyring(state)) as keyring:
        return keyring.roster


@pytest.mark.parametrize("files_are_sent_away", [False, True])
def test_new_customers_go_to_further_aggregators_and_no_key_changes(tmp_path, files_are_sent_away):
    assert dealt(tmp_path, 3) == (FIRST, [])
    before = roster(tmp_path)
    if files_are_sent_away:
        shutil.rmtree(tmp_path / "invites")
    assert dealt(tmp_path, 3) == ({}, [])
    for groups, fleet, remedy in [
        (3, GROWN, "3 more customers, repeat this with --aggregators 4"),
        (2, GROWN, "--aggregators 4"),
        (7, GROWN, "--aggregators 6 or fewer"),
        (4, FLEET, "Nobody is left"),
    ]:
        with pytest.raises(InputError, match=remedy):
            dealt(tmp_path, groups, fleet=fleet)
    further = {"aggregator-4": ("new0",), "aggregator-5": ("new1", "new2")}
    assert dealt(tmp_path, 5, fleet=GROWN) == (further, [])
    assert dealt(tmp_path, 5, fleet=GROWN) == ({}, [])
    assert roster(tmp_path).items() > before.items()


def test_only_ids_that_are_named_are_dealt_away_from_their_keys(tmp_path):
    invite(FLEET, FLEET[:4], None, tmp_path, None)
    assert dealt(tmp_path, 1) == ({"aggregator-1": FLEET[4:]}, [])
    paths, replaced = invite(FLEET, FLEET[2:], None, tmp_path, None, 2)
    assert ([*paths], replaced) == (["aggregator-2"], ["home2", "home3"])


def test_a_new_address_reaches_dealt_invites_and_keeps_their_keys(tmp_path):
    dealt(tmp_path, 3)
    before = roster(tmp_path)
    paths, _ = invite(FLEET, (), None, tmp_path, "tcp://127.0.0.1:9", 3)
    assert [read_invite(path).address for path in paths.values()] == ["tcp://127.0.0.1:9"] * 3
    assert roster(tmp_path) == before


def test_one_aggregator_gets_a_new_key_and_does_not_take_over_a_dealt_fleet(tmp_path):
    dealt(tmp_path, 3)
    with pytest.raises(InputError, match="has no aggregator '4'"):
        dealt(tmp_path, None, "4")
    (tmp_path / "invites/aggregator-2.toml").unlink()
    renewed = {"aggregator-2": FLEET[3:6]}
    assert dealt(tmp_path, None, "aggregator-2", GROWN) == (renewed, ["aggregator-2"])
    assert sorted(roster(tmp_path).values()) == [*FIRST.values()]


@pytest.mark.parametrize(
    ("ids", "name", "remedy"),
    [
        (["new0"], "aggregator-1", "To add 'new0', give --aggregator a new name"),
        (FLEET[:2], "aggregator-1", "also covers 'home2'. If they have left"),
        (["home1", "new0"], "other", "covers 'home1' among others. To move them"),
    ],
)
def test_changing_a_part_of_an_invite_is_refused_with_its_own_remedy(tmp_path, ids, name, remedy):
    dealt(tmp_path, 3)
    with pytest.raises(InputError, match=remedy):
        invite(GROWN, ids, name, tmp_path, None)


def test_running_aggregators_carry_on_as_the_fleet_grows_and_shrinks(programme):
    assert "Invited 3 customers." in programme.invite("--aggregators", 2).stderr
    programme.join("aggregator-1", "aggregator-2")
    programme.lse()
    programme.write_case(customers=5)
    assert "Invited 2 customers." in programme.invite("--aggregators", 3).stderr
    programme.join("aggregator-3")
    assert programme.operate(rows(0))["silent"] == 0
    assert programme.lse("--renegotiate")["absent"] == []
    programme.write_case(customers=4)
    programme.revoke("c1")
    said = programme.invite("--aggregators", 3).stderr
    assert "Not in the case, but still invited: 'c4'" in said
    assert "No invite was written" in said
    assert programme.lse("--renegotiate")["absent"] == ["c1"]
    assert not any(home.error for home in programme.homes.values())


def test_a_ledger_is_put_away_and_a_new_one_begun(agreed, cli):
    agreed.lse("--renegotiate")
    agreed.operate(rows(0, 1))
    (old := agreed.folder / "old").mkdir()
    for file in agreed.state.glob("ledger.sqlite*"):
        file.rename(old / file.name)
    assert agreed.operate(rows(2), "--restored", "--join-timeout", 20)["silent"] == 0
    assert agreed.operate(rows(2, 3, 4))["slots"] == 2
    assert agreed.statements("hours") == dict.fromkeys(IDS, 0.75)
    assert json.loads(cli("settle", old, "--json").stdout)["slots"] == 2


@pytest.mark.parametrize(("terms", "power"), [("curve", 2), ("global", 1.5)])
def test_programmes_with_scaled_costs_add_up_to_the_whole(terms, power):
    total_kw = 20 * np.random.default_rng(0).normal(size=50)

    def plan(quarters):
        share, costs = quarters / 4, [0.3, 0.8] * quarters
        program = flexpact.Program(10, 0.02 / share ** (power - 1), 2 / share, power, terms=terms)
        errors_kw = np.outer(share * total_kw, np.ones(len(costs)) / len(costs))
        best = flexpact.solve_centrally(flexpact.make_case(errors_kw, costs, program=program))
        return np.array([best.capacity_kw, best.social_cost])

    assert plan(1) + plan(3) == pytest.approx(plan(4), rel=1e-4)


def test_customers_that_miss_the_deadline_are_named_with_the_option(agreed):
    agreed.operate([*rows(0), lambda: agreed.homes.pop("c1"), row(1)])
    assert re.search("'c1' fell silent.*--deadline", agreed.log)


@pytest.mark.parametrize(
    ("out", "said"),
    [(None, "--out DIR saves them"), (Path("a b"), "saved in a b, and `flexpact contract 'a b'")],
)
def test_an_aggregator_is_told_where_its_contracts_are(agreed, capsys, monkeypatch, out, said):
    monkeypatch.setattr(customer, "MOST_SHOWN", 0)
    customer._show(agreed.homes["c0"].agreement, out)
    assert said in capsys.readouterr().out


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
