"""Planning within feeder limits, against a cvxpy model that shares none of its arithmetic."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from customer_node.costs import PowerCost
from lse_node.history.network import ROOT, Loading, Network
from lse_node.problem import feeders
from lse_node.problem.balancing import Balancing
from lse_node.problem.market import Offers, clear
from protocol.curves import curve_table
from protocol.families import stacked
from tests.support.fleets import case_of, negotiated

SLOTS = 12


def wired(case, loads_kw, parents, limits_kw, element_of):
    ids = tuple(f"e{number}" for number in range(len(parents)))
    network = Network(ids, np.array(parents), np.array(limits_kw, float), np.array(element_of))
    return replace(case, history=replace(case.history, loads_kw=loads_kw, network=network))


def behind(network):
    """Customers by elements: 1 where the way to the root passes that element."""
    matrix = np.zeros((len(network.element_of), len(network.ids)))
    for customer, element in enumerate(network.element_of):
        while element != ROOT:
            matrix[customer, element], element = 1, network.parents[element]
    return matrix


def random_tree(seed, limited=False):
    """Odd seeds are chains. A third of the homes export, and some elements feed nobody."""
    random = np.random.default_rng(seed)
    count, size = int(random.integers(2, 7)), int(random.integers(1, 7))
    limits_kw = random.choice([0, 0.3, 1, np.inf] if limited else [np.inf], count)
    costs = [PowerCost(random.uniform(0.1, 1), random.choice([1, 3]), 2, kw) for kw in limits_kw]
    errors_kw = random.normal(size=(SLOTS, count))
    case = case_of(
        errors_kw,
        random.normal(0, 2, SLOTS),
        costs,
        terms="curve",
        capacity_price=random.choice([0, 100, 2000]),
        mismatch_cost=random.choice([0.01, 0.5]),
        price_cap=1e4,
    )
    loads_kw = random.choice([-2, 1, 2], count) + errors_kw
    parents = [n - 1 if seed % 2 else int(random.integers(-1, n)) for n in range(size)]
    element_of = random.integers(-1, size, count)
    network = wired(case, loads_kw, parents, [1] * size, element_of).history.network
    planning_facts = abs(loads_kw @ behind(network)).max(axis=0)
    ratings_kw = (planning_facts + 0.01) * random.choice([0.3, 0.6, 0.9, 1.01, np.inf], size)
    return wired(case, loads_kw, parents, ratings_kw, element_of)


def least_limits_kw(case):
    """Slots by elements: each limit, widened by what no response can meet, from the leaves up."""
    history, network = case.history, case.history.network
    flows_kw = history.loads_kw @ behind(network)
    limits_kw = np.tile(network.limits_kw, (SLOTS, 1))
    reach_kw = np.zeros((len(network.ids) + 1, 2, SLOTS))
    for element, cost in zip(network.element_of, case.ordered_costs, strict=True):
        reach_kw[element] += [[-cost.limit_kw], [cost.limit_kw]]
    for e in reversed(range(len(network.ids))):
        limits_kw[:, e] = np.maximum(
            limits_kw[:, e], abs(flows_kw[:, e] - flows_kw[:, e].clip(*reach_kw[e]))
        )
        room_kw = [flows_kw[:, e] - limits_kw[:, e], flows_kw[:, e] + limits_kw[:, e]]
        reach_kw[network.parents[e]] += np.clip(room_kw, *reach_kw[e])
    return limits_kw


def optimum(case):
    history, program, costs = case.history, case.program, case.ordered_costs
    x, capacity = cp.Variable(history.errors_kw.shape), cp.Variable()
    leftover = history.mismatch_kw - cp.sum(x, axis=1)
    flows, limits_kw = (history.loads_kw - x) @ behind(history.network), least_limits_kw(case)
    most_kw = np.tile([min(c.limit_kw, 100) for c in costs], (SLOTS, 1))
    own = cp.square(cp.pos(x)) @ np.array([c.cost for c in costs])
    own += cp.square(cp.neg(x)) @ np.array([c.cost * c.increase_factor for c in costs])
    total = cp.sum(own + program.mismatch_cost * cp.square(leftover)) / SLOTS
    limits = [
        cp.abs(leftover) <= capacity,
        cp.abs(x) <= most_kw,
        cp.abs(flows) <= np.minimum(limits_kw, 100) + 1e-8,
    ]
    problem = cp.Problem(cp.Minimize(total + program.capacity_price / 730 * capacity), limits)
    return problem.solve(solver=cp.CLARABEL)


def followed(case, data):
    """Each customer's price and response in each slot."""
    curves = [np.array(contract["curve"]).T for contract in data["contracts"]]
    rows = [(n, curve.T.reshape(1, -1)) for n, curve in enumerate(curves)]
    history, offers = case.history, Offers(stacked(rows, len(rows)))
    cleared = clear(offers, Balancing.of(history, case.program), data["capacity_kw"])
    prices = np.array([cleared.prices_in(slot) for slot in range(len(history.times))])
    x_kw = [np.interp(price, *curve) for price, curve in zip(prices.T, curves, strict=True)]
    return prices, np.column_stack(x_kw)


@pytest.mark.parametrize("seed", range(24))
def test_random_trees_agree_with_a_convex_model(seed):
    case = random_tree(seed, limited=seed >= 8)
    data, history, best = negotiated(case), case.history, optimum(case)
    assert data["status"] == "converged"
    assert best - 1e-5 * (1 + best) <= data["social_cost"]
    assert data["social_cost"] <= best + data["gap"] + 1e-5 * (1 + best)
    assert data["social_cost"] == pytest.approx(best, rel=2e-3, abs=1e-6)

    prices, x_kw = followed(case, data)
    flows_kw = abs((history.loads_kw - x_kw) @ behind(history.network))
    assert (flows_kw <= least_limits_kw(case) + 1e-6).all()
    assert abs(history.mismatch_kw - x_kw.sum(axis=1)).max() <= data["capacity_kw"] + 1e-6
    assert [c["payment"] for c in data["contracts"]] == pytest.approx((prices * x_kw).mean(axis=0))
    excess_kw = (least_limits_kw(case) - np.minimum(history.network.limits_kw, 1e9)).clip(0, 1e9)
    rated = history.network.limits_kw < np.inf
    reported = np.array([element["excess_kw"] for element in data["network"]["elements"]])
    assert reported[rated] == pytest.approx(excess_kw.max(axis=0)[rated], abs=1e-6)
    assert abs(prices).max() < 1000


def street(limit_kw=3.0, home_limit_kw=np.inf, terms="curve", holdout=0.0, load_kw=3.0):
    """The first of three homes is alone behind a cable."""
    random = np.random.default_rng(0)
    errors_kw = random.normal(size=(SLOTS, 3))
    costs = [PowerCost(0.2, limit_kw=home_limit_kw), PowerCost(0.5), PowerCost(0.4)]
    case = case_of(
        errors_kw, random.normal(0, 3, SLOTS), costs, holdout, terms=terms, mismatch_cost=0.3
    )
    return wired(case, load_kw + errors_kw / 4, [ROOT, 0], [np.inf, limit_kw], [1, 0, 0])


def test_an_element_that_only_the_response_would_overload_is_kept():
    case = street(3.8)
    data = negotiated(case)
    cable = data["network"]["elements"][1]
    assert cable["overloaded_slots_without"] == 0
    assert cable["overloaded_slots"] == 0
    assert cable["binding_hours"] > 0
    assert data["social_cost"] == pytest.approx(optimum(case), rel=1e-5)


@pytest.mark.parametrize("load_kw", [3, -3])
def test_a_kw_of_rating_is_worth_what_it_saves(load_kw):
    cable = negotiated(street(2.5, load_kw=load_kw))["network"]["elements"][1]
    below, above = (optimum(street(kw, load_kw=load_kw)) for kw in (2.49, 2.51))
    assert cable["value_per_kw_year"] == pytest.approx(8760 * (below - above) / 0.02, rel=5e-3)
    assert np.sign(cable["local_price"]) == np.sign(load_kw)


@pytest.mark.parametrize("seed", range(8))
def test_a_rating_s_worth_takes_in_the_capacity_that_it_forces(seed):
    case = random_tree(seed)
    network = replace(case.history.network, element_of=case.history.network.element_of.clip(0))
    unequal = 1 + np.arange(len(network.ids)) / 50  # equals in series are worth nothing apart
    network = replace(network, limits_kw=network.limits_kw * unequal)
    program = replace(case.program, capacity_price=2000)

    def rated(limits_kw):
        history = replace(case.history, network=replace(network, limits_kw=limits_kw))
        return replace(case, history=history, program=program)

    data = negotiated(rated(network.limits_kw))
    for element, step_kw in zip(
        data["network"]["elements"], 1e-3 * np.eye(len(network.ids)), strict=True
    ):
        saved = data["social_cost"] - negotiated(rated(network.limits_kw + step_kw))["social_cost"]
        assert element.get("value_per_kw_year", 0) == pytest.approx(8760e3 * saved, rel=0.02, abs=5)


def test_the_covered_range_allows_for_an_element_that_never_binds():
    case = street(6.0)
    case = replace(case, program=replace(case.program, price_cap=1e4))
    data, load_kw = negotiated(case), case.history.loads_kw[:, 0]
    assert "binding_hours" not in data["network"]["elements"][1]
    others_kw = np.sum([np.array(c["curve"])[[0, -1], 1] for c in data["contracts"][1:]], axis=0)
    room_kw = np.array([load_kw.max() - 6, load_kw.min() + 6])
    margin_kw = data["capacity_kw"] * np.array([-1, 1])
    assert data["covered_kw"] == pytest.approx(others_kw + room_kw + margin_kw)


def test_a_limit_that_cannot_be_met_pays_no_more_than_gets_all_there_is():
    case = street(1.0, home_limit_kw=0.5)
    data = negotiated(case)
    cable = data["network"]["elements"][1]
    assert cable["excess_kw"] == pytest.approx(case.history.loads_kw[:, 0].max() - 1.5)
    assert any("e1 by up to" in warning for warning in data["warnings"])
    prices, x_kw = followed(case, data)
    assert x_kw[:, 0] == pytest.approx(0.5)
    others = prices[:, 1]
    assert (prices[:, 0] <= 1.5 * np.maximum(others, 2 * 0.2 * 0.5)).all()


def test_linear_terms_report_the_overloads_that_they_leave():
    case = street(terms="full")
    data, history = negotiated(case), case.history
    own = data["contracts"][0]
    x_kw = own["alpha"] * history.mismatch_kw + own["beta"] * history.errors_kw[:, 0] + own["gamma"]
    report, load_kw = data["network"], history.loads_kw[:, 0]
    assert report["overloaded_slots_without"] == (load_kw > 3).sum()
    assert report["overloaded_slots"] == (abs(load_kw - x_kw) > 3).sum() > 0
    assert any("Linear terms do not know the network" in warning for warning in data["warnings"])


def deep_tree(seed):
    """Feeders over long chains, with some flows unknown, and homes that do little or nothing."""
    random = np.random.default_rng(seed)
    homes, size, slots = random.integers(1, 25), random.integers(1, 25), 20
    ladder = np.r_[-np.geomspace(1e3, 1e-6, 30), 0, np.geomspace(1e-6, 1e3, 30)]
    slopes, most_kw = 10 ** random.uniform(-2, 2, homes), random.choice([0, 0.3, 50], homes)
    kw = np.clip(np.outer(ladder, slopes), -most_kw, most_kw)
    offers = Offers(curve_table([list(zip(ladder, own, strict=True)) for own in kw.T]))
    parents = np.array([random.choice([n - 1, random.integers(-1, n)]) for n in range(size)])
    network = Network(("e",) * size, parents, np.ones(size), random.integers(-1, size, homes))
    flows_kw = network.flows_of(random.normal(1, 1.5, (slots, homes)))
    network = replace(network, limits_kw=np.quantile(abs(flows_kw), 0.6, axis=0) + 0.01)
    flows_kw[random.random(flows_kw.shape) < 0.03] = np.nan
    tree = feeders.Feeders(Loading(network, flows_kw), np.arange(size), offers.total, 30.0)
    return tree, random.normal(0, 0.1, slots)


@pytest.mark.parametrize("seed", range(30))
def test_feeders_meet_the_marginal_cost_even_where_nobody_responds(seed):
    tree, intercept = deep_tree(seed)
    price = tree.meeting(intercept, 0.002)
    kw = tree.kw_at(price, np.arange(len(price)))
    assert price == pytest.approx(intercept - 0.002 * kw, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("seed", range(10))
def test_local_prices_buy_what_the_system_price_does_in_blocks_of_any_size(seed, monkeypatch):
    tree, system = deep_tree(seed)
    prices, whole_kw = tree.local_prices(system), tree.kw_at(system, np.arange(len(system)))
    bought_kw = sum(zone.kw_at(price) for zone, price in zip(tree.supplies, prices, strict=True))
    assert bought_kw == pytest.approx(whole_kw, abs=1e-9)
    monkeypatch.setattr("lse_node.history.network.LONG_ROW", 2)
    monkeypatch.setattr(feeders, "CELLS_AT_ONCE", 3 * len(prices))
    assert np.array(tree.local_prices(system)) == pytest.approx(np.array(prices))
