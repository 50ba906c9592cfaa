"""In a fleet's or a plant's table, only customers become customers, and what is open is asked.

The files in fleets/ hold invented readings in the layouts of public data sets.
"""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from lse_node.history.build import from_loads
from lse_node.meters.plant import as_plant
from protocol.errors import InputError
from tests.lse_node.test_meter_evidence import DAY, QUARTERS, asked
from tests.lse_node.test_meter_files import KW, ROWS, START, assert_readings, read, text


@pytest.mark.parametrize(
    ("name", "options", "answer", "readings", "mean_kw"),
    [
        ("simbench_p_and_q", "--unit kW", "", [96] * 3, 1.470271),
        ("f5d_firmness_flag", "--unit Wh", "--role 11=ignore", [72], 0.212222),
        ("eiep3_half_hours", "", "--unit kWh", [48] * 2, 1.946667),
        ("gefcom_row_counter_as_id", "--unit kW", "", [96] * 3, 1650.270833),
        ("amprion_actual_feedin", "--unit MW", "", [96] * 2, 952572.916667),
        ("home_assistant_idle_with_repeats", "--cumulative --unit kWh", "", [60], 1.1345),
    ],
)
def test_a_file_is_read_right_with_what_is_asked_for(cli, name, options, answer, readings, mean_kw):
    command = ["inspect", Path(__file__).with_name("fleets") / f"{name}.csv", *options.split()]
    if answer:
        assert answer in cli(*command, code=2).stderr
    series = json.loads(cli(*command, *answer.split(), "--json").stdout)["series"]
    assert [each["readings"] for each in series] == readings
    assert {each["first"][:19] for each in series} == {"2023-05-15T00:00:00"}
    assert sum(each["mean_kw"] for each in series) == pytest.approx(mean_kw, rel=1e-5)


def pair(header):
    return text(header, lambda t, a, b: f"{t},{a},{b}")


@pytest.mark.parametrize("meters", [2, 20])
@pytest.mark.parametrize(
    ("load", "other"),
    [("H{}-A_pload", "H{}-A_qload"), ("P{}", "Q{}"), ("m{}", "m{}_kvar"), ("m{}", "m{} flag")],
)
def test_each_customers_other_quantity_is_no_customer(tmp_path, meters, load, other):
    numbers = range(100, 100 + meters)
    header = "time" + "".join(f",{load.format(n)},{other.format(n)}" for n in numbers)
    got = read(tmp_path, text(header, lambda t, a, b: f"{t}" + f",{a},{b}" * meters))
    assert got.ids == tuple(map(load.format, numbers))
    assert got.kw == pytest.approx(np.tile(KW[:, :1], meters))


def test_customers_may_be_lettered_past_q(tmp_path):
    names = [f"home_{letter}" for letter in "nopqr"]
    content = text(",".join(["time", *names]), lambda t, a, _: f"{t}" + f",{a}" * 5)
    assert read(tmp_path, content).ids == tuple(names)


def test_an_unnamed_flag_is_a_question_and_so_is_the_unit_beside_it(tmp_path):
    content = text("", lambda t, a, _: f"ES99X;{t};1;{1000 * a:.0f};;;1;{t.hour % 2};FA/01;")
    asked(tmp_path, content, "--role 8=ignore", unit="Wh")
    asked(tmp_path, content, "--unit kWh, Wh", roles=(("8", "ignore"),))
    assert_readings(read(tmp_path, content, unit="Wh", roles=(("8", "ignore"),)), ("meter",))


def test_a_flag_with_an_unknown_name_is_a_question(tmp_path):
    content = text("time,anna,bob,qc", lambda t, a, b: f"{t},{a},{b},{t.hour % 2}")
    asked(tmp_path, content, "--role qc=ignore")
    assert_readings(read(tmp_path, content, roles=(("qc", "ignore"),)), ("anna", "bob"))
    assert read(tmp_path, content, column=("*",)).ids == ("anna", "bob", "qc")


def zones(header):
    days = [(day, zone) for day in (0, 1) for zone in (0, 1)]
    rows = [
        (n, zone + 7, (START + day * DAY).date(), *KW[24 * day : 24 * day + 24, zone])
        for n, (day, zone) in enumerate(days)
    ]
    hours = "".join(f",h{hour + 1}" for hour in range(24))
    return text(f"{header},date{hours}", lambda *cells: ",".join(map(str, cells)), rows)


def test_a_row_counter_does_not_beat_an_id(tmp_path):
    assert_readings(read(tmp_path, zones("id,zone_id")), ("7", "8"))
    lines = [
        f"{2 * n + k},{t},{'xy'[k]},{KW[n, k]}" for n, (t, *_) in enumerate(ROWS) for k in (0, 1)
    ]
    assert_readings(read(tmp_path, "\n".join(["id,time,region,kW", *lines])), ("x", "y"))


def test_customers_that_hardly_overlap_are_refused(tmp_path):
    asked(tmp_path, zones("id,zone"), "4 customers.*hardly overlap.*--role COLUMN=id")
    assert_readings(read(tmp_path, zones("id,zone"), roles=(("zone", "id"),)), ("7", "8"))
    content = text("time,meter,kW", lambda t, a, _: f"{t},m{t.day},{a}")
    asked(tmp_path, content, "hardly overlap.*--each-file customer")
    assert_readings(read(tmp_path, content, roles=(("meter", "ignore"),)), ("meter",))
    assert read(tmp_path, content, each_file="customer").ids == ("m14", "m15")


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("HDR,ICPHH,10.0", "DET,01ZZ,F,{t},{a},null,X"),
        ("record_type,id,time,value", "DET,a,{t},{a}"),
        ("time,id,value,flag", "{t},a,{a},A"),
    ],
)
def test_codes_with_no_unit_are_a_question(tmp_path, header, line):
    content = text(header, lambda t, a, _: line.format(t=t, a=a), QUARTERS)
    asked(tmp_path, content, "--unit kWh")
    got = read(tmp_path, content, unit="kWh")
    assert got.kw == pytest.approx(4 * KW[:, :1])
    assert got.assumed == ()


def test_a_plain_tables_unit_is_listed_as_assumed(tmp_path, cli):
    assert_readings(read(tmp_path, pair("time,anna,bob")), ("anna", "bob"))
    path = tmp_path / "meter.csv"
    for command in (["inspect", path], ["central", "--loads", path]):
        assert "unit" in json.loads(cli(*command, "--json").stdout)["assumed"]
        assert "unit" not in json.loads(cli(*command, "--unit", "kW", "--json").stdout)["assumed"]


@pytest.mark.parametrize(
    ("header", "name"), [("", "3"), ("time,value1,value2", "value2"), ("time,Ist,Soll", "Soll")]
)
def test_a_plants_output_and_forecast_are_not_added_up(tmp_path, header, name):
    asked(tmp_path, pair(header), f"--role {name}=forecast", plant=True)
    got = read(tmp_path, pair(header), plant=True, roles=((name, "forecast"),))
    assert_readings(as_plant(got), ("actual", "forecast"))
    got = read(tmp_path, pair(header), plant=True, column=("*",))
    assert as_plant(got).kw[:, 0] == pytest.approx(KW.sum(axis=1))


@pytest.mark.parametrize("plant", [False, True])
def test_a_feed_in_beside_its_forecast_is_an_output(tmp_path, plant):
    got = read(tmp_path, pair("time,actual_feedin,forecast"), plant=plant)
    assert_readings(as_plant(got), ("actual", "forecast"))


def test_each_plants_rows_may_hold_a_forecast(tmp_path):
    content = text("time,site,output,plan", lambda t, a, b: f"{t},x,{a},{b}\n{t},y,{a},{b}")
    got = read(tmp_path, content, plant=True, roles=(("plan", "forecast"),))
    assert as_plant(got).kw == pytest.approx(2 * KW)


def test_a_forecast_among_the_loads_is_no_customer(tmp_path):
    with pytest.raises(InputError, match="--role forecast=ignore"):
        from_loads(read(tmp_path, pair("time,load,forecast")), "mean", None, 0.3)


@pytest.mark.parametrize("columns", [(), ("*",), ("anna", "carl", "bob")])
def test_a_customer_with_an_empty_column_is_shown_and_not_planned_for(tmp_path, columns):
    content = text("time,anna,carl,bob,notes", lambda t, a, b: f"{t},{a},,{b},")
    got = read(tmp_path, content, column=columns)
    assert_readings(got, ("anna", "bob"))
    assert {s["id"]: s["readings"] for s in got.summary()} == {"anna": 48, "bob": 48, "carl": 0}
    assert any("'carl'" in note for note in got.notes)


def test_an_idle_register_may_repeat_its_total_before_it_falls_silent(tmp_path):
    used = np.array([a * (6 <= t.hour < 22) for t, a, _ in ROWS])
    totals = dict(zip([t for t, *_ in ROWS], 900 + used.cumsum(), strict=True))
    rows = [row for row in ROWS if 6 <= row[0].hour < 23 or row[0] == START]
    got = read(tmp_path, text("time,kWh", lambda t, *_: f"{t},{totals[t]}", rows), cumulative=True)
    assert got.kw[:, 0] == pytest.approx(used[1:47])


def test_a_forecast_file_with_loads_in_it_is_a_question(tmp_path):
    content = text("time,id,load,forecast", lambda t, a, b: f"{t},x,{a},{b}")
    loads = read(tmp_path, content, column=("load",))
    with pytest.raises(InputError, match="Choose the forecasts"):
        from_loads(loads, read(tmp_path, content), None, 0)
    history = from_loads(loads, read(tmp_path, content, column=("forecast",)), None, 0)
    assert history.errors_kw[:, 0] == pytest.approx(KW[:, 0] - KW[:, 1])


def test_a_chosen_output_keeps_its_sign_and_lends_its_unit_to_the_forecast(tmp_path):
    content = text("time,feedin (MW),plan", lambda t, a, b: f"{t},{a / 1000},{b / 1000}")
    got = read(tmp_path, content, column=("feedin",), roles=(("plan", "forecast"),))
    assert_readings(got, ("feedin", "plan forecast"))


def test_voltage_and_current_go_with_reactive_power(tmp_path):
    header = "time," + ",".join(f"{bus}_{symbol}" for bus in ("n1", "n2") for symbol in "PQUI")
    content = text(header, lambda t, a, b: f"{t},{a},{b},{b},{b},{b},{a},{a},{a}")
    assert_readings(read(tmp_path, content), ("n1_P", "n2_P"))


NAMES = [start + end for start in ("Ann", "Carl", "Ell", "Mart", "Nor") for end in "aeo"]
FLEETS = [
    NAMES[:3],
    NAMES,
    ["m1", "m2", "m3"],
    [f"m{n}" for n in range(1, 21)],
    [f"MT_{n:03}" for n in range(20)],
]


def wide(names):
    kw = np.random.default_rng(0).uniform(1, 9, (len(ROWS), len(names))).round(3)
    rows = [(t, *row) for (t, *_), row in zip(ROWS, kw, strict=True)]
    return text(",".join(["time", *names]), lambda *cells: ",".join(map(str, cells)), rows)


@pytest.mark.parametrize("ids", FLEETS)
@pytest.mark.parametrize(
    "name", ["GHI", "poa_irradiance__1055", "temp_1053", "windspeed_10m", "Sun (W/m²)", "v [m/s]"]
)
def test_weather_is_left_out_with_a_warning(tmp_path, ids, name):
    got = read(tmp_path, wide([*ids, name]), unit="kW")
    assert got.ids == tuple(ids)
    assert f"left out as no load: {name!r}. --column" in " ".join(got.notes)


@pytest.mark.parametrize("ids", FLEETS)
@pytest.mark.parametrize("name", ["forecast", "load_forecast_1200"])
def test_one_forecast_beside_a_fleet_is_a_question(tmp_path, ids, name):
    with pytest.raises(InputError, match=f"--role {name}=ignore"):
        from_loads(read(tmp_path, wide([*ids, name])), "mean", None, 0.3)
    assert read(tmp_path, wide([*ids, name]), roles=((name, "ignore"),)).ids == tuple(ids)


@pytest.mark.parametrize("ids", [ids for ids in FLEETS if ids != NAMES])
@pytest.mark.parametrize("name", ["T2m", "stwpf_1053"])
def test_an_unknown_name_is_no_customer_in_silence(tmp_path, ids, name):
    content = wide([*ids, name])
    (warning,) = read(tmp_path, content, unit="kW").notes
    assert re.search(rf"'{name}'.* taken for .*--role COLUMN=ignore.*--column '\*'", warning)
    assert not read(tmp_path, content, unit="kW", column=("*",)).notes
    assert read(tmp_path, content, roles=((name, "ignore"),)).ids == tuple(ids)


@pytest.mark.parametrize("ids", [*FLEETS[2:], ["NEM1201009", "6102000000", "QB0123456A"]])
def test_numbered_customers_need_no_warning(tmp_path, ids):
    got = read(tmp_path, wide(ids), unit="kW")
    assert (got.ids, got.notes) == (tuple(ids), ())
