"""Feeds and cost schedules as people write them."""

import gzip
import os
from contextlib import closing

import numpy as np
import pytest

from customer_node.costs.slot_costs import SlotCostFile
from lse_node.feed.header import Header, Names
from lse_node.feed.lines import arriving
from lse_node.feed.reader import Feed, Layout
from lse_node.records.slots import Responses, Slot
from protocol.cells import Answers
from protocol.errors import InputError, RunError
from tests.support.dispatch import open_ledger
from tests.support.running import HUNG_S

IDS = ("a", "Müller", "7")
HEADER = "time,renewable,a,Müller,7\n"
FIRST, SECOND = "2024-01-13T00:00:00,1.5,2,3,4\n", "2024-01-13T00:15:00,-1,0.25,0,0\n"
PLAIN = HEADER + FIRST + SECOND
EXPECTED = [(1705104000, 7.5, [2, 3, 4]), (1705104900, 1.25, [0.25, 0, 0])]


def read(tmp_path, content, **options):
    """Return the rows that would be dispatched, and the warnings."""
    (path := tmp_path / "feed").write_bytes(
        content.encode() if isinstance(content, str) else content
    )
    warnings, rows, nothing = [], [], Responses(*np.zeros((10, 3)))
    with closing(open_ledger(tmp_path)) as book:
        feed = Feed("feed", Layout(IDS, 15, Answers(**options)), warnings.append)
        for row in filter(None, feed.rows(arriving(path, 30), book)):
            rows.append((row.start_s, row.mismatch_kw, np.nan_to_num(row.errors_kw).tolist()))
            slot = Slot(
                book.last_slot() + 1, row.time, row.start_s, 15, row.mismatch_kw, 0, 0, 0, 0
            )
            book.record(row, slot, nothing)
    return rows, warnings


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.rstrip(),
        PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
        PLAIN.replace("\n", "\r").encode("cp1252"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        gzip.compress(PLAIN.encode(), mtime=0),
        PLAIN.replace(",", " ; ").replace(".", ","),
        "Errors for January\n\n" + PLAIN.replace("\n", ",\n,,,\n"),
        PLAIN.replace("time,renewable", '"Time","Renewable"'),
        HEADER + FIRST + "7,a,time,Müller,renewable\n0,0.25,2024-01-13T00:15:00,0,-1\n",
        PLAIN + PLAIN,
        PLAIN.upper(),
        PLAIN.replace("time", "date,time").replace("T", ",").replace("2024-01-13", "13/01/2024"),
        PLAIN.replace("T00:00:00", "T01:00+01:00").replace("2024-01-13T00:15:00", "1705104900"),
        PLAIN.replace(",a,", ",a (kWh),").replace(",2,", ",0.5,").replace("0.25", "0.0625"),
    ],
)
def test_every_spelling_gives_the_same_slots(content, tmp_path):
    assert read(tmp_path, content) == (EXPECTED, [])


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("2024-01-13T05:00:00,1,2,3", "4 cells"),
        ("2024-01-13T05:00:00,1,2,5,3,4", "6 cells"),
        ("2024-01-13T05:00:00,1,two,3,4", "'two' is not a number"),
        ("2024-01-13T05:00:00,,2,3,4", "the plant"),
        ("2024-01-13T05:00:00,1,nan,?,4", "more than half"),
        ('2024-01-13T05:00:00,1,"1,234",3,4', "decimals or thousands"),
        ("2024-02-30T05:00:00,1,2,3,7", "not a time"),
        ("2024-01-13T05:00:00+77:00,1,2,3,4", "not a time"),
        ("03/04/2024 05:00,1,2,3,4", "--dates"),
        ("2024-01-13T00:05:00,1,2,3,4", "overlaps"),
        ("2024-01-12T23:55:00,1,2,3,4", "overlaps"),
        ("2024-01-13T00:00:00,9,2,3,4", "another mismatch"),
        ('\0"\x1b[2J', "not a time"),
    ],
)
def test_a_bad_row_is_reported_and_skipped(line, reason, tmp_path):
    rows, (warning,) = read(tmp_path, HEADER + FIRST + line + "\n" + SECOND)
    assert rows == EXPECTED
    assert warning.startswith("feed, row 3 is skipped")
    assert reason in warning


@pytest.mark.parametrize("blank", ["Null", "unavailable"])
def test_one_missing_error_counts_as_zero_as_it_does_in_the_history(tmp_path, blank):
    rows, (warning,) = read(tmp_path, PLAIN.replace("0.25,0,", f"0.25,{blank},"))
    assert rows == EXPECTED
    assert "no value for 'Müller'" in warning


@pytest.mark.parametrize(
    ("content", "remedy"),
    [
        ("", "no header"),
        (FIRST + SECOND, "no header"),
        (PLAIN.replace("Müller", "Miller"), "no column for 'Müller'"),
        (PLAIN.replace("renewable", "wind"), "call it renewable"),
        (PLAIN.replace("renewable", "a"), "appears twice"),
        (PLAIN + "time,renewable,a,7\n", "row 4: the header has no column"),
        (PLAIN.replace("2024-01-13", "03/04/2024"), "--dates"),
        (HEADER + "nonsense\n", "no row could be used"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-12], "damaged"),
    ],
)
def test_a_feed_that_cannot_be_used_is_refused(content, remedy, tmp_path):
    with pytest.raises(InputError, match=remedy):
        read(tmp_path, content)


def test_a_pipe_is_read_as_it_fills_and_not_waited_on_for_ever(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    lines = arriving(path, HUNG_S)
    assert next(lines) is None
    with path.open("w") as pipe:
        print("one", file=pipe, flush=True)
        assert next(filter(None, lines)) == "one\n"
    os.mkfifo(path := tmp_path / "silent")
    with pytest.raises(RunError, match="--feed-timeout"):
        next(filter(None, arriving(path, 0.05)))
    path.open("w").close()  # lets the reading thread end


@pytest.mark.parametrize("fault", [MemoryError, KeyError])
def test_a_crash_of_the_reading_thread_is_not_the_end_of_the_feed(tmp_path, monkeypatch, fault):
    def crashing(path, follow):
        yield HEADER
        yield FIRST
        raise fault

    monkeypatch.setattr("lse_node.feed.lines.read_lines", crashing)
    with pytest.raises(RunError, match=fault.__name__):
        read(tmp_path, PLAIN)


def test_a_schedule_holds_each_cost_until_the_next_and_survives_a_bad_rewrite(tmp_path):
    path, warnings = tmp_path / "costs.csv", []
    path.write_text("Time;cost;b\n2024-01-01T06:00;3;4\n2024-01-01T00:00;1,5;2\n")
    schedule = SlotCostFile(path, ids := ("a", "b"), warnings.append)
    times = "2023-12-31T23:45:00", "2024-01-01T05:45:00+01:00", "2024-01-01T06:00:00"
    assert [schedule(time, ids) for time in times] == [None, [1.5, 2], [3, 4]]
    path.write_text("time,cost\n2024-01-01T0")
    assert schedule(times[2], ids) == [3, 4]
    assert sum("last good" in w for w in warnings) == 1
    path.write_text("time,cost\n2024-01-01T00:00Z,5\n2024-01-01T05:00Z,6\n")
    assert schedule(times[1], ids) == [5, 5]
    with pytest.raises(InputError, match="cannot be read"):
        SlotCostFile(tmp_path / "missing.csv", ids, print)


def test_a_point_among_decimal_commas_is_thousands_only_when_the_user_says_so(tmp_path):
    content = PLAIN.replace(",", ";").replace("1.5", "1,5").replace("0.25", "1.200")
    rows, (warning,) = read(tmp_path, content)
    assert rows == EXPECTED[:1]
    assert "--decimal" in warning
    assert read(tmp_path, content, decimal="comma") == ([(1705104900, 1201, [1200, 0, 0])], [])


@pytest.mark.parametrize("plant", [[], ["renewable"]])
def test_the_column_of_a_meter_that_is_left_out_is_passed_over(plant):
    cells = ["time", "a", "Dead (kW)", "b", *plant]
    header = Header(cells, ",", Names(("a", "b"), left_out=("dead",)), (), True)
    assert header.names == ["a", "b", *plant]
    assert header.times == [0]
    assert header.unused == []
