"""The state folder under readers, a full disk, no permission to write, and from earlier formats."""

import json
import os
import shutil
import sqlite3
import tempfile
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

import pytest

from customer_node.negotiation.contract_file import read_agreement
from lse_node.state import database
from lse_node.state.ledger import Ledger
from protocol.invite import Invite, KeyPair, write_invite
from tests.support.programme import HEADER, IDS, at, row, rows

FORMAT_1 = Path(__file__).parent / "format_1"
"""What release 0d00390 stored for the programme's synthetic case and slots 0 to 3, less keys."""
FORMAT_2 = Path(__file__).parent / "format_2"
"""The ledger of release 25fd9f6: two slots on linear terms, then two on curves, with a silence."""
NOBODY = 65534


@pytest.mark.parametrize("file", ["ledger.sqlite", "keys.sqlite"])
def test_an_open_read_cursor_holds_nothing_up(agreed, monkeypatch, file):
    monkeypatch.setattr(database, "BUSY_S", 0)
    agreed.operate(rows(0))
    with closing(sqlite3.connect(agreed.state / file)) as reader:
        cursor = reader.execute("SELECT * FROM sqlite_master")
        cursor.fetchone()
        assert agreed.operate(rows(1, 2))["slots"] == 2
        assert agreed.settle()["slots"] == 3


def test_a_full_disk_gives_a_message_and_loses_no_slot(agreed, monkeypatch):
    record = Ledger.record

    def cramped(self, *slot):
        self._database.sql.execute("PRAGMA max_page_count = 1")  # no more than it has
        record(self, *slot)

    lines = [HEADER, *(row(0, at(n)) for n in range(70))]
    with monkeypatch.context() as patch:
        patch.setattr(Ledger, "record", cramped)
        agreed.operate(lines, code=1)
    assert "disk is full" in agreed.log
    assert 0 < agreed.operate(lines)["slots"] < 70
    assert agreed.statements("hours") == dict.fromkeys(IDS, 17.5)


def test_a_slot_waits_for_the_disk_even_after_a_missed_one_that_did_not(agreed, monkeypatch):
    record, levels = Ledger.record, []

    def watched(self, *slot):
        levels.extend(self._database.read("PRAGMA synchronous"))
        record(self, *slot)

    monkeypatch.setattr(Ledger, "record", watched)
    assert agreed.operate([HEADER, 1, row(0), row(1)], "--live")["missed"] == 1
    assert levels == [(3,)]  # EXTRA


@contextmanager
def unprivileged():
    """Permissions do not bind root."""
    if os.getuid():
        yield
        return
    os.setresuid(NOBODY, NOBODY, 0)
    try:
        yield
    finally:
        os.setresuid(0, 0, 0)


@pytest.mark.parametrize("kind", ["agreed", "first_format"])
def test_a_read_only_folder_is_settled_elsewhere(kind, request, cli):
    programme = request.getfixturevalue(kind)
    if kind == "agreed":
        programme.operate(rows(0))
    expected = programme.settle()
    with tempfile.TemporaryDirectory() as name:
        archive, out = Path(name, "archive"), Path(name, "out")
        archive.mkdir()
        Path(shutil.copy(programme.state / "ledger.sqlite", archive)).chmod(0o444)
        archive.chmod(0o555)
        Path(name).chmod(0o777)
        with unprivileged():
            settled = cli("settle", archive, "--json", "--out", out).stdout
            refused = cli("settle", archive, code=2).stderr
        assert json.loads(settled) == expected
        assert "--out" in refused
        assert [path.name for path in archive.iterdir()] == ["ledger.sqlite"]


@pytest.fixture
def first_format(programme):
    state, server = programme.state, KeyPair.generate()
    (state / "invites").mkdir(parents=True)
    for dump in FORMAT_1.glob("*.sql"):
        with closing(sqlite3.connect(state / f"{dump.stem}.sqlite")) as sql:
            sql.executescript(dump.read_text())
    with closing(sqlite3.connect(state / "keys.sqlite")) as sql, sql:
        sql.execute("INSERT INTO server VALUES (?, ?)", (server.public, server.secret))
        for i in IDS:
            keys, file = KeyPair.generate(), f"{i}.toml"
            sql.execute(
                "INSERT INTO invites VALUES (?, ?, ?, ?)", (i, keys.public, f'["{i}"]', file)
            )
            invite = Invite("tcp://localhost:7803", (i,), server.public, keys)
            write_invite(state / "invites" / file, invite)
            programme.join(i, agreement=read_agreement(FORMAT_1 / f"{i}.json", (i,)))
    return programme


def assert_as_released(data, folder=FORMAT_1):
    released = json.loads((folder / "settled.json").read_text())
    pairs = [
        pair
        for name in {"statements", "periods"} & released.keys()
        for pair in zip(data[name], released.pop(name), strict=True)
    ]
    for now, then in [(data, released), *pairs]:
        assert {name: now[name] for name in then} == pytest.approx(then)


def test_format_1_settles_to_the_same_figures_and_is_not_changed_by_it(first_format):
    before = (first_format.state / "ledger.sqlite").read_bytes()
    assert_as_released(first_format.settle())
    assert (first_format.state / "ledger.sqlite").read_bytes() == before


def test_format_1_takes_more_slots_and_another_period(first_format):
    data = first_format.operate(rows(*range(6)))
    assert data["slots"] == 2
    assert data["repeated_rows"] == 4
    assert data["silent"] == 0
    first_format.write_case(seed=4)
    assert first_format.lse("--renegotiate")["absent"] == []
    assert first_format.address == "tcp://127.0.0.1:7803"
    assert first_format.operate([*rows(*range(6)), 6, row(6)], "--live")["slots"] == 1
    assert [period["slots"] for period in first_format.settle()["periods"]] == [6, 1]
    assert_as_released(first_format.settle("--to", at(4)))


@pytest.fixture
def second_format(programme):
    programme.state.mkdir()
    with closing(sqlite3.connect(programme.state / "ledger.sqlite")) as sql:
        sql.executescript((FORMAT_2 / "ledger.sql").read_text())
    return programme


def periods(programme, reading=True):
    with closing(Ledger(programme.state / "ledger.sqlite", reading)) as book:
        return list(book.periods().values())


def test_format_2_settles_to_the_same_figures_before_and_after_its_migration(second_format):
    assert_as_released(second_format.settle(), FORMAT_2)
    assert second_format.column("PRAGMA user_version") == [2]
    periods(second_format, reading=False)
    assert second_format.column("PRAGMA user_version") == [3]
    assert_as_released(second_format.settle(), FORMAT_2)


def test_a_migration_invents_no_costs(second_format):
    kept = [(each.program, each.idle_capacity_kw) for each in periods(second_format, False)]
    assert kept == [(None, None)] * 2


def test_an_earlier_format_gains_the_program_of_the_contracts_in_force(first_format):
    first_format.operate(rows(4))
    (period,) = periods(first_format)
    assert period.program.capacity_price == pytest.approx(26.806853)
    assert period.idle_capacity_kw is None
    planned_kw = first_format.lse()["no_response"]["capacity_kw"]
    first_format.operate(rows(5))
    assert periods(first_format)[0].idle_capacity_kw == planned_kw


def test_each_period_keeps_its_own_program_and_its_capacity_with_no_response(programme):
    results, programs = [programme.agree()], [programme.case.program]
    programme.operate(rows(0))
    programme.write_case(seed=4)
    results.append(programme.lse("--renegotiate"))
    programme.operate(rows(1))
    kept = periods(programme)
    caps = [result["inputs"]["price_cap"] for result in results]
    assert [each.program for each in kept] == [
        replace(program, price_cap=cap)
        for program, cap in zip([*programs, programme.case.program], caps, strict=True)
    ]
    assert [each.idle_capacity_kw for each in kept] == [
        result["no_response"]["capacity_kw"] for result in results
    ]
