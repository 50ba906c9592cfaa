"""Dates, times and numbers as people write them."""

from datetime import datetime

import pytest

from protocol.cells import Answers
from protocol.cells.moments import moment, span
from protocol.cells.numbers import NumberReader
from protocol.cells.times import TimeReader
from protocol.errors import InputError


def times(*cells, answers=None):
    column = TimeReader(answers)
    column.learn(list(cells))
    return [column.read(cell) for cell in cells]


@pytest.mark.parametrize(
    "cell",
    [
        "31. März 2024 08:00 Uhr",
        "31 mrt 2024 8:00",
        "31 mars 2024 8h",
        "31 de marzo de 2024 08:00 h",
        "31 de março de 2024 08h00",
        "31. maaliskuuta 2024 klo 8.00",
        "31-Mar-24 8 AM",
        "March 31, 2024 8:00",
        "2024年3月31日 8:00",
        "31. 3. 2024 8:00",
        "2024-03-31 08:00-08:15",
        "31.03.2024 08:00-09:00",
        "2024-03-31T08:00[Europe/Paris]",
        "20240331T0800",
    ],
)
def test_every_spelling_gives_the_same_time(cell):
    assert times(cell) == [datetime(2024, 3, 31, 8)]


@pytest.mark.parametrize("cell", ["12 homes 2024", "1 jui 2024", "24h total", "1.25"])
def test_what_is_no_time(cell):
    assert moment(cell) is None


def test_a_range_runs_on_past_midnight():
    start, end = span("31.01.2024 23:45-00:00")
    assert start.clock_s == 85500
    assert end.clock_s == 86400
    assert end.day == start.day
    assert span("2024-01-31T04:00-05:00") is None


def test_the_column_tells_a_range_from_an_offset():
    either = "2024-01-31 04:00-05:00"
    assert times(either, "2024-01-31 13:00-14:00")[0].isoformat() == "2024-01-31T04:00:00"
    assert times(either, "2024-01-31 05:00-05:00")[0].isoformat() == "2024-01-31T04:00:00-05:00"
    with pytest.raises(InputError, match="offset"):
        times(either)


def test_the_column_or_the_user_tells_the_day_from_the_month():
    assert times("03/04/2024", "03/15/2024")[0].month == 3
    assert times("03/04/2024", answers=Answers(dates="day-first"))[0].month == 4
    with pytest.raises(InputError, match="--dates"):
        times("03/04/2024", answers=Answers())


@pytest.mark.parametrize(
    ("delimiter", "cells", "value"),
    [
        (",", ["1,200", "0.5"], 1200),
        (",", ["1,200", "0,5"], 1.2),
        (",", ["1.200", "2"], 1.2),
        (";", ["1.200", "0,5"], 1200),
        (";", ["1,200", "2"], 1.2),
        (";", ["1.200,5"], 1200.5),
        (";", ["1'200.5"], 1200.5),
        (",", ["1,200,000"], 1.2e6),
        (",", ["(1.5)"], -1.5),
        (",", ["1,200", "2"], "thousands"),
        (";", ["1.200", "2"], "thousands"),
        (",", ["1,200", "0.5", "0,5"], "thousands"),
        (",", ["1.2.3"], "not a number"),
        (",", ["1,2.5"], "not a number"),
    ],
)
def test_the_other_numbers_decide_the_decimal_mark(delimiter, cells, value):
    numbers = NumberReader(delimiter)
    numbers.learn(cells)
    if isinstance(value, str):
        with pytest.raises(InputError, match=value):
            numbers.read(cells[0])
    else:
        assert numbers.read(cells[0]) == value
