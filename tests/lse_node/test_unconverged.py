"""A renegotiation that has not converged leaves the contracts in force as they are."""

import pytest

from tests.lse_node.test_periods import as_first_release, kill_when, rates
from tests.support.programme import at, rows
from tests.support.running import ended, read_until, result_of

SHORT = "--renegotiate", "--max-rounds", 1


def held(programme):
    return {name: home.agreement for name, home in programme.homes.items()}


@pytest.mark.parametrize(
    ("terms", "first_release"), [("full", False), ("full", True), ("curve", False)]
)
def test_the_old_contracts_stay_on_both_sides(programme, terms, first_release):
    old = rates(programme.agree())
    before = held(programme)
    if first_release:
        programme.homes["c0"].edit = as_first_release
    programme.write_case(seed=4, terms=terms)
    data = programme.lse(*SHORT, code=3)
    assert (data["status"], data["withheld"]) == ("max_rounds", True)
    assert "--accept-unconverged" in programme.log
    assert "--max-rounds" in programme.log
    assert programme.operate(rows(0))["silent"] == 0
    assert programme.statements("rate") == pytest.approx(old)
    assert held(programme) == before
    assert not any(home.error for home in programme.homes.values())


@pytest.mark.parametrize(
    ("again", "code"), [(("--renegotiate",), 0), ((*SHORT, "--accept-unconverged"), 3)]
)
def test_it_can_be_run_again_into_the_same_folder(agreed, again, code):
    out, before = ("--out", agreed.folder / "out"), held(agreed)
    agreed.write_case(seed=4)
    for _ in range(2):
        agreed.lse(*SHORT, *out, code=3)
    agreed.operate(rows(0))
    data = agreed.lse(*again, *out, code=code)
    assert "withheld" not in data
    assert data["absent"] == data["unaccepted"] == []
    assert all(held(agreed)[name] is not before[name] for name in before)
    assert agreed.operate(rows(1))["silent"] == 0
    assert agreed.statements("rate", "--from", at(1)) == pytest.approx(rates(data))


def test_one_that_is_resumed_with_fewer_rounds_is_withheld_too(programme):
    old = programme.agree()
    kill_when(programme, lambda lse: lse._exchange == 2)
    assert programme.lse("--max-rounds", 1, code=3)["withheld"]
    assert programme.lse()["negotiation"] == old["negotiation"]


def test_a_first_negotiation_has_nothing_to_lose(programme):
    programme.invite()
    programme.join("c0", "c1", "c2")
    assert "withheld" not in programme.lse("--max-rounds", 1, code=3)
    assert programme.operate(rows(0))["silent"] == 0


def test_the_flag_goes_with_renegotiate(agreed):
    agreed.lse("--accept-unconverged", code=2)
    assert "goes with --renegotiate" in agreed.log


def test_a_customer_that_only_negotiates_is_told_and_waits_for_the_next_attempt(site):
    for process in [site.lse(), *site.others(), site.customer("c0")]:
        ended(process)
    customers = [site.customer("c0"), *site.others()]
    assert result_of(site.lse(*SHORT), code=3)["withheld"]
    read_until(customers[0].stderr, "did not converge")
    site.assert_optimal(result_of(site.lse("--renegotiate")))
    for process in customers:
        ended(process)
