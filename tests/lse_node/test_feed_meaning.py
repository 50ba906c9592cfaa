"""What a feed's rows are taken to mean: their instants, wild cells, totals and metered loads."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from tests.support.programme import HEADER, IDS, SLOT_S, START, at, row, rows

ZURICH = ZoneInfo("Europe/Zurich")
ZONE = ("--timezone", "Europe/Zurich")
NIGHT = [datetime(2024, 10, 26, 23, tzinfo=UTC) + timedelta(minutes=15 * n) for n in range(16)]
"""The clocks go back after the eighth of these slots."""
SPELLINGS = {
    "local": lambda time: time.astimezone(ZURICH).strftime("%Y-%m-%d %H:%M"),
    "offset": lambda time: time.astimezone(ZURICH).isoformat(),
    "utc": lambda time: time.strftime("%Y-%m-%dT%H:%M:%SZ"),
}
STARTS = "SELECT start_s FROM slots ORDER BY start_s"
MISMATCHES = "SELECT mismatch_kw FROM slots ORDER BY slot"


def night(spelling, slots=range(16)):
    return [HEADER, *(row(n, SPELLINGS[spelling](NIGHT[n])) for n in slots)]


@pytest.mark.parametrize("cut", [0, 6, 8, 10])
@pytest.mark.parametrize("rotated", [False, True])
def test_the_repeated_hour_is_kept_across_a_restart(agreed, cut, rotated):
    agreed.operate(night("local", range(cut)), *ZONE)
    agreed.operate(night("local", range(cut * rotated, 16)), *ZONE)
    assert agreed.column(STARTS) == [time.timestamp() for time in NIGHT]


def test_the_repeated_hour_is_dispatched_live(agreed):
    first, lines = (NIGHT[0] - START).total_seconds() / SLOT_S, night("local")
    timed = [each for n, line in enumerate(lines[1:]) for each in (first + n, line)]
    assert agreed.operate([HEADER, *timed], "--live", *ZONE)["slots"] == 16
    ends = [datetime.fromisoformat(point.until) for point in agreed.homes["c0"].orders()]
    assert ends[:-1] == NIGHT[1:]


def test_a_time_that_the_clocks_skipped_is_reported(agreed):
    lines = [HEADER, row(0, "2024-03-31 02:15"), row(1, "2024-03-31 03:15")]
    assert agreed.operate(lines, *ZONE)["bad_rows"] == 1


@pytest.mark.parametrize("first", SPELLINGS)
@pytest.mark.parametrize("second", SPELLINGS)
def test_no_slot_is_paid_twice_under_two_spellings(agreed, first, second):
    agreed.operate(night(first))
    agreed.operate([*night(second), row(99)])
    paid = agreed.column(MISMATCHES)
    assert len(set(paid)) == len(paid)
    agreed.operate(night(second), *ZONE)
    assert sorted(agreed.column(MISMATCHES)) == [0.75 + n / 64 for n in (*range(16), 99)]


@pytest.mark.parametrize("mode", [(), ("--live",)])
def test_a_wild_cell_counts_as_blank(agreed, mode):
    agreed.operate([HEADER, 0, f"{at(0)},0.25,65535,-0.25,0.75"], *mode)
    assert agreed.column(MISMATCHES) == [0.25]
    assert "far beyond the planning history" in agreed.log


def test_a_wild_plant_costs_its_row(agreed):
    assert agreed.operate([HEADER, f"{at(0)},65535,1,1,1", row(1)])["bad_rows"] == 1


@pytest.mark.parametrize("sign", [1, -1])
def test_a_mismatch_beyond_the_bound_is_signalled_at_it_unless_that_is_widened(agreed, sign):
    peak_kw = agreed.case.history.planning.peak_kw
    cells = ",".join(["0", *[str(sign * peak_kw)] * 3])
    assert agreed.operate([HEADER, f"{at(0)},{cells}"])["alarms"] == 1
    assert "beyond its bound" in agreed.log
    agreed.operate([HEADER, f"{at(1)},{cells}", f"{at(2)},0,500,0,0"], "--bound", 1000)
    told_kw = [point.mismatch_kw for point in agreed.homes["c0"].points]
    assert told_kw == pytest.approx([2 * sign * peak_kw, 3 * sign * peak_kw, 500])


def test_the_mismatch_alone_is_a_feed_for_contracts_with_no_beta(programme):
    programme.write_case(terms="global")
    programme.agree()
    programme.operate([*rows(0), "time,mismatch", f"{at(1)},0.75"])
    whole, total = programme.homes["c0"].points
    assert whole.set_point_kw == total.set_point_kw != 0
    assert "Warning" not in programme.log


def test_the_mismatch_alone_is_refused_for_contracts_with_a_beta(agreed):
    agreed.operate(["time,mismatch", f"{at(0)},1"], code=2)
    assert 'terms = "global"' in agreed.log


def metered(programme, slots, total):
    """Each row as meters would see it, under the orders that came before."""
    yield "time,mismatch" if total else HEADER
    for slot in slots:
        yield slot
        cut_kw = [sum(p.set_point_kw for p in programme.homes[i].orders()[-1:]) for i in IDS]
        errors_kw = np.array([0.5 + slot / 64, -0.25, 0.75]) - cut_kw
        cells = [errors_kw.sum() - 0.25] if total else [0.25, *errors_kw]
        yield ",".join([at(slot), *map(str, cells)])


@pytest.mark.parametrize("mode", [(), ("--live",)])
@pytest.mark.parametrize("total", [False, True])
def test_a_metered_feed_gives_the_unmetered_result_across_a_restart(programme, mode, total):
    programme.write_case(terms="global" if total else "full")
    programme.agree()
    for slots in (range(3), range(3, 6)):
        programme.operate(metered(programme, slots, total), "--metered", *mode)
        assert "Warning" not in programme.log
    plain = (step for n in range(6) for step in (n + 6, row(n, at(n + 6))))
    programme.operate([HEADER, *plain], *mode)
    for home in programme.homes.values():
        kw = [point.set_point_kw for point in home.orders()]
        assert kw[:6] == pytest.approx(kw[6:])


def test_a_metered_row_is_known_again_and_after_a_live_gap_nothing_is_added(agreed):
    lines = [HEADER, 0, row(0), 1, row(1)]
    agreed.operate(lines, "--metered", "--live")
    data = agreed.operate([*lines, 3, row(3)], "--metered", "--live")
    assert data["repeated_rows"] == 2
    assert data["bad_rows"] == 0
    assert agreed.column(MISMATCHES)[-1] == 0.75 + 3 / 64
