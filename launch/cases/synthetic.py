"""The built-in example: generated errors with the statistics of 300 measured Swiss homes.

`docs/studies/data.md` gives those statistics and their source. Nothing here is measured data.
"""

import numpy as np

from launch.cases.case import Case, draw_costs
from lse_node.history import History
from lse_node.meters.series.readings import check_size
from lse_node.problem.program import Program
from protocol.assumed import Assumed
from protocol.errors import InputError
from protocol.terms import Array

CUSTOMERS, SLOTS, SLOT_MINUTES = 300, 2016, 15
MOST_WITH_TOTAL = 20_000_000
MEDIAN_ERROR_KW, ERROR_LOG_SPREAD = 1.7, 0.48
LAG_ONE, BETWEEN_HOMES = 0.48, 0.013
BURST_SHARE, BURST_SIZE = 0.2, 2.9
"""One shock in five is this much larger, which gives an excess kurtosis near 3."""
PLANT_ERROR_KW, PLANT_LAG_ONE = 19.0, 0.97
SPREAD_PER_MWH, SPREAD_LAG_ONE = 90.0, 0.65


def example(
    customers: int = CUSTOMERS, slots: int = SLOTS, seed: int = 0, *, total_only: bool = False
) -> Case:
    """Make a synthetic fleet. The plant grows with it, and the mismatch cost falls as 1/N.

    With `total_only` it has the fleet's mismatch and no single meters, so it may be far larger.
    """
    if customers < 1 or slots < 2 or seed < 0:
        raise InputError("The example needs at least 1 customer, 2 slots and a seed of 0 or more.")
    _check_size(customers, slots, total_only)
    random, size = np.random.default_rng(seed), customers / CUSTOMERS
    spreads_kw = MEDIAN_ERROR_KW * np.exp(ERROR_LOG_SPREAD * random.standard_normal(customers))
    plant = _persistent(random.standard_normal((slots, 1)), PLANT_LAG_ONE)[:, 0]
    plant_kw = size * PLANT_ERROR_KW * (plant - plant.mean()) / plant.std()
    ids = tuple(map(f"home%0{max(3, len(str(customers)))}d".__mod__, range(1, customers + 1)))
    starts = np.datetime64("2024-01-01T00:00:00") + np.arange(slots) * np.timedelta64(
        SLOT_MINUTES, "m"
    )
    times = tuple(np.datetime_as_string(starts).tolist())
    if total_only:
        mismatch_kw = _total_kw(random, spreads_kw, slots) - plant_kw
        history = History.of_total(ids, mismatch_kw, times, SLOT_MINUTES)
    else:
        history = History(ids, _errors_kw(random, spreads_kw, slots), plant_kw, times, SLOT_MINUTES)
    program = Program(mismatch_cost=Assumed(Program.mismatch_cost / size))
    return Case("synthetic example", history, program, draw_costs(ids, seed), seed, "example")


def _check_size(customers: int, slots: int, total_only: bool) -> None:
    if not total_only:
        try:
            check_size(slots, customers)
        except InputError as error:
            raise InputError(f"{error} With --total-only, the example needs no table.") from None
    elif max(customers, slots) > MOST_WITH_TOTAL:
        raise InputError(
            f"The example has at most {MOST_WITH_TOTAL:,} customers or slots. Give fewer."
        )


def _errors_kw(random: np.random.Generator, spreads_kw: Array, slots: int) -> Array:
    shocks = np.empty((slots, len(spreads_kw)))
    calm = np.sqrt((1 - BETWEEN_HOMES) / (1 + BURST_SHARE * (BURST_SIZE**2 - 1)))
    for row in shocks:  # row by row, so that a large fleet needs one table and no copy
        random.standard_normal(out=row)
        row *= np.where(random.random(len(row)) < BURST_SHARE, calm * BURST_SIZE, calm)
        row += np.sqrt(BETWEEN_HOMES) * random.standard_normal()
        row *= spreads_kw
    return _persistent(shocks, LAG_ONE)


def _total_kw(random: np.random.Generator, spreads_kw: Array, slots: int) -> Array:
    """A draw of the sum of `_errors_kw`, in which the bursts of many homes even out."""
    own, shared = spreads_kw @ spreads_kw, spreads_kw.sum() ** 2
    spread_kw = np.sqrt((1 - BETWEEN_HOMES) * own + BETWEEN_HOMES * shared)
    return _persistent(spread_kw * random.standard_normal(slots), LAG_ONE)


def prices_per_mwh(slots: int, seed: int = 0) -> Array:
    """Two rows: an hourly day-ahead price, and a single imbalance price that swings about it."""
    random, hours = np.random.default_rng([seed, 1]), np.arange(slots) * SLOT_MINUTES // 60
    day_ahead = 80 - 30 * np.cos(4 * np.pi * (hours - 1) / 24)
    day_ahead += random.normal(0, 8, hours[-1] + 1)[hours]
    spreads = SPREAD_PER_MWH * _persistent(random.standard_t(4, slots), SPREAD_LAG_ONE)
    return np.round([day_ahead, day_ahead + spreads], 2)


def _persistent(shocks: Array, lag_one: float) -> Array:
    """Turn independent rows, in place, into a series with the same spread and some memory."""
    for slot in range(1, len(shocks)):
        shocks[slot] = lag_one * shocks[slot - 1] + np.sqrt(1 - lag_one**2) * shocks[slot]
    return shocks
