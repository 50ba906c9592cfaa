"""Trading in the slot, on a fleet small enough to clear by hand."""

import random
from dataclasses import replace

import numpy as np
import pytest

from customer_node import FunctionCost, SlotOffer
from lse_node.dispatch.trading import TradingLadder
from lse_node.wire.timeouts import DispatchTimeouts
from protocol import messages as m
from protocol.errors import InputError
from protocol.families import CURVE, LINEAR
from tests.support.dispatch import IDS
from tests.support.market import SLOPES, FirstRelease, Market

PATIENT = DispatchTimeouts(500, 500)
DEAR = SlotOffer(0.5)
"""For c, four times its usual cost."""


@pytest.fixture(params=[LINEAR, CURVE])
def family(request):
    return request.param


def test_at_the_usual_costs_there_is_nothing_to_trade(family, tmp_path):
    done = Market(tmp_path, family, [8, -16, 0]).join(*IDS).run().responses()
    assert done.price[:, 0] == pytest.approx([1, -2, 0])
    assert done.delivered_kw == pytest.approx(done.asked_kw)


@pytest.mark.parametrize(
    ("joining", "price"),
    [
        ({"offer": DEAR}, 1.6),
        ({"offer": SlotOffer(4), "cost": FunctionCost(lambda x: x**2 / 8)}, 1.6),
    ],
)
def test_a_dear_trader_buys_from_the_others(family, joining, price, tmp_path):
    rig = Market(tmp_path, family, [8]).join("a", "b").join("c", **joining).run()
    assert rig.responses().delivered_kw[0] == pytest.approx([price, 2 * price, price], rel=1e-4)
    assert [point.price for point in rig.told] == pytest.approx([price] * 3, rel=1e-4)
    traded = [row["traded"] for row in rig.statements().values()]
    assert traded == pytest.approx(price * np.array([0.6, 1.2, -2.4]) / 4, rel=1e-4)


@pytest.mark.parametrize(
    ("family", "kind", "expected_kw"),
    [(LINEAR, FirstRelease, [1, 2, 2.5]), (CURVE, None, [1.6, 3.2, 1.6])],
)
def test_others_keep_to_their_contracts_in_a_mixed_fleet(family, kind, expected_kw, tmp_path):
    rig = Market(tmp_path, family, [8, -8]).join("c", offer=DEAR)
    rig.join("a", trade=False, offer=SlotOffer(9))
    rig.join("b", trade=False, **{"kind": kind} if kind else {}).run()
    assert rig.responses().delivered_kw == pytest.approx(np.outer([1, -1], expected_kw))
    assert [row["performance"] for row in rig.statements().values()] == pytest.approx([1, 1, 1])


def test_a_trader_follows_its_contract_if_the_lse_does_not_trade(family, tmp_path):
    rig = Market(tmp_path, family, [8], trade=False).join(*IDS, offer=DEAR).run()
    assert rig.responses().delivered_kw[0] == pytest.approx(SLOPES)


@pytest.mark.parametrize("cost", [None, 0, -3])
def test_no_cost_or_one_of_zero_or_less_leaves_the_usual_one(family, cost, tmp_path):
    rig = Market(tmp_path, family, [8]).join("a", "b").join("c", offer=SlotOffer(cost)).run()
    assert rig.responses().delivered_kw[0] == pytest.approx(SLOPES)


@pytest.mark.parametrize("cost", [1e-300, 1e-9, 1e9, 1e308])
@pytest.mark.parametrize("kw", [0, 2, np.inf])
def test_any_cost_makes_a_valid_offer(cost, kw, tmp_path):
    rig = Market(tmp_path, LINEAR, [8, -8]).join("a", "b")
    done = rig.join("c", offer=SlotOffer(cost, kw, kw)).run().responses()
    assert rig.refusals == []
    assert rig.alarms() == []
    assert done.delivered_kw == pytest.approx(done.ordered_kw)


def test_an_offer_is_cut_off_at_what_can_be_done(family, tmp_path):
    rig = Market(tmp_path, family, [8, -8]).join("a", "b")
    done = rig.join("c", offer=SlotOffer(cut_kw=1, raise_kw=0)).run().responses()
    assert done.delivered_kw == pytest.approx(np.array([[1.75, 3.5, 1], [-2, -4, 0]]))
    assert done.ordered_kw == pytest.approx(done.delivered_kw)


def test_when_offers_run_out_a_position_is_not_left_for_free(family, tmp_path):
    rig = Market(tmp_path, family, [8, -8, 1e5]).join(*IDS, offer=SlotOffer(None, 0, 0)).run()
    cap = rig.portfolio.price_cap
    assert rig.responses().price[:, 0] == pytest.approx([8, -8, cap])
    assert rig.alarms() == [1, 2, 3]


COVERING = pytest.mark.parametrize(
    ("family", "trade"), [(LINEAR, True), (CURVE, True), (CURVE, False)]
)


@COVERING
def test_skips_are_covered_in_the_same_slot(family, trade, tmp_path):
    chance = random.Random(0)
    rig = Market(tmp_path, family, [16] * 40, trade, commitment=0.7).join("a", "b")
    done = rig.join("c", offer=lambda time: SlotOffer(chance.uniform(0.1, 0.2))).run().responses()
    skipped = done.skipped[:, 2]
    assert 5 <= skipped.sum() <= 12
    assert rig.alarms() == []
    assert done.delivered_kw[skipped] == pytest.approx(
        np.tile([13 / 3, 26 / 3, 0], (skipped.sum(), 1))
    )
    row = rig.statements()["c"]
    assert row["performance"] == pytest.approx(1)
    assert row["deduction"] == pytest.approx(0)


@COVERING
def test_silence_is_covered_in_the_same_slot(family, trade, tmp_path):
    rig = Market(tmp_path, family, [8] * 4, trade).join(*IDS).run(until_slot=1)
    del rig.customers["c"]
    done = rig.run().responses()
    assert done.delivered_kw[2:] == pytest.approx(np.array([[2, 4, np.nan]] * 2), nan_ok=True)


def test_a_trader_that_goes_quiet_after_its_offer_is_short_once(family, tmp_path):
    rig = Market(tmp_path, family, [8] * 6).join(*IDS, offer=SlotOffer(0.25))

    def tamper(key, message):
        if (key, type(message)) == ("c", m.Availability) and message.slot == 2:
            del rig.customers["c"]
        return message

    rig.tamper = tamper
    rig.run(until_slot=4).join("c", offer=SlotOffer(0.25))
    done = rig.run().responses()
    assert rig.alarms() == [2]
    assert done.silent[:, 2].tolist() == [0, 1, 1, 1, 1, 0]
    assert done.ordered_kw[:, 0] == pytest.approx([16 / 7] * 2 + [16 / 5] * 3 + [16 / 7])


@COVERING
def test_one_that_keeps_delivering_nothing_is_named_and_covered_for(
    family, trade, tmp_path, caplog
):
    rig = Market(tmp_path, family, [8] * 8, trade).join("a", "b").join("c", share=0)
    rig.run(until_slot=5).join("c")
    done, covered = rig.run().responses(), [2, 4, 4]
    assert done.ordered_kw == pytest.approx(np.array([SLOPES] * 3 + [covered] * 3 + [SLOPES] * 2))
    assert done.price[:, 2] == pytest.approx(1)
    assert rig.alarms() == [1, 2, 3]
    assert caplog.text.count("Next to nothing came from 'c'") == 1


@pytest.mark.parametrize("lost", [m.Order, m.Delivery])
@pytest.mark.parametrize("crashing", ["lse", "c"])
def test_a_crash_around_the_order_neither_doubles_nor_loses_a_slot(
    family, crashing, lost, tmp_path
):
    rig, dropped = Market(tmp_path, family, [8, -8], timeouts=PATIENT), []
    rig.join("a", "b").join("c", offer=DEAR)
    rig.tamper = lambda key, sent: dropped.append(sent) if isinstance(sent, lost) else sent
    while not dropped:
        rig.step()
    rig.tamper = lambda key, message: message
    rig.restart() if crashing == "lse" else rig.join("c", offer=DEAR)
    assert rig.run().responses().delivered_kw == pytest.approx(np.outer([1, -1], [1.6, 3.2, 1.6]))
    assert {(p.slot, round(p.set_point_kw, 6)) for p in rig.told if p.id == "c"} == {
        (1, 1.6),
        (2, -1.6),
    }
    assert len(rig.told) == 6 + ((crashing, lost) == ("c", m.Delivery))


def test_an_offer_is_void_once_its_maker_has_delivered_on_its_contract(tmp_path):
    rig = Market(tmp_path, LINEAR, [8], timeouts=PATIENT).join("a", "b").join("c", offer=DEAR)
    rig.tamper = lambda key, sent: None if (key, type(sent)) == ("a", m.Availability) else sent
    for _ in range(3):
        rig.step()
    rig.join("c", trade=False).step()
    rig.tamper = lambda key, message: message
    assert rig.run().responses().delivered_kw[0] == pytest.approx(SLOPES)


@pytest.mark.parametrize("seed", range(12))
def test_any_message_may_be_lost_late_or_repeated(family, seed, tmp_path):
    chance = random.Random(seed)
    mismatch_kw = np.random.default_rng(seed).uniform(-12, 12, 12)
    rig = Market(tmp_path, family, mismatch_kw, timeouts=PATIENT)
    rig.join("a", "b").join("c", offer=DEAR)
    rig.network.delays = lambda *_: [
        chance.expovariate(0.5) if chance.random() < 0.15 else 0
        for _ in range(chance.choice([0, 1, 1, 1, 1, 2]))
    ]
    while not rig.lse.done:
        rig.step()
        assert rig.now_s < 5000
        if chance.random() < 0.02:
            rig.restart()
    assert rig.responses().delivered_kw == pytest.approx(np.outer(mismatch_kw, [0.2, 0.4, 0.2]))
    assert len({(point.slot, point.id, point.set_point_kw) for point in rig.told}) == 12 * 3


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda a: {"offers": a.offers * [1, -1, 1, -1]}, "falls"),
        (lambda a: {"offers": a.offers * [1.001, 1, 1.001, 1]}, "not on the ladder"),
        (lambda a: {"offers": a.offers * [1, 1e6, 1, 1e6]}, "beyond the kW"),
        (lambda a: {"offers": a.offers * [1, 0, 1, 1]}, "not zero"),
        (lambda a: {"offers": a.offers[:, :3]}, "not a list of points"),
        (lambda a: {"offers": np.zeros((1, 2000))}, "more points"),
        (lambda a: {"trading": ("a",)}, "not asked for"),
        (lambda a: {"trading": ("c", "c"), "offers": a.offers[[0, 0]]}, "two offers"),
        (lambda a: {"skipped": ("a",)}, "not its own"),
    ],
)
def test_a_bad_offer_is_refused_and_covered(family, spoil, reason, tmp_path):
    rig = Market(tmp_path, family, [8]).join(*IDS)

    def tamper(key, message):
        if (key, type(message)) != ("c", m.Availability):
            return message
        ladder = TradingLadder.of(rig.portfolio).rung_prices
        good = replace(message, offers=np.array([[ladder[0], -5, ladder[-1], 5]]))
        return replace(good, **spoil(good))

    rig.tamper = tamper
    assert rig.run().responses().delivered_kw[0] == pytest.approx([2, 4, np.nan], nan_ok=True)
    assert reason in rig.refusals[0]


@pytest.mark.parametrize(
    "given",
    [{"cost": np.nan}, {"cost": "1"}, {"cut_kw": -1}, {"raise_kw": np.nan}, {"cut_kw": None}],
)
def test_an_offer_that_means_nothing_is_explained(given):
    with pytest.raises(InputError, match="An offer's"):
        SlotOffer(**given)


def test_a_late_trader_that_restarts_without_trading_is_waited_for(tmp_path):
    rig = Market(tmp_path, LINEAR, [8], timeouts=DispatchTimeouts(8, 500)).join(*IDS)
    withheld = {("c", m.Availability), ("a", m.Delivery)}
    rig.tamper = lambda key, sent: None if (key, type(sent)) in withheld else sent
    while not rig.told:
        rig.step()
    withheld = set()
    rig.network.delays = lambda key, sent: [2.5 * ((key, type(sent)) == ("c", m.Delivery))]
    rig.join("c", trade=False)
    assert rig.run().responses().delivered_kw[0, 2] == pytest.approx(SLOPES[2])
