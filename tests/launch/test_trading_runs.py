"""Trading as a user runs it: in a simulation, and from the commands and Python over sockets."""

import csv
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from customer_node import PowerCost, SlotOffer, operate
from customer_node.costs.slot_costs import SlotCostFile
from protocol.errors import InputError
from tests.support.fleets import case_of, write_case
from tests.support.running import HUNG_S, ended

COSTS, SLOTS = np.array([0.2, 0.4, 0.8]), 30
TERMS = pytest.mark.parametrize("terms", ["global", "curve"])


def small_case(**program):
    errors_kw = np.random.default_rng(0).normal(size=(3 * SLOTS + 1, 3))
    costs = list(map(PowerCost, COSTS))
    return case_of(errors_kw, np.zeros(len(errors_kw)), costs, 1 / 3, mismatch_cost=0.1, **program)


@pytest.fixture
def replay(tmp_path, cli, monkeypatch):
    """Simulate, and return the result, the warnings and each slot's deliveries."""
    monkeypatch.setattr("launch.report.page.Page.html", lambda self: "")  # charts take seconds

    def run(*arguments):
        common = "--operate", "--in-process", "--no-compare", "--json", "--overwrite"
        done = cli("simulate", *arguments, *common, "--out", out := tmp_path / "run")
        cli("settle", out, "--detail")
        with (out / "deliveries.csv").open() as file:
            x_kw = [float(row["delivered_kw"]) for row in csv.DictReader(file)]
        return json.loads(done.stdout), done.stderr, np.reshape(x_kw, (-1, 3))

    return run


def write_costs(path, times, rows):
    lines = (",".join([time, *map(str, row)]) for time, row in zip(times, rows, strict=True))
    path.write_text("\n".join(["time,c0,c1,c2", *lines]))
    return path


@TERMS
def test_the_realised_cost_is_reported_beside_opts(terms, replay, tmp_path):
    case = small_case(terms=terms, capacity_price=0)
    slots, costs = (
        case.history.held_out,
        COSTS * np.random.default_rng(1).uniform(0.2, 5, (SLOTS, 3)),
    )
    listed = write_costs(tmp_path / "slot-costs.csv", slots.times, costs.tolist())
    best = np.mean(slots.mismatch_kw**2 / (10 + (1 / costs).sum(axis=1)))
    found = []
    for more in ([], ["--trade"]):
        data, _, x_kw = replay(write_case(case, tmp_path), "--slot-costs", listed, *more)
        leftover_kw = slots.mismatch_kw - x_kw.sum(axis=1)
        found.append(np.mean((costs * x_kw**2).sum(axis=1) + 0.1 * leftover_kw**2))
        reported = [data["operation"][name] for name in ("social_cost", "opt_social_cost")]
        assert reported == pytest.approx([found[-1], best])
    assert best < found[1] < (best + found[0]) / 2


def test_a_blank_or_a_cost_of_zero_or_less_is_the_usual_cost(replay, tmp_path):
    case, path = write_case(small_case(), tmp_path), tmp_path / "slot-costs.csv"
    runs = []
    for row in (COSTS.tolist(), [0, -1, ""]):
        write_costs(path, ["2024-01-01T00:00"], [row])
        runs.append(replay(case, "--trade", "--slot-costs", path))
    (usual, quiet, usual_kw), (odd, warned, odd_kw) = runs
    assert odd_kw == pytest.approx(usual_kw)
    assert odd["operation"]["social_cost"] == pytest.approx(usual["operation"]["social_cost"])
    assert "zero or less" not in quiet
    assert "zero or less" in warned
    assert SlotCostFile(path, ids := ("c0", "c2"), pytest.fail)("2024-01-02", ids) == [0, None]


@TERMS
def test_skips_raise_no_alarm_with_trading(terms, replay, tmp_path):
    case = write_case(small_case(terms=terms, commitment=0.8, capacity_price=1000), tmp_path)
    data, _, x_kw = replay(case, "--trade")
    everyone_skips = (x_kw == 0).all(axis=1).sum()
    assert (x_kw == 0).sum() > 5
    assert data["operation"]["alarms"] <= everyone_skips


@TERMS
@pytest.mark.parametrize("more", [[], ["--trade"]])
def test_with_no_export_nobody_cuts_more_than_its_load(terms, more, replay, tmp_path):
    loads_kw = np.random.default_rng(0).exponential(size=(120, 3)).round(3) - 0.125
    times = map(str, np.datetime64("2024-01-01T00:00:00") + np.arange(120) * 900)
    write_costs(meters := tmp_path / "meters.csv", list(times), loads_kw.round(3).tolist())
    meters.write_text(meters.read_text().replace("c0,c1,c2", "c0 (kW),c1 (kW),c2 (kW)"))
    case = "--loads", meters, "--forecast", "mean", "--terms", terms, "--mismatch-cost", 1, *more
    free_kw, bound_kw = (replay(*case, *option)[2] for option in ([], ["--no-export"]))
    most_kw = np.maximum(loads_kw[-len(free_kw) :], 0) + 1e-9
    assert (free_kw > most_kw).any()
    assert not (bound_kw > most_kw).any()


def test_no_export_needs_loads(tmp_path, cli):
    options = "--operate", "--no-export", "--in-process", "--out", tmp_path / "run"
    assert (
        "needs the loads"
        in cli("simulate", write_case(small_case(), tmp_path), *options, code=2).stderr
    )


def test_commands_and_callbacks_trade_in_one_fleet(site, tmp_path, cli, start):
    running = [site.customer(i, "--out", i) for i in site.case.costs]
    for process in (site.lse(), *running):
        ended(process)
    (tmp_path / "feed.csv").write_text("time,renewable,c0,c1,c2\n2024-02-01T00:00,0,1,1,1\n")
    (tmp_path / "dear.csv").write_text("time,cost\n2024-01-01,0.5\n")
    options = "--state", site.state, "--feed", "feed.csv", "--deadline", HUNG_S
    start("operate", *options, "--trade", "--join-timeout", HUNG_S)
    told = {}
    command = site.customer("c0", "--operate", "--trade", "--out", "c0", "--slot-costs", "dear.csv")

    class FinishedError(Exception):
        """Ends a customer, which would otherwise wait for another feed."""

    def trade(i, **given):
        def deliver(point):
            told[i] = point
            raise FinishedError

        with pytest.raises(FinishedError):
            operate(site.file(i), tmp_path / i, deliver, trade=True, wait_s=HUNG_S, **given)

    with ThreadPoolExecutor() as pool:
        by_slot_cost = pool.submit(trade, "c1", cost=PowerCost(9), slot_cost=lambda i, time: 0.25)
        by_offer = pool.submit(trade, "c2", offer=lambda i, time: SlotOffer(1e-6, cut_kw=0.01))
        by_slot_cost.result(), by_offer.result()
    point = json.loads(command.stdout.readline())
    assert point["price"] > 0
    assert [
        point["set_point_kw"],
        told["c1"].set_point_kw,
        told["c2"].set_point_kw,
    ] == pytest.approx([point["price"], 2 * point["price"], 0.01])


@pytest.mark.parametrize(
    ("given", "reason"),
    [({"trade": True}, "needs a cost"), ({"slot_cost": max, "offer": max}, "not both")],
)
def test_python_says_what_trading_needs(given, reason):
    with pytest.raises(InputError, match=reason):
        operate("invite.toml", "contract", print, **given)
