"""One small set of readings, written in each way that a file can have it."""

import gzip
import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from lse_node.meters.reader import read_meters
from lse_node.meters.series.source import Options
from protocol.errors import InputError

START, HOUR = datetime(2024, 1, 14), timedelta(hours=1)
KW = np.random.default_rng(0).integers(1, 40, (48, 2)) / 4
ROWS = [(START + n * HOUR, a, b) for n, (a, b) in enumerate(KW.tolist())]


def text(header, line, rows=ROWS):
    return "\n".join([*([header] if header else []), *(line(*row) for row in rows)]) + "\n"


def by_day(header, label=""):
    days = [
        (f"{label}{START + day * 24 * HOUR:%Y-%m-%d}", *KW[24 * day : 24 * day + 24, 0])
        for day in (0, 1)
    ]
    return text(header, lambda *cells: ",".join(map(str, cells)), days)


def read(folder, content, name="meter.csv", **options):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_meters([folder / name], Options(**options))


def assert_readings(readings, ids):
    assert readings.ids == ids
    assert readings.slot_s == 3600
    assert readings.times(np.array([0]))[0].startswith("2024-01-14T00:00:00")
    assert readings.kw == pytest.approx(KW[:, : len(ids)])


WIDE = text("time,Zoë,b", lambda t, a, b: f"{t},{a},{b}")
BOTH = {
    "plain": WIDE,
    "gzip": gzip.compress(WIDE.encode()),
    **{code: WIDE.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "tabs and CRLF": WIDE.replace(",", "\t").replace("\n", "\r\n"),
    "decimal commas": WIDE.replace(",", ";").replace(".", ","),
    "quoted decimal commas": text(
        "time,Zoë,b", lambda t, a, b: f'{t},"{a}","{b}"'.replace(".", ",")
    ),
    "titles and footer": f"Export\nMade,2024-02-01 10:00\n\n{WIDE}\nTotal,1,2\nSo,long,all,bye\n",
    "empty rows and padding": WIDE.replace("\n", "\n,,\n\n").replace(",", " , "),
    "last delimiter": WIDE.replace("\n", ",\n"),
    "twice over": WIDE + WIDE,
    "row numbers": text(",time,Zoë,b", lambda t, a, b: f"{t:%d%H},{t},{a},{b}"),
    "unit row": text("time,Zoë,b\n,W,MW", lambda t, a, b: f"{t},{a * 1000},{b / 1000}"),
    "newest first": text("time,Zoë,b", lambda t, a, b: f"{t},{a},{b}", ROWS[::-1]),
    "long": text("TIME,Meter ID,KWH", lambda t, a, b: f"{t},Zoë,{a}\n{t},b,{b}"),
    "long with an unknown key": text("when,what,x", lambda t, a, b: f"{t},Zoë,{a}\n{t},b,{b}"),
    "padded ids": text("time,id,K Wh", lambda t, a, b: f"{t},Zoë{' ' * t.hour},{a}\n{t},b,{b}"),
    "a stray id": text("time,id,kW", lambda t, a, b: f"{t},Zoë,{a}\n{t},b,{b}") + f"{START},c,1",
    "dashes for units": text("time,Zoë,b\n-,-,-", lambda t, a, b: f"{t},{a},{b}"),
    "periods": text(
        "Year,Month,Day,Period,Zoë,b", lambda t, a, b: f"2024,1,{t.day},{t.hour + 1},{a},{b}"
    ),
    "hour ending": text(
        "Date,Hour Ending,Zoë,b", lambda t, a, b: f"{t:%Y%m%d},{t.hour + 1},{a},{b}"
    ),
}
ONE = {
    "no header": text("", lambda t, a, b: f"{t},{a}"),
    "epoch": text(
        "timestamp,W", lambda t, a, b: f"{t.replace(tzinfo=UTC).timestamp():.0f},{a * 1000}"
    ),
    "twelve hours": text("Date,Time,Usage", lambda t, a, b: f"{t:%m/%d/%Y},{t:%I:%M %p},{a}"),
    "month names": text("time,kW", lambda t, a, b: f"{t:%d-%b-%y %H:%M},{a}"),
    "start and end": text("kWh,End,Start,Cost", lambda t, a, b: f"{a},{t + HOUR},{t},{b}"),
    "only an end": text("Interval end,Wh", lambda t, a, b: f"{t + HOUR},{a * 1000}"),
    "a range": text("date,time,kW", lambda t, a, b: f"{t:%d.%m.%Y},{t:%H:%M}-{t + HOUR:%H:%M},{a}"),
    "jitter": text("time,kW", lambda t, a, b: f"{t + timedelta(seconds=b)},{a}"),
    "unit column": text("time,value,unit", lambda t, a, b: f"{t},{a * 1000},Wh\n{t},{b},kVArh"),
    "an empty remark": text("time,Volume,Remark", lambda t, a, b: f"{t},{a},"),
    "unit in a title": "Unit;W\n" + text("Horodate;Valeur", lambda t, a, b: f"{t};{a * 1000:.0f}"),
    "channel columns": text("time,Import (kWh),Export (kWh)", lambda t, a, b: f"{t},{a + b},{b}"),
    "channel rows": text("time,flow,kWh", lambda t, a, b: f"{t},Import,{a + b}\n{t},Export,{b}"),
    "a row per day": by_day("date," + ",".join(f"{h}:00" for h in range(24))),
    "a row per day, by ends": by_day(
        "id,date," + ",".join(f"{(h + 1) % 24}:00" for h in range(24)), "meter,"
    ),
    "a row per day, numbered": by_day("date," + ",".join(f"H{h + 1}" for h in range(24))),
}


@pytest.mark.parametrize("way", [*BOTH, *ONE])
def test_every_layout_and_spelling_gives_the_same_readings(tmp_path, way):
    assert_readings(read(tmp_path, (BOTH | ONE)[way]), ("Zoë", "b") if way in BOTH else ("meter",))


@pytest.mark.parametrize("kind", ["xlsx", "parquet"])
def test_binary_containers(tmp_path, kind):
    frame, path = (
        pd.DataFrame(ROWS, columns=["time", "Zoë", "b"]).set_index("time"),
        tmp_path / f"m.{kind}",
    )
    frame.to_excel(path, startrow=2) if kind == "xlsx" else frame.to_parquet(path)
    assert_readings(read_meters([path], Options()), ("Zoë", "b"))


def test_nem12_nets_its_channels_and_skips_reactive_ones(tmp_path):
    lines = ["100,NEM12,202402010000,A,B"]
    for suffix, unit, values in (
        ("E1", "kWh", KW.sum(1)),
        ("B1", "kWh", KW[:, 1]),
        ("Q1", "kVArh", KW[:, 1]),
    ):
        lines += [f"200,NMI1,E1B1Q1,1,{suffix},N1,9,{unit},60,"]
        lines += [
            f"300,2024011{4 + d},{','.join(map(str, values[24 * d : 24 * d + 24]))},A,,,"
            for d in (0, 1)
        ]
    assert_readings(read(tmp_path, "\n".join([*lines, "900"])), ("NMI1",))


def test_green_button_xml(tmp_path):
    readings = "".join(
        f"<IntervalReading><timePeriod><duration>3600</duration><start>{t.replace(tzinfo=UTC).timestamp():.0f}"
        f"</start></timePeriod><value>{a * 100:.0f}</value></IntervalReading>"
        for t, a, _ in ROWS
    )
    kind = "<ReadingType><powerOfTenMultiplier>1</powerOfTenMultiplier><uom>72</uom></ReadingType>"
    feed = (
        "<feed "
        f"xmlns='urn:a'><entry>{kind}</entry><entry><IntervalBlock>{readings}</IntervalBlock></entry></feed>"
    )
    assert_readings(read(tmp_path, feed, "meter.xml"), ("meter",))


@pytest.mark.parametrize("header", ["time,kW", "time,Some_quantity"])
def test_a_file_per_customer_through_a_glob(tmp_path, cli, header):
    for column, name in enumerate(["007", "b"]):
        (tmp_path / f"{name}.csv").write_text(text(header, lambda t, *kw, c=column: f"{t},{kw[c]}"))
    data = json.loads(cli("inspect", tmp_path / "*.csv", "--json").stdout)
    assert [(s["id"], s["mean_kw"]) for s in data["series"]] == [
        ("007", KW[:, 0].mean()),
        ("b", KW[:, 1].mean()),
    ]


def test_registers_are_differenced_and_never_taken_for_loads(tmp_path):
    totals = 5000 + np.append(0, KW[:, 0].cumsum())
    content = text("time,kWh", lambda n, total: f"{START + n * HOUR},{total}", enumerate(totals))
    assert_readings(read(tmp_path, content, cumulative=True), ("meter",))
    assert_readings(read(tmp_path, content), ("meter",))
    with pytest.raises(InputError, match="--cumulative"):
        read(tmp_path, content.replace("kWh", "value"))


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("label", ["start", "end", "end by the old clock"])
@pytest.mark.parametrize(
    "day", [datetime(2024, 3, 30, tzinfo=UTC), datetime(2024, 10, 26, tzinfo=UTC)]
)
def test_clock_changes(tmp_path, day, label, order):
    def line(n, kw):
        local = (
            (day + (n + (label == "end")) * HOUR)
            .astimezone(ZoneInfo("Europe/Dublin"))
            .replace(tzinfo=None)
        )
        return f"{local + ('old' in label) * HOUR},{kw}"

    content = text("time,kW", line, list(enumerate(KW[:, 0]))[::order])
    readings = read(tmp_path, content, timezone="Europe/Dublin", label=label.split()[0])
    assert readings.first_s == day.timestamp()
    assert readings.notes == ()
    assert readings.kw[:, 0] == pytest.approx(KW[:, 0])


def test_a_change_of_slot_length_is_averaged_to_the_coarsest(tmp_path):
    def line(t, a, b):
        return f"{t},{a}" if t.day == 14 else f"{t},{a / 4}\n{t + HOUR / 2},{3 * a / 4}"

    assert_readings(read(tmp_path, text("time,kWh", line)), ("meter",))


def test_missing_values_conflicts_and_assumptions_are_reported(tmp_path):
    cells = ["1", "Null", "?", " - ", "5", "5"]
    content = text(
        "time,a",
        lambda n, cell: f"{START + n * HOUR},{cell}",
        [*enumerate(cells), (5, "7"), (0, "1")],
    )
    readings = read(tmp_path, content)
    np.testing.assert_equal(readings.kw[:, 0], [1, np.nan, np.nan, np.nan, 5, 6])
    assert readings.summary()[0]["missing"] == 3
    for said in ("kW was assumed", "counted once: 1.", "conflicting duplicate readings: 1."):
        assert said in " ".join(readings.notes)


REFUSED = {
    "--dates": text("time,kW", lambda t, a, b: f"03/04/2024 {t:%H:%M},{a}", ROWS[:24]),
    "--column": text("time,Power,Solar", lambda t, a, b: f"{t},{a},{b}"),
    "--decimal": text("time,kW", lambda t, a, b: f'{t},"1,234"'),
    "stray date": WIDE + "1024-01-01 00:00:00,1,1\n",
    "row 3, column 'b'": WIDE.replace(f"{ROWS[1][1]},{ROWS[1][2]}", "1,oops"),
    "two columns are called": WIDE.replace("Zoë", "b"),
    "more cells than the header": WIDE.replace(".", ","),
    "no rows with a time": "time,a\n",
    "damaged": gzip.compress(WIDE.encode())[:-30],
    "200 times its size": gzip.compress(b"0" * 2**20) * 20_000,
    "entities": '<!DOCTYPE a [<!ENTITY e "x">]><a>&e;</a>',
    "not a table": bytes(1000),
}


@pytest.mark.parametrize("said", REFUSED)
def test_what_cannot_be_read_is_refused_with_its_cause(tmp_path, said):
    with pytest.raises(InputError, match=r"meter\.csv") as caught:
        read(tmp_path, REFUSED[said])
    assert said in str(caught.value)


def test_the_starter_case_runs_and_so_do_its_files_alone(tmp_path, cli):
    cli("init", tmp_path)
    cli("init", tmp_path, code=2)
    whole = json.loads(cli("simulate", tmp_path / "case.toml", "--in-process", "--json").stdout)
    wind = tmp_path / "wind.csv"
    wind.write_text(wind.read_text().replace("2024-", "2019-").replace("(kW)", "(MW)"))
    files = (
        "--loads",
        tmp_path / "meters.csv",
        "--renewable",
        wind,
        "--costs",
        tmp_path / "costs.csv",
    )
    assert "--renewable-shift" in cli("simulate", *files, code=2).stderr
    fitted = ("--renewable-shift", "loads", "--renewable-scale", 1e-3, "--mismatch-cost", 0.4)
    alone = json.loads(cli("simulate", *files, *fitted, "--in-process", "--json").stdout)
    assert alone["social_cost"] == pytest.approx(whole["central"]["social_cost"], rel=1e-6)


@pytest.mark.parametrize(
    ("low", "usual", "is_code"),
    [(-9999, 2, True), (-1000000, 2, True), (-999, -400, False), (-999, 800, False)],
)
def test_a_code_for_no_data_is_no_reading(tmp_path, low, usual, is_code):
    kw = [low if hour == 5 else usual + hour % 3 for hour in range(24)]
    rows = "".join(f"2024-01-14 {hour:02}:00,{value}\n" for hour, value in enumerate(kw))
    readings = read(tmp_path, "time,kW\n" + rows)
    kw[5] = np.nan if is_code else low
    assert readings.kw[:, 0] == pytest.approx(kw, nan_ok=True)
    assert any("code for no data" in str(warning) for warning in readings.notes) == is_code
