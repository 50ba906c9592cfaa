"""Forecasts, the hold-out split and gaps."""

import numpy as np
import pytest

from lse_node.history.build import from_loads
from lse_node.meters.series.readings import Readings
from protocol.errors import InputError

SIX_HOURS = 6 * 3600


def readings(*columns, first_s=0, slot_s=SIX_HOURS):
    return Readings(tuple("abcd"[: len(columns)]), first_s, slot_s, np.array(columns, float).T)


def test_previous_day_leaves_out_the_first_day_and_splits_what_remains():
    history = from_loads(readings(np.arange(14) ** 2), "previous-day", None, 0.35)
    assert history.errors_kw[:, 0].tolist() == [8 * t - 16 for t in range(4, 14)]
    assert len(history.planning.times) == 7
    assert len(history.held_out.times) == 3
    assert history.times[0] == "1970-01-02T00:00:00"
    assert history.warnings == ()


@pytest.mark.parametrize(("method", "later"), [("profile", [98, 97, 96, 95]), ("mean", [96.5] * 4)])
def test_fitted_forecasts_never_see_held_out_slots(method, later):
    history = from_loads(readings([1, 2, 3, 4, 3, 4, 5, 6, 100, 100, 100, 100]), method, None, 0.34)
    assert history.held_out.errors_kw[:, 0].tolist() == later


def test_the_plants_own_forecast_is_used_and_finer_slots_are_averaged():
    plant = readings([4, 6, 8, 10], [1, 1, 2, 2], slot_s=SIX_HOURS // 2)
    history = from_loads(readings([3, 5]), readings([1, 1]), plant, 0)
    assert history.renewable_kw.tolist() == [4, 7]
    assert history.mismatch_kw.tolist() == [-2, -3]
    assert "averaged to 360 minutes" in history.warnings[0]


def test_gaps_are_filled_or_left_out_and_counted():
    loads = readings([1, np.nan, np.nan, 4], [1, 2, np.nan, 4], [1, 2, 3, 4])
    history = from_loads(loads, readings(*np.zeros((3, 4))), None, 0)
    assert history.errors_kw.tolist() == [[1, 1, 1], [0, 2, 2], [4, 4, 4]]
    assert "1 of 4 slots were left out" in history.warnings[0]
    assert "1 errors (11.11%) of 1 customers" in history.warnings[1]


def test_wind_from_other_dates_is_refused_with_the_remedy():
    with pytest.raises(InputError, match=r"no slot in common.*--renewable-shift"):
        from_loads(readings([1, 2]), "mean", readings([1, 2], first_s=10**8), 0)
