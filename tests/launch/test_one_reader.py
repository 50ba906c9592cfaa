"""The same cells give the same values, or the same question, in every kind of file."""

import csv
import io
import math
from contextlib import closing
from datetime import date, timedelta

import openpyxl
import pandas as pd
import pytest
from hypothesis import example, given, seed, settings
from hypothesis import strategies as st

from customer_node.costs.cost_file import read_costs
from customer_node.costs.slot_costs import SlotCostFile
from launch import make_case
from lse_node.feed.reader import Feed, Layout
from lse_node.history.feeder_file import read_network
from lse_node.meters.reader import read_meters
from lse_node.meters.series.source import Options
from protocol.cells import Answers
from protocol.errors import InputError, OpenQuestionError
from tests.support.dispatch import open_ledger

DECIMAL = {"option": "decimal", "choices": ["point", "comma"]}
REFUSED = "refused"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("cells")


@pytest.fixture(scope="module")
def ledger(folder):
    with closing(open_ledger(folder)) as book:
        yield book


def saved(folder, rows, delimiter):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(rows)
    (path := folder / "file.csv").write_text(text.getvalue(), encoding="utf-8")
    return path


def outcome(read, *arguments):
    try:
        return [value if math.isfinite(value) else None for value in read(*arguments)]
    except OpenQuestionError as error:
        return {"option": error.option, "choices": error.choices}
    except InputError:
        return REFUSED


def as_meter(folder, cells, delimiter, decimal=None):
    rows = [[f"2024-01-13 {hour:02}:00", cell] for hour, cell in enumerate(cells)]
    path = saved(folder, [["time", "load (kW)"], *rows], delimiter)
    return read_meters([path], Options(decimal=decimal)).kw[:, 0]


def as_costs(folder, cells, delimiter, decimal=None):
    rows = [[f"c{n}", "1e0", cell] for n, cell in enumerate(cells)]
    path = saved(folder, [["id", "cost", "limit_kw"], *rows], delimiter)
    return [cost.limit_kw for cost in read_costs(path, Answers(decimal)).values()]


def as_feeders(folder, cells, delimiter):
    rows = [[f"cable{n}", "", cell] for n, cell in enumerate(cells)]
    path = saved(folder, [["id", "parent", "limit_kw"], *rows], delimiter)
    return read_network(path, (), lambda _: None).limits_kw


def as_feed(folder, ledger, cells, delimiter, decimal=None):
    """A feed cannot look ahead, so it has the cells side by side in one row."""
    ids = tuple(f"c{n}" for n in range(len(cells)))
    path = saved(folder, [["time", *ids], ["2024-01-13 00:00", *cells]], delimiter)
    feed = Feed("feed", Layout(ids, 60, Answers(decimal)), lambda _: None)
    (row,) = feed.rows(path.read_text(encoding="utf-8").splitlines(), ledger)
    return row.errors_kw


@st.composite
def columns(draw):
    """Mostly in one notation, with fewer blanks and strays than would make it no column at all."""
    notation = st.tuples(st.sampled_from(".,"), st.sampled_from(["", "other", " ", "'"]))
    usual = draw(notation)

    def number():
        mark, grouping = draw(st.just(usual) | st.just(usual) | notation)
        grouping = {".": ",", ",": "."}[mark] if grouping == "other" else grouping
        whole = draw(st.integers(1, 999) | st.integers(1000, 9999) | st.integers(10**6, 10**7))
        fraction = draw(st.sampled_from(["", "", "5", "25", "007", "200"]))
        return f"{whole:,}".replace(",", grouping) + (fraction and mark + fraction)

    numbers = [number() for _ in range(draw(st.integers(2, 5)))]
    odd = st.sampled_from(["", "-", "NULL", "n/a", "unavailable", "No data", "1.2.3,4", "x"])
    return [numbers[0], *draw(st.lists(odd, max_size=1)), *numbers[1:]]


@seed(2017)
@settings(max_examples=150, deadline=None, database=None)
@given(columns(), st.sampled_from(",;\t|"), st.sampled_from([None, None, "point", "comma"]))
@example(["970", "1.007"], ";", None)
@example(["970", "1.007"], ";", "comma")
@example(["970", "1.007"], ",", "comma")
@example(["1.5", "unavailable", "2"], ",", None)
def test_every_reader_agrees_on_a_column(folder, ledger, cells, delimiter, decimal):
    meter = outcome(as_meter, folder, cells, delimiter, decimal)
    assert outcome(as_costs, folder, cells, delimiter, decimal) == meter
    if not decimal:  # which a feeder file cannot be told
        # A rating that is missing is not the same as no limit, so only an empty cell is none.
        unrated = isinstance(meter, list) and meter.count(None) > cells.count("")
        assert outcome(as_feeders, folder, cells, delimiter) == (REFUSED if unrated else meter)
    feed = outcome(as_feed, folder, ledger, cells, delimiter, decimal)
    # A feed orders devices, so it may also ask about a mark before three digits.
    doubtful = not decimal and any(len(cell) < 8 and cell[-4:-3] in (".", ",") for cell in cells)
    assert feed == meter or (doubtful and feed == DECIMAL)


def test_watts_with_a_point_for_thousands_are_asked_about(folder):
    assert outcome(as_meter, folder, ["970", "1.007"], ";") == DECIMAL
    assert outcome(as_meter, folder, ["970", "1.007"], ";", "comma") == [970, 1007]


def as_frame(cells, **reading):
    table = pd.DataFrame({"a": cells * 10})
    return make_case(table, holdout=0, **reading).history.errors_kw[: len(cells), 0]


def test_a_frame_of_such_text_is_asked_about_too():
    assert outcome(as_frame, ["-970", "1.007"]) == DECIMAL
    assert as_frame(["-970", "1.007"], decimal="comma").tolist() == [-970, 1007]


@pytest.mark.parametrize("cells", [[-2, 1.007], ["-2", 1.007], ["-2", "1.007", "0.5"]])
def test_a_frame_whose_mark_is_plain_is_not_asked_about(cells):
    assert as_frame(cells).tolist() == [float(cell) for cell in cells]


def test_a_path_in_place_of_a_frame_is_sent_to_read_case():
    with pytest.raises(InputError, match=r"not a path.*read_case"):
        make_case("meters.csv")


def test_a_feed_asks_before_it_has_seen_the_rest_of_such_watts(folder, ledger):
    assert outcome(as_feed, folder, ledger, ["1.007", "1.120"], ";") == DECIMAL


def test_a_meter_that_is_always_above_a_thousand_watts_is_read_like_its_neighbour(folder):
    rows = [[f"2024-01-13 {hour:02}:00", 970 + hour, f"1.00{hour}"] for hour in range(5)]
    path = saved(folder, [["time", "a (W)", "b (W)"], *rows], ";")
    assert outcome(read_meters, [path], Options()) == DECIMAL


def test_a_long_column_is_read_alike_in_the_pieces_that_pandas_parses(tmp_path):
    days = [date(2024, 1, 1) + timedelta(n) for n in range(190)]
    clocks = [f"{minute // 60:02}:{minute % 60:02}" for minute in range(1440)]
    rows = "".join(f"{day} {clock};1,007\n" for day in days for clock in clocks)
    (path := tmp_path / "long.csv").write_text(f"time;kW\n{rows}{days[-1]} 24:00;n/a\n")
    assert set(read_meters([path], Options()).kw[:-1, 0]) == {1.007}


def test_a_number_in_a_workbook_is_not_spelled(tmp_path):
    book = openpyxl.Workbook()
    for row in (["time", "kW"], ["2024-01-13 00:00", 1.007], ["2024-01-13 01:00", "1,250"]):
        book.active.append(row)
    book.save(path := tmp_path / "meter.xlsx")
    assert read_meters([path], Options(decimal="comma")).kw[:, 0].tolist() == [1.007, 1.25]


@pytest.mark.parametrize(
    ("day", "choices"),
    [
        ("03/04/2024", ["day-first", "month-first"]),
        ("24-03-04", ["year-first", "day-first"]),
    ],
)
def test_every_reader_asks_the_same_about_a_date(folder, ledger, day, choices):
    path = saved(folder, [["time", "a"], [f"{day} 00:00", 1], [f"{day} 01:00", 2]], ",")
    feed = Feed("feed", Layout(("a",), 60), lambda _: None)
    question = {"option": "dates", "choices": choices}
    assert outcome(read_meters, [path], Options()) == question
    assert outcome(SlotCostFile, path, ("a",), print) == question
    assert outcome(list, feed.rows(path.read_text().splitlines(), ledger)) == question
