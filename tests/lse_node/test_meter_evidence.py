"""What one part of a file proves about another, and what is asked when nothing does."""

import io
import json
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest

from protocol.cells import Answers
from protocol.errors import InputError
from tests.lse_node.test_meter_files import HOUR, KW, ROWS, START, assert_readings, read, text
from tests.protocol.test_spelling import times

DAY = 24 * HOUR
QUARTERS = [(START + n * HOUR / 4, a, b) for n, (_, a, b) in enumerate(ROWS)]


def asked(folder, content, question, **options):
    with pytest.raises(InputError, match=question):
        read(folder, content, **options)


@pytest.mark.parametrize("rows", [ROWS, ROWS[::-1]])
def test_a_midnight_may_close_its_own_date(tmp_path, rows):
    def line(t, a, _):
        return f"{t:%Y-%m-%d} {t + HOUR:%H:%M},{a},{(t + HOUR).hour * 3600}"

    assert_readings(read(tmp_path, text("date,kWh,NSM", line, rows)), ("meter",))


def test_one_customers_day_after_anothers_keeps_its_midnight(tmp_path):
    lines = [f"{t},{name},{a}" for name in "abc" for t, a, _ in ROWS[:24]]
    got = read(tmp_path, "\n".join(["time,id,kW", *lines]))
    assert got.kw == pytest.approx(np.tile(KW[:24, :1], 3))


def test_numbered_tariffs_that_rise_up_to_their_row_beside_a_gas_meter(tmp_path):
    lines, totals = ["meternummer,date,reading1,usage1,reading2,usage2"], 900 + KW.cumsum(axis=0)
    for n, ((a, b), (x, y)) in enumerate(zip(KW, totals, strict=True)):
        day = (START + (n + 1) * DAY).date()
        lines += [f"E01,{day},{x},{a},{y},{b}", f"G01,{day},{x},{a},,"]
    content = "\n".join(lines)
    asked(tmp_path, content, "--role G01=ignore", unit="kWh")
    for cell in ("G01", "G*"):
        got = read(tmp_path, content, unit="kWh", roles=((cell, "ignore"),))
        assert got.ids == ("E01",)
        assert got.span()[:10] == "2024-01-14"
        assert got.kw[:, 0] == pytest.approx(KW.sum(axis=1) / 24)
    assert len(read(tmp_path, content, unit="kWh", roles=(("meternummer", "id"),)).ids) == 2


@pytest.mark.parametrize(
    ("header", "ours", "other"),
    [("Zähler,Sparte", "1,Strom", "2,Gas"), ("meter,service", "1,Electric", "2,Natural Gas")],
)
def test_a_gas_meter_in_kwh_is_left_out(tmp_path, header, ours, other):
    content = text(f"{header},time,kWh", lambda t, a, b: f"{ours},{t},{a}\n{other},{t},{b}")
    assert_readings(read(tmp_path, content), ("1",))


def test_a_header_of_several_rows(tmp_path):
    header = ",X1,X1,X1\n,Out,Hz,Ua\n,Analog,Analog,Analog\nDD.MM.YYYY,[kW],[Hz],[V]"
    content = text(header, lambda t, a, b: f"{t},{a},{50 + b / 99},{230 + b}")
    assert_readings(read(tmp_path, content), ("Out",))
    header = ",Shop,,Farm,\ntime,Import kW,Export kW,Import kW,Export kW"
    content = text(header, lambda t, a, b: f"{t},{a + b},{b},{a + b},{a}")
    assert_readings(read(tmp_path, content), ("Shop", "Farm"))


@pytest.mark.parametrize("header", ["", "time," + ",".join(f"x{c}" for c in "abcdefghijklmn")])
def test_a_wide_table_with_no_names_or_with_a_register_is_a_question(tmp_path, header):
    content = text(header, lambda t, a, _: f"{t},{t.timestamp() / 99}" + f",{a}" * 13)
    asked(tmp_path, content, "--column")
    assert read(tmp_path, content, column=("3",)).kw == pytest.approx(KW[:, :1])


def test_an_export_with_no_unit_is_a_question_and_an_analysts_table_is_in_kw(tmp_path):
    def line(t, a, _):
        return f"{t:%d.%m.%Y;%H:%M};{t + HOUR / 4:%H:%M};{a}"

    content = text("Datum;Cas od;Cas do;8591", line, QUARTERS)
    asked(tmp_path, content, "--unit kWh")
    assert read(tmp_path, content, unit="kWh").kw == pytest.approx(4 * KW[:, :1])
    content = text("reading_time,id,value,status", lambda t, a, _: f"{t},a,{a},ok", QUARTERS)
    assert read(tmp_path, content).kw == pytest.approx(KW[:, :1])


def test_sheets_are_named_chosen_and_left_out(tmp_path, cli):
    book, data = openpyxl.Workbook(), io.BytesIO()
    sheets = {
        "Notes": [["Plant", 2019], ["Meter", 2021]],
        "Hours": [["time", "kWh"], *([t, a] for t, a, _ in ROWS)],
        "Months": [["time", "kWh"], *([datetime(2024, m, 1), m % 3] for m in range(1, 9))],
    }
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(data)
    asked(tmp_path, data.getvalue(), "sheet 'Months': .*--sheet")
    asked(tmp_path, data.getvalue(), "no sheet 'Hour'.*Hours", sheet=("Hour",))
    assert_readings(read(tmp_path, data.getvalue(), sheet=("Notes", "Hours")), ("meter",))
    assert "1 series" in cli("inspect", tmp_path / "meter.csv", "--sheet", "Hours").stdout


def test_green_button_with_no_reading_type_needs_a_unit(tmp_path):
    readings = "".join(
        f"<IntervalReading><timePeriod><start>{1705190400 + 3600 * n}</start></timePeriod>"
        f"<value>{a}</value></IntervalReading>"
        for n, a in enumerate(KW[:, 0])
    )
    content = f"<Usage><IntervalBlock>{readings}</IntervalBlock></Usage>"
    asked(tmp_path, content, "no ReadingType.*--unit")
    assert_readings(read(tmp_path, content, unit="kWh"), ("meter",))


@pytest.mark.parametrize(
    "more", [{"resolution": "PT1H"}, {"step": 3600}, {"last": "2024-01-15T23:00"}]
)
def test_json_with_a_start_and_a_list_of_values(tmp_path, more):
    series = {"start": "2024-01-14T00:00", "kWh": KW[:, 0].tolist()}
    asked(tmp_path, json.dumps(series), "no clear step")
    assert_readings(read(tmp_path, json.dumps(series | more)), ("meter",))


@pytest.mark.parametrize("form", ["%y-%m-%d", "%d-%m-%y", "%y/%m/%d", "%m/%d/%y"])
def test_a_two_digit_year_is_the_end_that_stays(tmp_path, form):
    content = text("time,kW", lambda t, a, _: f"{t:{form} %H:%M},{a}")
    assert_readings(read(tmp_path, content), ("meter",))
    assert times(f"{START:{form}}", f"{START + DAY:{form}}") == [START, START + DAY]


def test_one_date_with_a_two_digit_year_is_a_question(tmp_path):
    content = text("time,kW", lambda t, a, _: f"{t:%y-%m-%d %H:%M},{a}", ROWS[:24])
    asked(tmp_path, content, "--dates year-first")
    assert read(tmp_path, content, dates="year-first").span().startswith("2024-01-14")
    with pytest.raises(InputError, match="year first or last"):
        times("24-01-14")
    assert times("24-01-14", answers=Answers(dates="year-first")) == [START]


@pytest.mark.parametrize("number", ["123.0", "1,234,567", "1 234 567"])
def test_an_id_may_be_written_as_a_number(tmp_path, number):
    content = text("time;meter_id;kW", lambda t, a, _: f"{t};{number};{a}")
    assert_readings(read(tmp_path, content), (number,))


@pytest.mark.parametrize("name", ["kWh.first", "KWH 60 Forbruk"])
def test_a_scrap_of_a_header_is_no_id(tmp_path, name):
    assert_readings(read(tmp_path, text(f"time,{name}", lambda t, a, _: f"{t},{a}")), ("meter",))


@pytest.mark.parametrize("slot", [lambda h: f"{h:02}:00", lambda h: f"H{h + 1}"])
def test_a_row_per_day_with_its_columns_reversed(tmp_path, slot):
    rows = [["id", "date", *map(slot, range(24))]]
    rows += [["a", (START + d * DAY).date(), *KW[24 * d : 24 * d + 24, 0]] for d in (0, 1)]
    content = "\n".join(",".join(map(str, row[::-1])) for row in rows)
    assert_readings(read(tmp_path, content), ("a",))


@pytest.mark.parametrize(
    "names",
    ["Net Cafe,Day Centre,Mill", "Max,Anna,Dan", "Water Works,Gas Station,Smith", "T1,T2,T3"],
)
def test_customers_may_have_names_with_a_meaning(tmp_path, names):
    content = text(f"time,{names}", lambda t, a, b: f"{t},{a},{b},{a * b}")
    assert read(tmp_path, content).ids == tuple(names.split(","))


def test_inspect_says_which_unit_and_which_end_were_used(tmp_path, cli):
    read(tmp_path, text("end,Wh,Day_of_week,Cost", lambda t, a, b: f"{t},{a},{t:%A},${b}"))
    time, load, day, cost = json.loads(cli("inspect", tmp_path, "--json").stdout)["columns"]
    assert time["label"] == "end"
    assert load["unit"] == "Wh"
    assert day["role"] == "ignore"
    assert "the end of a slot" in time["reason"]
    assert "in Wh" in load["reason"]
    assert "money" in cost["reason"]


def test_several_chosen_generators_get_the_warning(tmp_path):
    content = text("time,East generation,West generation", lambda t, a, b: f"{t},{a},{b}")
    assert "kept positive" in " ".join(read(tmp_path, content, column=("2", "3"), unit="kW").notes)


@pytest.mark.parametrize("again", [2, 9])
def test_a_repeated_autumn_hour_is_named(tmp_path, again):
    rows = [(datetime(2024, 10, 27) + timedelta(hours=h), h % 5) for h in range(24)]
    content = text("time,kW", "{},{}".format, [*rows[:3], (rows[2][0], again), *rows[3:]])
    assert any("2024-10-27" in n and "--timezone" in n for n in read(tmp_path, content).notes)
    assert len(read(tmp_path, content, timezone="Europe/Paris").kw) == 25
