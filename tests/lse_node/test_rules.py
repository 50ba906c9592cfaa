import json
import re
import shlex
import sys
from dataclasses import replace
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

from launch import example, simulate, solve_centrally
from lse_node import BidModel, LseProblem, PriceRule, Proposal
from lse_node.negotiation.rules.auto import Auto
from lse_node.problem.boxed import clear_at, term_bounds
from lse_node.records.outcome import Settings
from lse_node.service.job import Job
from protocol import InputError
from tests.support.fleets import negotiated, random_case, table
from tests.support.running import ended

GUIDE = Path(__file__).parents[2] / "docs/guides/convergence.md"


def quadratic_rounds(case, method, count, **settings):
    """Each round's prices, the LSE's choice and the bids, in the contract's units."""
    job = Job(case.history, case.program, method, Settings(**settings))
    talks = job.family.bargaining(job.history, job.program, method, job.settings)
    basis, weights = talks.problem.basis, np.array([[c.cost] for c in case.ordered_costs])
    talks.open()
    for _ in range(count):
        prices = talks.quote.prices
        bids = basis.terms(basis.coordinate_prices(prices) / (2 * weights))
        talks.take_bids(bids, None, np.ones(len(bids), bool))
        yield prices, talks.choice, bids


def test_printed_is_15_and_16_from_zero():
    expected = np.zeros((4, 3))
    rounds = quadratic_rounds(example(4, 100), "printed", 8, step=0.3)
    for k, (prices, choice, bids) in enumerate(rounds, 1):
        assert prices == pytest.approx(expected, abs=1e-12)
        expected = prices + 0.3 / k / np.linalg.norm(choice - bids) * (choice - bids)


def test_the_step_scales_the_first_move_of_subgradient():
    small, large = (
        list(quadratic_rounds(example(4, 100), "subgradient", 3, step=step))[-1][0]
        for step in (0.01, 0.03)
    )
    assert large == pytest.approx(3 * small, rel=0.05, abs=1e-3)
    assert np.abs(small).max() > 0.01


@pytest.mark.parametrize("seed", range(6))
def test_the_boxed_choice_solves_14_and_its_bound_is_tight(seed):
    case = random_case(
        seed, customers=4, uncertainty="observed", terms=("full", "global")[seed % 2]
    )
    problem, past, program = LseProblem(case.history, case.program), case.history, case.program
    basis, bounds, present = problem.basis, term_bounds(problem), np.arange(4) != seed
    size = problem.stiffness * problem.planning.typical_kw
    prices = basis.prices(np.random.default_rng(seed).normal(0.2, 0.1, (4, 3)) * size)
    found = clear_at(problem, basis.coordinate_prices(prices), np.zeros((4, 3)), present)

    z, unit = cp.Variable((4, 3)), problem.planning.typical_kw
    terms = cp.multiply(z, bounds * present[:, None])
    shared = cp.sum(terms[:, 0]) * past.mismatch_kw + cp.sum(terms[:, 2])
    left = (past.mismatch_kw - shared - past.errors_kw @ terms[:, 1]) / unit
    peak = cp.norm_inf(left)
    outlay = (
        program.mismatch_cost * unit**2 * cp.sum_squares(left) / len(past.times)
        + (
            program.capacity_price * unit * peak
            + program.capacity_price_quadratic * unit**2 * peak**2
        )
        / 730
        + cp.sum(cp.multiply(prices, terms))
    ) / (size * unit)
    least = cp.Problem(cp.Minimize(outlay), [cp.abs(z) <= 1]).solve(cp.CLARABEL)

    choice = basis.terms(found.choice)
    own = problem.cost(problem.planning.pooled_leftover(found.choice))[1] + (prices * choice).sum()
    bound = replace(found, floor_per_hour=-np.inf).bound_per_hour(0 * choice)
    assert own / (size * unit) == pytest.approx(least, abs=1e-3)
    assert least - 1e-3 <= bound / (size * unit) <= least + 1e-6


class Fixed(PriceRule):
    def __init__(self, prices):
        self.prices = prices

    def open(self, market):
        return Proposal(prices=market.basis.coordinate_prices(self.prices))

    def propose(self, market, last):
        return self.open(market)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("error", [0, 1e-3, 0.3])
def test_prices_set_outright_go_out_and_are_certified(seed, error):
    case = random_case(seed, customers=4)
    best = negotiated(case)
    prices = table(best, "pi", "lambda", "mu")
    prices[:, 0] *= 1 + error * np.arange(4)
    data = negotiated(case, Fixed(prices), max_rounds=2)
    assert table(data, "pi", "lambda", "mu") == pytest.approx(prices, rel=1e-9)
    assert data["social_cost"] - data["gap"] <= best["social_cost"] * (1 + 1e-9)
    assert (data["status"] == "converged") == (error == 0)


def test_printed_says_truly_how_far_it_is():
    case = example(4, 100)
    result = simulate(case, method="printed", max_rounds=20, in_process=True, compare=False)
    assert result.status == "max_rounds"
    assert 0 < result.social_cost - solve_centrally(case).social_cost <= result.gap


def test_diverging_prices_stall_the_run_and_blame_no_customer(caplog):
    class Wild(PriceRule):
        def propose(self, market, last):
            return Proposal(prices=1e3 * last.prices)

    data = negotiated(example(3, 50), Wild)
    assert (data["status"], data["absent"]) == ("stalled", [])
    assert "Wild cannot go on" in caplog.text


def test_an_instance_is_not_changed_by_its_runs():
    rule, case = Auto(), random_case(1, customers=3)
    first, second = (negotiated(case, rule) for _ in range(2))
    assert vars(rule) == vars(Auto())
    assert first["contracts"] == second["contracts"] == negotiated(case)["contracts"]
    assert first["method"] == "Auto"


def test_a_rule_cannot_spoil_the_negotiation_by_changing_its_tables():
    class Careless(Auto):
        def propose(self, market, last):
            last.present[:] = False
            return super().propose(market, last)

    assert negotiated(random_case(1, customers=3), Careless)["status"] == "converged"


@pytest.mark.parametrize(
    ("propose", "message"),
    [
        (lambda last: {}["x"], r"raised KeyError\('x'\) after round 1 \(test_rules.py, line \d+\)"),
        (lambda last: sys.exit(), r"raised SystemExit\(\) after round 1"),
        (lambda last: None, "returned None after round 1"),
        (lambda last: last.prices, "returned a ndarray"),
        (lambda last: Proposal(), "exactly one of"),
        (lambda last: Proposal(last.prices), "exactly one of"),
        (lambda last: Proposal(prices=last.prices[:2]), r"unusable prices.*\(4, 3\)"),
        (lambda last: Proposal(prices=last.prices[0]), r"unusable prices.*\(4, 3\)"),
        (lambda last: Proposal(prices=1.0), "unusable prices"),
        (lambda last: Proposal(prices="high"), "unusable prices"),
        (lambda last: Proposal(prices=last.prices + np.nan), "NaN or infinity in its prices"),
        (lambda last: Proposal(BidModel(last.prices, last.bids, np.ones(4))), "unusable slopes"),
        (lambda last: Proposal(prices=last.prices, penalty=-np.eye(3)), "a negative penalty"),
    ],
)
def test_a_faulty_rule_is_named(propose, message):
    class Faulty(PriceRule):
        def propose(self, market, last):
            return propose(last)

    with pytest.raises(InputError, match=f"The price rule Faulty.*{message}"):
        negotiated(example(4, 50), Faulty)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--method admm --step 1", "admm has no step"),
        ("--step 1", "auto has no step"),
        ("--terms curve --step 1", "A step is for linear terms"),
        ("--method print", "Did you mean 'printed'"),
        ("--method nowhere:Rule", "Cannot load nowhere:Rule"),
        ("--method math:", "names no price rule"),
        ("--method math:pi", "math:pi is no price rule"),
        ("--method math:sqrt", "called with no arguments"),
    ],
)
def test_a_wrong_method_or_step_is_refused(cli, options, message):
    done = cli("simulate", "--customers=2", "--slots=40", "--in-process", *options.split(), code=2)
    assert message in done.stderr


RULE_THAT_FAILS_ONCE = """
import pathlib
from lse_node.negotiation.rules.admm import Admm

class Mine(Admm):
    def propose(self, market, last):
        if last.number == 1 and not pathlib.Path("mended").exists():
            raise RuntimeError("a slip")
        return super().propose(market, last)
"""


def test_the_lse_resumes_with_a_rule_that_has_been_mended(site):
    (site.folder / "mine.py").write_text(RULE_THAT_FAILS_ONCE)
    customers = [site.customer("c0"), *site.others()]
    failed = site.lse("--method", "mine:Mine")
    _, errors = failed.communicate(timeout=60)
    assert "mine:Mine raised RuntimeError('a slip') after round 1 (mine.py, line 8)" in errors
    assert "Traceback" not in errors
    (site.folder / "mended").touch()
    data = json.loads(site.lse("--method", "mine:Mine").communicate(timeout=60)[0])
    assert (data["status"], data["method"]) == ("converged", "mine:Mine")
    assert table(data) == pytest.approx(table(negotiated(site.case, "admm")), abs=1e-6)
    for customer in customers:
        ended(customer)


def test_the_guide_leads_from_a_rule_to_a_plot(tmp_path, cli, start, monkeypatch):
    page = GUIDE.read_text("utf-8")
    rules, [commands] = (
        re.findall(rf"^```{language}\n(.*?)^```", page, re.M | re.S)
        for language in ("python", "sh")
    )
    (tmp_path / "my_rules.py").write_text("\n".join(rules), "utf-8")
    small = "--customers", 2, "--slots", 40
    run, race = ([*shlex.split(line)[1:], *small] for line in commands.splitlines())
    data = json.loads(start(*run, "--json").communicate(timeout=60)[0])
    assert (data["status"], data["method"]) == ("converged", "my_rules:Secant")

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    for limit in ("MOST_ROUNDS", "MOST_QUADRATIC_ROUNDS"):
        monkeypatch.setattr(f"launch.bench.race.{limit}", 4)
    assert "my_rules:Secant" in cli(*race).stdout
    assert "my_rules:Secant" in (tmp_path / "race/report.html").read_text("utf-8")
    assert list((tmp_path / "race").glob("*.png"))


def test_a_race_outlives_a_rule_that_raises_and_gives_it_the_step(tmp_path, cli, monkeypatch):
    (tmp_path / "slips.py").write_text(
        "import flexpact\n"
        "class Slip(flexpact.PriceRule):\n"
        "    zeta = 1\n"
        "    def open(self, market): raise RuntimeError(self.zeta)\n"
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.setattr("launch.bench.race.MOST_QUADRATIC_ROUNDS", 4)
    monkeypatch.setattr("launch.bench.figure5.ROUNDS", 2)
    race = "bench", "convergence", "--customers", 2, "--slots", 40, "--json"
    data = json.loads(cli(*race, "--method", "slips:Slip", "--step", 0.25).stdout)
    assert sum("RuntimeError(0.25)" in warning for warning in data["warnings"]) == 1
    assert {row["method"] for row in data["rows"] if row["failure"]} == {"slips:Slip"}
    assert all(row["reached"] for row in data["rows"] if row["method"] == "auto")
    with pytest.raises(InputError, match=r"slips has no 'Slap'.*Slip"):
        negotiated(example(2, 40), "slips:Slap")
