"""What is declared is obeyed, and what `inspect` prints is such a declaration."""

import json
import random
import tomllib
from datetime import datetime, timedelta
from itertools import zip_longest
from pathlib import Path

import numpy as np
import pytest

from lse_node.service.case_file import read_lse_side
from lse_node.service.sources import LOADS, read_source
from protocol.errors import InputError
from tests.lse_node.test_meter_files import KW, ROWS, WIDE, assert_readings, read, text
from tests.lse_node.test_meter_roles import EXPECTED, LAYOUTS

DECLARED = Path(__file__).with_name("declared")
FILES = json.loads((DECLARED / "expected.json").read_text())
START, DAYS = datetime(2023, 5, 3), 2
DATES = ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%y", "%y%m%d", "%d%m%Y", "%Y_%j", "%d~%b~%Y"]
CLOCKS = ["%H:%M", "%H%M", "%Hh%M", "%I.%M%p"]


def random_table(rng):
    """Return a table's text, its declaration, its loads in kW and its slot's minutes."""
    minutes, ids = rng.choice([15, 30, 60, 120]), ["ab", "cd", "ef"][: rng.randint(1, 3)]
    per_day, date, clock = 1440 // minutes, rng.choice(DATES), rng.choice(CLOCKS)
    kw = np.array([[rng.randint(1, 400) / 4 for _ in ids] for _ in range(DAYS * per_day)])
    shape = rng.choice(["wide", "long", "days", "transposed"])
    label = "start" if shape == "days" else rng.choice(["start", "end"])
    timing = rng.choice(
        ["one column", "two columns", "none"] if shape != "transposed" else ["one column"]
    )
    delimiter, unit = rng.choice(",;\t|^"), rng.choice(["kW", "W", "kWh"])
    comma = delimiter != "," and rng.random() < 0.5
    how = {
        "delimiter": delimiter,
        "unit": unit,
        "label": label,
        "decimal": "comma" if comma else "point",
    }
    numbers = kw * {"kW": 1, "W": 1000, "kWh": minutes / 60}[unit]
    cells = [[str(x).replace(".", "," if comma else ".") for x in row] for row in numbers.tolist()]
    times = [START + timedelta(minutes=minutes * (n + (label == "end"))) for n in range(len(kw))]
    if timing == "none":
        formats, how["first_time"] = [], times[0].isoformat()
    else:
        formats = (
            [date]
            if shape == "days"
            else [date, clock]
            if timing == "two columns"
            else [f"{date} {clock}"]
        )
        how["time_format"] = " ".join(formats)
    if timing == "none" or shape == "days":
        how["step_minutes"] = minutes
    stamps, roles = [[f"{t:{f}}" for f in formats] for t in times], ["time"] * len(formats)
    if shape == "days":
        rows = [
            [
                *stamps[first],
                name,
                *(x for row in cells[first : first + per_day] for x in (row[n], "7")),
            ]
            for first in range(0, len(kw), per_day)
            for n, name in enumerate(ids)
        ]
        how["slot_columns"] = f"{len(roles) + 2}-{len(rows[0]) - 1}/2"
        roles += ["id", *[None, "ignore"] * per_day]
    elif shape == "long":
        rows = [
            [*t, name, row[n]]
            for t, row in zip(stamps, cells, strict=True)
            for n, name in enumerate(ids)
        ]
        roles += ["id", "load"]
    else:
        rows = [[*t, *row] for t, row in zip(stamps, cells, strict=True)]
        roles += ["load"] * len(ids)
    for _ in range(rng.choice([0, 1, 20]) if shape != "days" else 0):
        place = rng.randint(0, len(roles))
        roles.insert(place, "ignore")
        for row in rows:
            row.insert(place, str(rng.randint(0, 99)))
    how["roles"] = {str(n): role for n, role in enumerate(roles, 1) if role}
    header = (
        [f"x{n}y" for n in range(len(roles))]
        if shape == "transposed" or rng.random() < 0.7
        else None
    )
    if shape == "transposed":
        header, *rows = map(list, zip_longest(header, *rows))
        how["transposed"] = True
    junk = [["Report"], [], ["made", "2020-02-02 10:00", "5"], ["1"] * (len(rows[0]) + 3)]
    lines = rng.choices(junk, k=rng.choice([0, 3, 250]))
    how["header_row"] = len(lines) + 1 if header else 0
    lines += [header] * bool(header) + rng.choices(junk, k=rng.randint(0, 2))
    cut, spans = rng.randint(1, len(rows)), []
    for part in filter(None, (rows[:cut], rows[cut:])):
        spans.append(f"{len(lines) + 1}-{len(lines) + len(part)}")
        lines += part + rng.choices(junk, k=rng.randint(0, 2))
    how["rows"] = ",".join(spans)
    return "".join(delimiter.join(line) + "\n" for line in lines), how, kw, minutes


def flags(how):
    for key, value in how.items():
        if key == "roles":
            yield from (f"--role={name}={role}" for name, role in value.items())
        else:
            yield f"--{key.replace('_', '-')}" + f"={value}" * (value is not True)


def pasted(shown):
    return tomllib.loads(shown[shown.index("[history.loads]") :])["history"]["loads"]


@pytest.mark.parametrize("seed", range(80))
def test_a_table_in_a_random_layout_is_read_back(cli, tmp_path, seed):
    content, how, kw, minutes = random_table(random.Random(seed))
    (path := tmp_path / "table.txt").write_text(content)
    printed = pasted(cli("inspect", path, *flags(how)).stdout)
    for declared in ({"path": path.name, **how}, printed):
        readings = read_source(declared, tmp_path, LOADS)
        assert readings.times(np.array([0])) == (START.isoformat(),)
        assert readings.slot_s == 60 * minutes
        assert readings.kw == pytest.approx(kw)


@pytest.mark.parametrize("name", [*EXPECTED, *FILES])
def test_pasting_what_was_guessed_gives_the_same_series(cli, tmp_path, name):
    path, wanted = (
        (LAYOUTS / name, EXPECTED[name]) if name in EXPECTED else (DECLARED / name, FILES[name])
    )
    arguments = ["inspect", path, *wanted["options"]]
    printed, got = pasted(cli(*arguments).stdout), json.loads(cli(*arguments, "--json").stdout)
    assert printed == got["declaration"]
    assert read_source(printed, tmp_path, LOADS).summary() == got["series"]


@pytest.mark.parametrize("name", FILES)
def test_odd_headers_times_and_slots_are_read_right(cli, name):
    wanted = FILES[name]
    got = json.loads(cli("inspect", DECLARED / name, *wanted["options"], "--json").stdout)
    assert got["slot_minutes"] == wanted["slot_minutes"]
    assert {(s["readings"], s["first"]) for s in got["series"]} == {
        (wanted["readings"], wanted["first"])
    }
    assert sum(s["mean_kw"] for s in got["series"]) == pytest.approx(wanted["mean_kw"], rel=1e-4)
    assert {"delimiter", "header_row", "rows", "unit", "label", "roles"} <= got[
        "declaration"
    ].keys()


def test_a_stop_prints_what_is_known_and_marks_the_rest(cli, tmp_path):
    name = "watts_with_grouping_points.csv"
    stopped = cli("inspect", DECLARED / name, code=2)
    assert "--decimal point or comma" in stopped.stderr
    assert pasted(stopped.stdout)["roles"]["time"] == "time"
    answered = pasted(stopped.stdout.replace('# OPEN: decimal = "comma"', 'decimal = "comma"'))
    (series,) = read_source(answered, tmp_path, LOADS).summary()
    assert series["mean_kw"] == pytest.approx(FILES[name]["mean_kw"], rel=1e-4)
    as_json = json.loads(cli("inspect", DECLARED / name, "--json", code=2).stdout)
    assert as_json["open"] == [{"option": "decimal", "choices": ["point", "comma"]}]


def test_the_printed_table_is_a_case(cli, tmp_path):
    (tmp_path / "m.csv").write_text(WIDE.replace("Zoë", 'a\x7f"b'))
    shown = cli("inspect", tmp_path / "m.csv").stdout
    (tmp_path / "case.toml").write_text(shown[shown.index("# To paste") :])
    assert read_lse_side(tmp_path)[0].ids == ('a\x7f"b', "b")


def test_a_file_with_no_dates_asks_for_them(cli, tmp_path):
    content = text("a,b", lambda t, a, b: f"{a},{b}")
    with pytest.raises(InputError, match="--first-time and --step-minutes"):
        read(tmp_path, content)
    assert_readings(read(tmp_path, content, first_time="2024-01-14", step_minutes=60), ("a", "b"))


def test_a_blank_line_in_a_bare_list_is_a_missing_reading(tmp_path):
    readings = read(tmp_path, "1.5\n\n2.5\n3\n", first_time="2024-01-14", step_minutes=60)
    assert readings.kw[:, 0] == pytest.approx([1.5, np.nan, 2.5, 3], nan_ok=True)


def test_a_column_may_count_the_steps_or_a_days_periods(tmp_path):
    rows = [(n, *row) for n, row in enumerate(ROWS)][::-1]
    content = text("n,d,p,a", lambda n, t, a, b: f"{n + 7},{t:%d%m%y},{t.hour + 1},{a}", rows)
    counted = {"roles": (("n", "time"),), "first_time": "2024-01-14", "step_minutes": 60}
    periods = {"roles": (("d", "time"), ("p", "time")), "time_format": "%d%m%y"}
    for how in (counted, periods):
        assert read(tmp_path, content, column=("a",), **how).kw == pytest.approx(KW[:, :1])


def test_readings_whose_rows_look_different_are_no_footer(tmp_path):
    def line(t, a, b):
        return f"{t},{a},2024-03-01" if t < ROWS[40][0] else f"{t},{a}"

    assert read(tmp_path, text("time,kW,revised", line)).kw == pytest.approx(KW[:, :1])


def test_last_rows_with_an_unknown_time_are_not_dropped_as_a_footer(tmp_path):
    content = text("time,kW", lambda t, a, b: f"{t if t < ROWS[30][0] else f'{t:%Y_%j_%H}'},{a}")
    with pytest.raises(InputError, match=r"18 rows have no readable time.*row 32.*--rows"):
        read(tmp_path, content)
    assert read(tmp_path, content, rows="2-31").kw == pytest.approx(KW[:30, :1])


@pytest.mark.parametrize(
    ("how", "message"),
    [
        ({"rows": "two"}, "--rows cannot be 'two'"),
        ({"rows": "900-"}, "beyond its end"),
        ({"rows": "2-", "header_row": 5}, "above the header"),
        ({"header_row": -1}, "or 0 for no header"),
        ({"time_format": "dd.mm.yyyy"}, "strptime's codes"),
        ({"time_format": "%d.%m.%Y"}, "do not fit '%d.%m.%Y'"),
        ({"slot_columns": "2-49"}, "only 3 columns"),
        ({"first_time": "soon"}, "a time such as"),
        ({"first_time": "2024-01-01"}, "--step-minutes 15"),
        ({"step_minutes": 0}, "a slot's length"),
        ({"step_minutes": 15}, "goes with --first-time"),
        ({"delimiter": '"'}, "one sign"),
    ],
)
def test_a_wrong_declaration_is_refused(tmp_path, how, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, WIDE, **how)


def test_several_columns_make_one_id(tmp_path):
    content = text("site,no,time,kW", lambda t, a, b: f"N,1,{t},{a}\nN,2,{t},{b}")
    readings = read(tmp_path, content, roles=(("site", "id"), ("no", "id")))
    assert_readings(readings, ("N 1", "N 2"))


@pytest.mark.parametrize("gap", ["", "NaN"])
def test_first_rows_with_gaps_are_no_titles(tmp_path, gap):
    def cells(t, a, b):
        return f"{a},{b}" if t > ROWS[1][0] else f"{a},{gap}"

    counted = text("a,b", cells), {"first_time": "2024-01-14", "step_minutes": 60}
    dated = text("x,a,b", lambda t, a, b: f"{t:%Y_%j_%H},{cells(t, a, b)}")
    for content, how in (counted, (dated, {"time_format": "%Y_%j_%H"})):
        readings = read(tmp_path, content, **how)
        assert readings.ids == ("a", "b")
        assert readings.kw[:, 0] == pytest.approx(KW[:, 0])
