"""Costs held as columns behave as the objects would."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from customer_node.costs import FunctionCost, PowerCost, cost_file, supply
from customer_node.costs.fleet import FleetCosts
from customer_node.costs.response_cost import mean_cost_per_hour
from customer_node.costs.store import device_table
from customer_node.families.linear_bidding import Bidder
from launch import example, simulate
from launch.simulation import in_process
from launch.simulation.accounts import Accounts
from lse_node.records.events import unwatched
from lse_node.records.outcome import Settings
from lse_node.service.job import Job
from protocol.curves import curve_table
from protocol.errors import InputError
from protocol.messages import Briefing

STORE = PowerCost(1, limit_kw=3, energy_kwh=5)


def mixed(count, powers=(2,)):
    random, costs = np.random.default_rng(0), {}
    for number in range(count):
        per_kwh, limit_kw = random.choice([0, 0.25, 0.3]), random.choice([0, 0.5, 3, np.inf])
        flat = per_kwh and limit_kw < np.inf and random.random() < 0.3
        cost = 0 if flat else random.choice([0.25, 10 ** random.uniform(-4, 2)])
        shape = random.choice([1, 1, 2.5]), random.choice(powers), limit_kw, per_kwh
        costs[f"c{number}"] = PowerCost(*map(float, (cost, *shape)))
    return costs | {"store": STORE, "own": FunctionCost(np.square, 2)}


@pytest.mark.parametrize(("powers", "rounding"), [((2,), 0), ((1.3, 1.5, 2, 3), 1e-14)])
@pytest.mark.parametrize("reach_kw", [0, 1, 50])
def test_curves_made_together_are_those_made_one_by_one(powers, rounding, reach_kw, monkeypatch):
    monkeypatch.setattr(supply, "BLOCK_CELLS", 500)
    costs, side = mixed(400, powers), 2.0 ** np.arange(-6, 4)
    ladder = supply.Ladder(np.array([[*-side[::-1], 0, *side]]), reach_kw)
    expected = curve_table([ladder.curve(cost) for cost in costs.values()])
    np.testing.assert_allclose(ladder.table(FleetCosts.of(costs)), expected, rtol=rounding)


def test_it_does_what_a_dict_would():
    costs = mixed(30)
    fleet = FleetCosts.of(costs)
    untouched = fleet.copy()
    for each in (costs, fleet):
        each.update(c1=STORE, store=PowerCost(2), new=PowerCost(3, power=3))
        del each["c0"]
    assert list(fleet.items()) == list(costs.items())
    assert untouched == mixed(30)
    assert pickle.loads(pickle.dumps(fleet)) == costs
    assert fleet.quadratic.tolist() == [cost.quadratic or 0 for cost in costs.values()]
    assert np.array_equal(fleet.stores(), device_table(costs.values()))
    assert fleet.stores(without=["c1"]) is None
    assert [dict(hand) for hand in fleet.dealt(3)] == [
        dict(list(costs.items())[first::3]) for first in range(3)
    ]


@pytest.mark.parametrize(
    "columns",
    [
        {"cost": [1, -1]},
        {"cost": [1, np.nan]},
        {"cost": [1, 0]},
        {"cost": [1, 1], "power": [2, 1]},
        {"cost": [0, 0], "cost_per_kwh": [1, 1], "limit_kw": [1, np.inf]},
    ],
)
def test_one_bad_cost_among_columns_is_refused(columns):
    with pytest.raises(InputError):
        FleetCosts.from_columns(("a", "b"), **columns)


def test_a_plain_file_is_read_by_column_as_it_would_be_by_row(tmp_path, monkeypatch):
    path = tmp_path / "costs.csv"
    path.write_text("id,cost,limit_kw,cost_per_kwh,energy_kwh\na,1.250,,,\nb,,2,3e-1,\nc,.5,0,,\n")
    monkeypatch.delattr(cost_file, "_by_row")
    assert list(cost_file.costs_for("cab", path).items()) == [
        ("c", PowerCost(0.5, limit_kw=0)),
        ("a", PowerCost(1.25)),
        ("b", PowerCost(0, limit_kw=2, cost_per_kwh=0.3)),
    ]


@pytest.mark.parametrize("terms", ["global", "curve"])
def test_a_run_makes_no_object_for_each_customer(terms, monkeypatch):
    made = []
    monkeypatch.setattr(PowerCost, "__post_init__", lambda cost: made.append(cost))
    case = example(200, 40)
    case = replace(case, program=replace(case.program, terms=terms))
    assert simulate(case, in_process=True, compare=False).status == "converged"
    assert len(made) < 10


@pytest.mark.parametrize("proximal", [False, True])
def test_limited_quadratics_bid_together_as_they_would_alone(proximal):
    random, ids = np.random.default_rng(1), tuple(f"c{number}" for number in range(40))
    mismatch_kw = random.gamma(2, size=(50, 1))
    moments = mismatch_kw.mean(), mismatch_kw.std(), np.zeros((40, 3))
    briefing = Briefing("run", ids, 1.0, *moments, (), mismatch_kw)
    numbers = zip(ids, random.uniform(0.1, 2, 40), random.choice([0, 0.3, 2, 50], 40), strict=True)
    costs = {i: PowerCost(cost, limit_kw=limit_kw) for i, cost, limit_kw in numbers}
    subclassed = {i: Alone(cost.cost, limit_kw=cost.limit_kw) for i, cost in costs.items()}
    offer, roots = [random.normal(size=(40, 3))], random.normal(size=(40, 3, 2))
    if proximal:
        roots[:, 2] = 0
        offer += [random.normal(size=(40, 3)), (roots @ roots.mT).reshape(40, 9)]
    together, alone = Bidder(costs, briefing), Bidder(subclassed, briefing)
    terms = together.bid(*offer)
    assert terms == pytest.approx(alone.bid(*offer), abs=1e-7)
    assert together.own_costs_per_hour(terms) == pytest.approx(alone.own_costs_per_hour(terms))


class Alone(PowerCost):
    """A subclass may have changed anything, so it is solved on its own."""


@pytest.mark.parametrize("terms", ["full", "global"])
@pytest.mark.parametrize("times", [1, 3], ids=["as bid", "beyond the limits"])
def test_costs_judged_together_are_those_of_each_slot(terms, times):
    costs = [cost for cost in mixed(40).values() if getattr(cost, "cost", 1) > 0.05]
    case = example(len(costs), 60)
    case = replace(case, costs=costs, program=replace(case.program, terms=terms))
    job = Job(case.history, case.program, settings=Settings(max_rounds=3))
    outcome, accounts = in_process.negotiate(job, [case.costs], unwatched), Accounts(case)
    trajectory = accounts.follow(times * outcome.terms, outcome.final.capacity_kw)
    x_kw = trajectory.responses_kw(slice(None), slice(len(case.history.planning.times)))
    expected = sum(map(mean_cost_per_hour, costs, x_kw.T))
    assert accounts.customers_cost_per_hour(trajectory) == pytest.approx(expected, rel=1e-10)
