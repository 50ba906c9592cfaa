"""What is worked out for a whole fleet at once, against the same slot by slot or one by one."""

import numpy as np
import pytest

from lse_node.problem import burdens
from lse_node.problem.market import Cleared, Offers, Zone
from protocol import curves

LADDER = np.array([-9, -2, -1, -1e-12, 0, 1e-12, 0.5, 1, 3, 9])


def random_curves(random, count):
    """With flat stretches, steps near zero, and some that lie on one side only."""
    drawn = []
    for _ in range(count):
        prices = LADDER[(random.random(len(LADDER)) < 0.5) | (LADDER == 0)]
        kw = (random.random(len(prices)) * (random.random(len(prices)) < 0.6)).cumsum()
        drawn.append(list(zip(prices, kw - kw[prices == 0], strict=True)))
    return curves.curve_table([*drawn, [(-2, -1), (3, 1.5)], [(0, 0)], [(-2, -1), (-1, 0)]])


@pytest.mark.parametrize("least_kw", [1e-9, 0.3])
@pytest.mark.parametrize("shift", [0, 20, -20])
def test_burdens_are_those_of_each_slot(least_kw, shift):
    random = np.random.default_rng(0)
    signal = np.append(random.normal(0, 2, 200), [0, 0, 1, -1]) + shift
    table = random_curves(random, 400)
    x_kw = np.transpose(
        [np.interp(signal, *own) for own in zip(*curves.unpacked(table), strict=True)]
    )
    expected = burdens.of_responses(x_kw, least_kw)
    assert burdens.of_curves(table, signal, least_kw) == pytest.approx(expected, abs=1e-9)
    moments = [[(side.clip(0) ** n).mean(axis=0) for n in (1, 2)] for side in (x_kw, -x_kw)]
    assert burdens.moments_of_curves(table, signal) == pytest.approx(np.array(moments), abs=1e-9)
    cleared = Cleared(0, signal, [Zone(np.arange(len(table)), Offers(table).whole, signal)])
    assert cleared.means_per_hour(table)[:, 0] == pytest.approx(
        signal @ x_kw / len(signal), abs=1e-9
    )
    slopes, offsets_kw = random.normal(size=(2, 100)) * (random.random((2, 100)) < 0.7)
    expected = burdens.of_responses(np.outer(signal, slopes) + offsets_kw, least_kw)
    found = burdens.of_lines(slopes, offsets_kw, signal, least_kw)
    assert found == pytest.approx(expected, abs=1e-9)


def test_a_table_has_the_fault_of_its_curves():
    random = np.random.default_rng(1)
    table, faults = random_curves(random, 1000), set()
    assert curves.table_fault(table, LADDER, 10) is None
    for row in table:
        row[random.integers(len(row))] = random.choice([*LADDER, 0.7, 20, -20])
        faults.add(fault := curves.curve_fault(row.tolist(), set(LADDER), 10))
        assert curves.table_fault(row[None], LADDER, 10) == fault
    assert len(faults) == 5


def test_records_have_each_curves_own_points():
    table = random_curves(np.random.default_rng(2), 50)
    records = curves.curve_records(tuple(map(str, range(len(table)))), table, table[:, :2])
    for record, row in zip(records, table.tolist(), strict=True):
        assert list(map(tuple, record["curve"])) == curves.points_of(row)
