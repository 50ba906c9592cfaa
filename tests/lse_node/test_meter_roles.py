"""Every column gets its role on evidence, or the reader asks, and every question has an answer.

The files in layouts/ hold invented readings in the layouts of real utilities.
"""

import json
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest

from protocol.errors import InputError
from tests.lse_node.test_meter_files import HOUR, KW, ROWS, START, assert_readings, read, text

LAYOUTS = Path(__file__).with_name("layouts")
EXPECTED = json.loads((LAYOUTS / "expected.json").read_text())
TOTALS = {t: 900 + KW[:n, 0].sum() for n, (t, _, _) in enumerate(ROWS)}


@pytest.mark.parametrize("name", EXPECTED)
def test_a_utilitys_layout_is_read_right(cli, name):
    wanted = EXPECTED[name]
    got = json.loads(cli("inspect", LAYOUTS / name, *wanted["options"], "--json").stdout)
    (series,) = got["series"]
    assert got["slot_minutes"] == wanted["slot_minutes"]
    assert series["readings"] == wanted["readings"]
    assert series["first"] == wanted["first"]
    assert series["mean_kw"] == pytest.approx(wanted["mean_kw"], rel=1e-4)


@pytest.mark.parametrize("name", ["tinetz_tables_side_by_side.csv", "ameren_same_name_twice.csv"])
def test_a_question_names_the_option_that_reads_the_file_right(cli, name):
    option, number = EXPECTED[name]["options"]
    question = cli("inspect", LAYOUTS / name, code=2).stderr
    assert option in question
    assert f"(column {number})" in question


def test_inspect_shows_each_columns_role_and_why(cli):
    path = LAYOUTS / "texas_revision_date.csv"
    columns = json.loads(cli("inspect", path, "--json").stdout)["columns"]
    roles = ["id", "time", "ignore", "time", "duration", "load", "quality", "direction"]
    assert [column["role"] for column in columns] == roles
    shown = " ".join(cli("inspect", path).stdout.split())
    assert all(f"{c['name']} {c['role']} {c['reason']}" in shown for c in columns)


def one(header, line):
    return text(
        header,
        lambda t, a, b: line.format(
            t=t, a=a, b=b, end=t + HOUR, total=TOTALS[t], sum=a + b, wh=1000 * a
        ),
    )


RECOGNISED = {
    "voltage and current": one("time,Power,Voltage,Current (A)", "{t},{a},23{b},{b}"),
    "unnamed long numbers": one("Zeit,xq,yq,kWh", "{t},640000000000000042,87000001,{a}"),
    "gas": one("time,Electricity (kWh),Gas (kWh)", "{t},{a},{b}"),
    "gas in rows": one("time,fuel,kWh", "{t},electricity,{a}\n{t},gas,{b}"),
    "a register beside": one("time,Reading (kWh),Usage (kWh)", "{t},{total},{a}"),
    "a register in rows": one("time,type,kWh", "{t},Meter reading,{total}\n{t},Usage,{a}"),
    "energy and demand": one("time,Usage (kWh),Demand (kW)", "{t},{a},{sum}"),
    "phases": one("time,L1 (kW),L2 (kW),L3 (kW)", "{t},{sum},-{b},0"),
    "phases and their total": one("time,Total kW,L1 kW,L2 kW", "{t},{a},{sum},-{b}"),
    "phases in rows": one("time,phase,kW", "{t},A,{sum}\n{t},B,-{b}"),
    "tariffs by turns": text(
        "time,Peak kWh,Off-peak kWh", lambda t, a, b: f"{t},{a}," if t.hour > 6 else f"{t},,{a}"
    ),
    "tariffs in rows": text(
        "time,Tariff,kWh", lambda t, a, b: f"{t},{'Day' if t.hour > 6 else 'Night'},{a}"
    ),
    "a negative export": one("time,Import kWh,Export kWh", "{t},{sum},-{b}"),
    "net beside its parts": one("time,Import kWh,Export kWh,Net kWh", "{t},{sum},{b},-{a}"),
    "OBIS codes": one("Zeit;1-1:1.8.0 (kWh);1-1:2.8.0 (kWh)", "{t};{sum};{b}"),
    "channel codes": one("time,Channel,kWh", "{t},E1,{sum}\n{t},B1,{b}\n{t},Q1,{b}"),
    "a unit for each column": one("time,Usage,Unit,Other,Unit 2", "{t},{wh},Wh,{b},kVArh"),
    "a unit in the cells": one("time,Usage", "{t},{wh} Wh"),
    "a unit spelt out": one("time,Usage in watt-hours", "{t},{wh}"),
    "a multiple of a unit": text("time,Usage (0.1 kWh)", lambda t, a, b: f"{t},{10 * a}"),
    "a power of ten": one("time,Wh,powerOfTenMultiplier", "{t},{a},3"),
    "a date of revision first": one("Updated,time,kW", "2024-02-01 10:{t:%H}:{t:%d},{t},{a}"),
    "ends from 01:00 to 00:00": one("time,kW", "{end},{a}"),
    "00:00 closes its date": one("date,time,kW", "{t:%Y-%m-%d},{end:%H:%M},{a}"),
    "hours under any name": text("Data;Godz;kWh", lambda t, a, b: f"{t:%Y-%m-%d};{t.hour + 1};{a}"),
    "daily totals mixed in": one("start,end,kWh", "{t},{end},{a}")
    + f"{START},{START + 24 * HOUR},99\n",
    "durations": one("time,minutes,kWh", "{t},60,{a}") + f"{START},1440,99\n",
    "a column per day": text(
        "time,2024-01-14,2024-01-15",
        lambda n: f"{n:02}:00,{KW[n, 0]},{KW[24 + n, 0]}",
        [(n,) for n in range(24)],
    ),
}


@pytest.mark.parametrize("way", RECOGNISED)
def test_one_meter_is_recognised(tmp_path, way):
    assert_readings(read(tmp_path, RECOGNISED[way]), ("meter",))


UNKNOWN_PAIR = one("Okres;Wzięte [kWh];Dane [kWh]", "{t};{sum};{b}")
UNKNOWN_ROWS = one("time,type,kWh", "{t},alfa,{sum}\n{t},beta,{b}")
ASKED = {
    "--role COLUMN=export": (UNKNOWN_PAIR, {"roles": (("Dane", "export"),)}),
    "--role beta=export": (UNKNOWN_ROWS, {"roles": (("alfa", "import"), ("beta", "export"))}),
    "--column NAME": (
        one("time,Grid (kW),Solar (kW)", "{t},{a},{b}"),
        {"column": ("Grid (kW)",)},
    ),
    "--role Multiplier=multiplier": (
        text("time,kWh,Multiplier", lambda t, a, b: f"{t},{a / 40},40"),
        {"roles": (("Multiplier", "multiplier"),)},
    ),
    "--unit": (one("time,kWh x 1000", "{t},{wh}"), {"unit": "Wh"}),
    "--role COLUMN=time": (
        text("when,other,kW", lambda t, a, b: f"{t},{t + 72 * HOUR},{a}"),
        {"roles": (("when", "time"),)},
    ),
    "'block 1=import'": (
        one("time,kWh", "{t},{sum}") + one("time,kWh", "{t},{b}"),
        {"roles": (("block 1", "import"), ("block 2", "export"))},
    ),
}


@pytest.mark.parametrize("option", ASKED)
def test_what_is_left_open_is_asked_and_can_be_answered(tmp_path, option):
    content, answer = ASKED[option]
    with pytest.raises(InputError) as caught:
        read(tmp_path, content)
    assert option in str(caught.value)
    assert_readings(read(tmp_path, content, **answer), ("meter",))


@pytest.mark.parametrize(
    ("content", "ids", "answer"),
    [
        (one("time,anna,Gas station", "{t},{a},{b}"), ("anna", "Gas station"), {"column": ("*",)}),
        (one("time,anna,bob,Total", "{t},{a},{b},{sum}"), ("anna", "bob"), {}),
        (one("time,anna,bob,temperature,empty", "{t},{a},{b},{b},"), ("anna", "bob"), {}),
        (one("Zeit,Bäckerei,Klinik", "{t},{a},{b}"), ("Bäckerei", "Klinik"), {}),
        (
            one("time,h1 import,h1 export,h2 import,h2 export", "{t},{sum},{b},{sum},{a}"),
            ("h1", "h2"),
            {},
        ),
        (
            one("time,type,kWh", "{t},x1,{a}\n{t},x2,{b}"),
            ("x1", "x2"),
            {"roles": (("type", "id"),)},
        ),
    ],
)
def test_customers_stay_customers(tmp_path, content, ids, answer):
    assert_readings(read(tmp_path, content, **answer), ids)


def test_a_meter_that_only_exports_is_a_negative_load_unless_it_is_a_plant(tmp_path):
    content = one("time,Export (kWh)", "{t},{a}")
    assert read(tmp_path, content).kw[:, 0] == pytest.approx(-KW[:, 0])
    assert_readings(read(tmp_path, content, plant=True), ("meter",))


def test_a_row_marked_missing_is_no_zero(tmp_path):
    content = text(
        "time,kWh,Quality", lambda t, a, b: f"{t},0,Missing" if t.hour == 5 else f"{t},{a},OK"
    )
    assert np.flatnonzero(np.isnan(read(tmp_path, content).kw)).tolist() == [5, 29]


def test_a_register_that_reports_at_no_fixed_times_keeps_its_energy(tmp_path):
    seconds = np.random.default_rng(1).integers(20, 280, 600).cumsum().tolist()
    content = text(
        "time,kWh",
        lambda s: f"{START + timedelta(seconds=s)},{50 + 2 * s / 3600}",
        [(s,) for s in seconds],
    )
    readings = read(tmp_path, content, cumulative=True)
    assert readings.slot_s == 300
    assert readings.kw == pytest.approx(2)


def test_an_outage_of_a_register_is_a_gap_and_not_idleness(tmp_path):
    rows = [row for n, row in enumerate(ROWS) if not 10 < n < 20]
    content = text("time,kWh", lambda t, a, b: f"{t},{TOTALS[t]}", rows)
    assert np.isnan(read(tmp_path, content, cumulative=True).kw).sum() == 10
