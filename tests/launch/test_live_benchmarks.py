"""The fault schedules pass, and each of their checks fails when a node is sabotaged."""

import math
from dataclasses import replace

import pytest

from customer_node.operation.corrections import Corrections
from customer_node.operation.levels import StoreLevels
from customer_node.operation.responder import Responder
from customer_node.operation.set_points import Devices, OpenOrder
from launch.bench.live import invariants as checks
from launch.bench.live import money, scenario
from launch.bench.live.faults import faults, play
from launch.bench.live.invariants import LedgerRows, Observations
from launch.bench.live.process import ResourceUse
from launch.bench.live.scenario import STORE_KWH, Scenario
from launch.bench.live.soak import leaks
from lse_node.dispatch import open_slot, settlement
from lse_node.dispatch.account import net_due
from lse_node.dispatch.attendance import Attendance
from lse_node.dispatch.dispatcher import Dispatcher
from lse_node.dispatch.open_slot import OpenSlot
from lse_node.feed.repeats import Repeats
from lse_node.state.ledger import Ledger
from protocol import messages as m

ONCE_FAILING = {
    "a hello from before a renewal is refused": 9,
    "a home leaves its aggregator in mid-negotiation": 24,
    "a briefing comes again after its negotiation": 44,
    "a delivery for a missed slot comes in the next": 92,
    "a correction comes just after a renewal": 2,
    "an order that was cut short is signalled again": 180,
    "a correction is for a home that has just left": 827,
    "a clock is set forward while its customer is dead": 1377,
    "a renewal changes only the plan for a store": 7740,
    "a customer is killed as it releases early": 6217,
    "or as it releases one home of two": 5787,
    "a correction comes while the LSE's clock is in doubt": 5485,
    "a correction for a home that has left comes to a new LSE": 8022,
    "an old hello arrives after a renewal with fewer homes": 8708,
}


def test_schedules_break_no_invariant_and_hold_every_kind_of_fault():
    findings = faults(range(300), lambda text: None)
    counts = {row["what"]: row["value"] for row in findings.rows}
    assert list(findings.warnings) == []
    assert {what for what, n in counts.items() if not n} == {
        *checks.CHECKS,
        *money.MONEY_CHECKS,
        checks.STRANDED,
    }
    assert counts["deliveries recorded"] > 10 * counts["deliveries made and not recorded"]


@pytest.mark.parametrize("seed", ONCE_FAILING.values(), ids=list(ONCE_FAILING))
def test_a_seed_always_gives_the_same_safe_schedule(seed):
    events, violations = play(seed)
    assert violations == []
    assert play(seed)[0] == events


def forgetful_ledger(patch):
    record = Ledger.record
    patch(Repeats, "is_repeat", lambda self, row: False)
    patch(Ledger, "miss", lambda self, row: None)
    patch(
        Ledger,
        "record",
        lambda self, row, slot, done: record(self, row, replace(slot, start_s=slot.slot), done),
    )


def lse_without_a_clock(patch):
    patch(Dispatcher, "_left_s", lambda self, row: math.inf)


def customer_without_a_clock(patch):
    patch(Responder, "_end_s", lambda self, signal: math.inf)


def no_release_at_the_end(patch):
    patch(Devices, "tick", lambda self: math.inf)


def no_memory_of_set_points(patch):
    init = Devices.__init__
    patch(Devices, "__init__", lambda self, do, keep, _, *t: init(self, do, keep, OpenOrder(), *t))


def orders_recorded_as_deliveries(patch):
    follow = Devices.follow

    def as_ordered(self, points, end_s):
        follow(self, points, end_s)
        return [point.set_point_kw for point in points]

    patch(Devices, "follow", as_ordered)


def orders_at_another_price(patch):
    follow = Responder.follow

    def doubled(self, order):
        return follow(self, replace(order, prices=tuple(2 * price for price in order.prices)))

    patch(Responder, "follow", doubled)


def revocation_ignored(patch):
    patch(Attendance, "enrolled", property(lambda self: self._portfolio.period.signed))


def no_memory_of_levels(patch):
    init = StoreLevels.__init__
    patch(StoreLevels, "__init__", lambda self, *_: init(self))


def levels_always_at_rest(patch):
    patch(Scenario, "_reading_kwh", lambda self, i, time: STORE_KWH / 2)


def no_price_cap(patch):
    patch(scenario, "PRICE_CAP", 1e9)


def nothing_waived(patch):
    patch(settlement, "net_due", lambda columns: net_due(columns) - columns["waived"])


def no_corrections(patch):
    patch(Corrections, "stopped", lambda *_: None)


def corrections_ignored(patch):
    patch(Ledger, "correct", lambda *_: None)


def every_order_counted_whole(patch):
    patch(OpenSlot, "_share_left", lambda self: 1.0)
    patch(open_slot, "WHOLE_WITHIN", 1.0)


def no_release_on_a_pause(patch):
    patch(Devices, "release_ids", lambda *_: None)


def pauses_ignored_by_the_lse(patch):
    patch(OpenSlot, "_pause", lambda *_: None)


def deliveries_refused(patch):
    patch(OpenSlot, "take", lambda *_: m.Refusal("malformed", "for no reason"))


def deliveries_ignored(patch):
    patch(OpenSlot, "wants", lambda *_: False)


@pytest.mark.parametrize(
    ("sabotage", "check"),
    [
        (forgetful_ledger, checks.BILLED_TWICE),
        (lse_without_a_clock, checks.MISSED_BILLED),
        (customer_without_a_clock, checks.EXPIRED),
        (no_release_at_the_end, checks.UNRELEASED),
        (no_memory_of_set_points, checks.UNRELEASED),
        (orders_recorded_as_deliveries, checks.MISRECORDED),
        (orders_at_another_price, checks.MISORDERED),
        (revocation_ignored, checks.REVOKED_PAID),
        (no_memory_of_levels, checks.OVERDRAWN),
        (levels_always_at_rest, checks.OVERDRAWN),
        (no_price_cap, money.OVERPRICED),
        (nothing_waived, money.WORSE_OFF),
        (no_corrections, money.UNRUN),
        (corrections_ignored, money.UNRUN),
        (every_order_counted_whole, money.UNRUN),
        (no_release_on_a_pause, checks.PAUSED_ORDERED),
        (pauses_ignored_by_the_lse, checks.PAUSED_BILLED),
        (deliveries_refused, checks.CRASHED),
        (deliveries_ignored, checks.STRANDED),
    ],
)
def test_a_sabotaged_node_is_found_out(sabotage, check, monkeypatch):
    sabotage(monkeypatch.setattr)
    assert any(found.check == check for seed in range(1000) for found in play(seed)[1])


@pytest.mark.parametrize(
    ("away", "released_s", "late"),
    [([], 1.4, False), ([], 1.6, True), ([(0.5, 9)], 9.4, False), ([(2, 9)], 9.4, True)],
)
def test_only_a_process_that_was_away_may_release_late(away, released_s, late):
    observed, point = Observations(1, 0.5), {"id": "a", "time": "1970-01-01T00:00:00+00:00"}
    observed.away["a"] = away
    observed.told(point | {"set_point_kw": 2.0, "released": False}, 0.1)
    observed.told(point | {"set_point_kw": 0.0, "released": True}, released_s)
    found = observed.violations(LedgerRows([], [], []), 20)
    assert [one.check for one in found] == [checks.UNRELEASED] * late


def test_growth_is_a_leak_and_warming_up_is_not():
    warming = ResourceUse([9] * 200, [min(50, 30 + n) for n in range(200)])
    leaking = ResourceUse([9 + n // 20 for n in range(200)], [50 + n / 20 for n in range(200)])
    assert leaks({"a": warming}) == []
    assert len(leaks({"a": leaking})) == 2
