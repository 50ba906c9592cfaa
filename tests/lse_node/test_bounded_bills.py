"""What a report, a skip or a dead device can do to a bill, and to the neighbours."""

import json
from dataclasses import replace

import numpy as np
import pytest

from customer_node.operation.offers import SlotOffer
from launch.api import settle
from protocol import messages as m
from protocol.families import CURVE, LINEAR
from tests.support.market import Market
from tests.support.programme import HEADER, IDS, at, row


def reporting(kw):
    def edit(message):
        return replace(message, delivered_kw=(kw,)) if isinstance(message, m.Delivery) else message

    return edit


@pytest.mark.parametrize(("reported_kw", "as_if_share"), [(-20.0, 0), (49.0, 1)])
def test_a_false_report_moves_a_trader_no_further_than_its_order_could(
    tmp_path, reported_kw, as_if_share, caplog
):
    def market(name, share):
        rig = Market(tmp_path / name, LINEAR, [8] * 4, bounded=True)
        return rig.join("a", trade=False, share=share).join("b", "c")

    lying, honest = market("lying", 1), market("honest", as_if_share).run()
    assert "far outside" not in caplog.text
    lying.tamper = lambda key, message: reporting(reported_kw)(message) if key == "a" else message
    bills = lying.run().statements()
    assert bills["b"]["net_due"] == pytest.approx(honest.statements()["b"]["net_due"])
    assert lying.responses().delivered_kw[:, 0].tolist() == [reported_kw] * 4
    assert [bills[i]["beyond_order"] for i in "abc"] == [4, 0, 0]
    assert caplog.text.count("The reports of 'a' were far outside 3 orders") == 1


def test_a_wild_report_costs_a_trader_no_more_than_delivering_nothing(tmp_path):
    def traded(reported_kw):
        rig = Market(tmp_path / str(reported_kw), LINEAR, [8], bounded=True).join("a", "b")
        rig.tamper = lambda key, message: reporting(reported_kw)(message) if key == "c" else message
        return rig.join("c", offer=SlotOffer(0.05)).run().statements()["c"]["traded"]

    assert traded(-20.0) == traded(0.0) < 0


def test_a_metered_feed_gets_back_no_more_than_was_ordered(agreed):
    agreed.homes["c0"].edit = reporting(49.0)
    agreed.operate([HEADER, *(row(0, at(n)) for n in range(4))], "--metered")
    mismatches_kw = agreed.column("SELECT mismatch_kw FROM slots ORDER BY slot")
    (ordered_kw,) = agreed.column("SELECT sum(ordered_kw) FROM responses WHERE slot = 1")
    assert mismatches_kw[1] == pytest.approx(mismatches_kw[0] + ordered_kw)
    agreed.settle()
    assert "The reports of 'c0' are often far outside their orders" in agreed.log


@pytest.mark.parametrize("family", [LINEAR, CURVE])
@pytest.mark.parametrize("bounded", [False, True])
def test_a_trader_whose_battery_dies_owes_nothing_under_the_new_rules(tmp_path, family, bounded):
    dead = SlotOffer(cut_kw=0, raise_kw=0)
    rig = Market(tmp_path, family, [20, -20] * 2, bounded=bounded).join("a", "b")
    bill = rig.join("c", offer=dead).run().statements()["c"]
    owed = -(bill["payment_due"] + bill["traded"])
    assert owed > 1
    assert bill["waived"] == pytest.approx(owed * bounded)
    assert bill["net_due"] == pytest.approx(0 if bounded else -owed)


@pytest.mark.parametrize(("bounded", "paid_slots"), [(False, 20), (True, 19)])
def test_a_curve_is_not_paid_for_a_slot_that_it_skips(tmp_path, bounded, paid_slots):
    def skip(key, message):
        if key != "c" or getattr(message, "slot", 0) != 3:
            return message
        if isinstance(message, m.Availability):
            return replace(message, skipped=("c",))
        return reporting(0.0)(message)

    rig = Market(tmp_path, CURVE, [8] * 20, trade=False, bounded=bounded, commitment=0.9)
    rig.tamper = skip
    bills = rig.join("a", "b", "c", trade=False).run().statements()
    assert bills["b"]["traded"] > 0
    assert bills["c"]["net_due"] == pytest.approx(paid_slots * 4 * 1 / 4)


def test_the_grace_does_not_pay_a_curve_for_its_silence(tmp_path):
    rig = Market(tmp_path, CURVE, [8] * 40, trade=False, bounded=True)
    rig.tamper = lambda key, message: (
        None if key == "c" and getattr(message, "slot", 0) == 40 else message
    )
    bill = rig.join("a", "b", "c", trade=False).run().statements()["c"]
    assert bill["performance"] == pytest.approx(39 / 40)
    assert bill["net_due"] == pytest.approx(39 * 4 * 1 / 4)


def test_the_total_payable_is_the_sum_of_the_rows(tmp_path, cli):
    rates = np.full(3, 4 * 0.336)
    Market(tmp_path, LINEAR, [8], rates_per_hour=rates).join("a", "b", "c", trade=False).run()
    data = json.loads(cli("settle", tmp_path, "--json").stdout)
    assert [each["payable"] for each in data["statements"]] == [0.34] * len(IDS)
    assert data["net_due"] == pytest.approx(1.008)
    assert data["payable"] == 1.02
    assert "$1.02 is due" in cli("settle", tmp_path).stdout


@pytest.mark.parametrize(("each", "said"), [(0.004, "$0.01 was due"), (0.01, None), (0.0, None)])
def test_a_small_bill_says_so_if_rounding_took_it_away(tmp_path, cli, each, said):
    rates = np.full(3, 4 * each)
    Market(tmp_path, LINEAR, [8], rates_per_hour=rates).join("a", "b", "c", trade=False).run()
    warned = cli("settle", tmp_path).stderr
    assert said in warned if said else "rounded" not in warned


def test_a_bill_says_when_rounding_its_rows_has_changed_it_much(tmp_path, cli, monkeypatch):
    Market(tmp_path, LINEAR, [8] * 4).join("a", "b", "c", trade=False).run()
    assert "rounded" not in cli("settle", tmp_path).stderr
    monkeypatch.setattr("lse_node.service.settle.payable", lambda due: 0.0)
    assert "$7.00 was due. Bill a longer span" in cli("settle", tmp_path).stderr
    with pytest.warns(UserWarning, match="7.00 was due"):
        settle(tmp_path)


def test_a_debt_under_the_old_rules_is_not_put_down_to_rounding(tmp_path, cli):
    rig = Market(tmp_path, LINEAR, [8], rates_per_hour=np.full(3, -4.0), bounded=False)
    rig.join("a", "b", "c", trade=False).run()
    data = json.loads((done := cli("settle", tmp_path, "--json")).stdout)
    assert data["payable"] == data["net_due"] == -3
    assert "rounded" not in done.stderr
