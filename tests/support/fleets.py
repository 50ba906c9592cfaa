"""Small seeded cases, and the arithmetic of (11) done the long way to check results against."""

import json
import math
from dataclasses import replace

import numpy as np

from customer_node.costs import PowerCost
from launch.cases.case import Case
from launch.processes.placement import Placement
from launch.simulation import experiment
from lse_node.history import History
from lse_node.history.prices import Prices
from lse_node.problem.program import Program
from lse_node.records.outcome import Settings
from lse_node.service.job import Job


def case_of(errors_kw, renewable_kw, costs, holdout=0.0, **program):
    ids = tuple(f"c{number}" for number in range(len(costs)))
    starts = np.datetime64("2024-01-01T00:00:00") + np.arange(len(errors_kw)) * 900
    history = History(ids, errors_kw, renewable_kw, tuple(map(str, starts)), 15, holdout)
    return Case("test", history, Program(**program), dict(zip(ids, costs, strict=True)))


def random_case(seed, family="quadratic", customers=None, slots=60, holdout=0.0, **program):
    """A fleet at a random scale, from tens of watts to megawatts."""
    random = np.random.default_rng(seed)
    count, scale = customers or int(random.integers(1, 8)), 10 ** random.uniform(-2, 3)
    errors_kw = scale * (random.standard_t(5, (slots, count)) + random.normal(0, 0.3, count))
    costs = []
    for _ in range(count):
        shaped, limited = family in ("smooth", "all"), family in ("limits", "all")
        power = float(random.choice([1.5, 2, 2.5, 3])) if shaped else 2
        factor = random.uniform(0.3, 5) if shaped else 1
        limit_kw = scale * random.choice([0, 0.3, 0.8, 2, math.inf]) if limited else math.inf
        costs.append(
            PowerCost(random.uniform(0.1, 1) * scale ** (2 - power), factor, power, limit_kw)
        )
    power = float(random.choice([1.5, 2, 3])) if family in ("lse", "all") else 2
    drawn = {
        "capacity_price": scale * random.choice([0, 10, 100, 1000]),
        "capacity_price_quadratic": random.choice([0, 20]) if family in ("lse", "all") else 0,
        "mismatch_cost": random.uniform(0.01, 0.3) * scale ** (2 - power),
        "mismatch_power": power,
        "uncertainty": str(random.choice(["observed", "observed", "box"])),
        "terms": str(random.choice(["full", "full", "global"])),
    }
    return case_of(errors_kw, scale * random.normal(size=slots), costs, holdout, **drawn | program)


def with_prices(case, settled, stated=None, **program):
    """With no `stated` estimates, each slot knows the settled spreads of the one before."""
    history = case.history.undelayed
    settled = np.broadcast_to(settled, (2, len(history.times)))
    stated = None if stated is None else np.broadcast_to(stated, settled.shape)
    published = np.column_stack([[np.nan, np.nan], settled[:, :-1]])
    prices = Prices.of(settled, published, stated, len(history.planning.times))
    return replace(
        case, history=replace(history, prices=prices), program=replace(case.program, **program)
    )


def random_spreads(seed, slots, dual, size=0.3):
    """They last for some slots. A dual price is single in a fifth of them."""
    random = np.random.default_rng([seed, 23])
    middle = size * np.convolve(random.standard_t(4, slots + 2), [0.5, 0.5, 0.5], "valid")
    half = dual * size * random.exponential(size=slots) * (random.random(slots) < 0.8)
    return np.array([middle + half, middle - half])


def negotiated(case, method="auto", **settings):
    job = Job(case.history, case.program, method, Settings(**settings))
    return experiment.simulate(case, job, Placement(in_process=True)).as_json()


def table(data, *names):
    names = names or ("alpha", "beta", "gamma")
    return np.array([[contract[name] for name in names] for contract in data["contracts"]])


def responses_kw(history, terms):
    return (
        history.mismatch_kw[:, None] * terms[:, 0] + history.errors_kw * terms[:, 1] + terms[:, 2]
    )


def own_costs(case, terms):
    x_kw = responses_kw(case.history.planning, terms)
    return np.array([cost(x).mean() for cost, x in zip(case.ordered_costs, x_kw.T, strict=True)])


def write_case(case, folder):
    """Save a case as the three files that a user would have."""
    history = case.history
    rows = np.column_stack([history.renewable_kw, history.errors_kw]).tolist()
    lines = [",".join(["time", "renewable", *history.ids])]
    lines += [",".join([t, *map(repr, row)]) for t, row in zip(history.times, rows, strict=True)]
    (folder / "errors.csv").write_text("\n".join(lines) + "\n")
    costs = [
        f"{i},{c.cost},{c.increase_factor},{c.power},{c.limit_kw}\n" for i, c in case.costs.items()
    ]
    (folder / "costs.csv").write_text("id,cost,increase_factor,power,limit_kw\n" + "".join(costs))
    given = {key: value for key, value in vars(case.program).items() if value is not None}
    program = "".join(f"{key} = {json.dumps(value)}\n" for key, value in given.items())
    (folder / "case.toml").write_text(
        f'[history]\nerrors = "errors.csv"\nholdout = {history.holdout}\n'
        f'[customers]\ncosts = "costs.csv"\n[lse]\n{program}'
    )
    return folder / "case.toml"
