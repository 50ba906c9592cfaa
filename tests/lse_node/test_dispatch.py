"""The I/O-free core of live operation, and the statements that come of it."""

import random
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from lse_node.dispatch.audit import Audit
from lse_node.dispatch.dispatcher import LULL_S
from lse_node.records.slots import Row
from lse_node.service.settle import settle
from lse_node.wire.timeouts import DispatchTimeouts
from protocol import messages as m
from protocol.errors import InputError, RunError
from tests.support.dispatch import (
    IDS,
    STEP_S,
    TERMS,
    DispatchRig,
    asked_kw,
    random_table,
)


def statements_in(folder):
    return {row["id"]: row for row in settle(folder)[0]["statements"]}


def test_a_statement_worked_by_hand(tmp_path):
    rig = DispatchRig(tmp_path, [[0, 10, 0, 0], [20, 0, 0, 0]]).join("a", "b")
    slots = rig.join("c", limit_kw=3).run().ledger.slots()
    assert rig.delivered_kw() == pytest.approx(np.array([[4.5, 1.75, 3], [-5.5, -4.25, -3]]))
    assert [slot.leftover_kw for slot in slots] == pytest.approx([0.75, -7.25])
    assert [slot.alarm for slot in slots] == [False, True]
    row = statements_in(tmp_path)["c"]
    assert row["hours"] == 0.5
    assert row["payment_due"] == 2
    assert row["skipped"] == 0
    assert not row["flagged"]
    assert row["asked_kwh"] == pytest.approx(3)
    assert row["delivered_kwh"] == pytest.approx(1.5)


def test_a_lost_customer_costs_one_deadline_and_is_served_again_when_it_returns(tmp_path):
    table = random_table(30)
    rig = DispatchRig(tmp_path, table).join(*IDS).run(until_slot=9)
    del rig.customers["b"]
    lost_at = rig.now_s
    rig.run(until_slot=19)
    assert rig.now_s - lost_at <= DispatchTimeouts.deadline_s + 10 * STEP_S
    rig.join("b").run()
    expected_kw = asked_kw(table)
    expected_kw[10:20, 1] = np.nan
    assert rig.delivered_kw() == pytest.approx(expected_kw, nan_ok=True)
    slot = rig.ledger.slots()[15]
    assert slot.leftover_kw == pytest.approx(slot.mismatch_kw - np.nansum(expected_kw[15]))
    row = statements_in(tmp_path)["b"]
    assert row["silent"] == 10
    assert row["skipped"] == 0
    assert row["over_allowance"]


@pytest.mark.parametrize("seed", range(30))
def test_losses_repeats_and_restarts_leave_each_slot_once(seed, tmp_path):
    chance, table, acted = random.Random(seed), random_table(25), []

    def deliver(point):
        acted.append((point.slot, point.id))
        return point.set_point_kw

    rig = DispatchRig(tmp_path, table, DispatchTimeouts(500, 500)).join(*IDS, deliver=deliver)
    rig.network.delays = lambda *_: [
        chance.uniform(0, STEP_S) for _ in range(chance.choice([0, 1, 1, 1, 1, 2]))
    ]
    while not rig.lse.done:
        rig.step()
        if chance.random() < 0.03:
            rig.restart()
    assert rig.delivered_kw() == pytest.approx(asked_kw(table))
    assert sorted(acted) == [(slot, i) for slot in range(1, 26) for i in IDS]


def test_it_starts_without_a_missing_customer_but_not_without_anyone(tmp_path):
    rig = DispatchRig(tmp_path / "some", random_table(3)).join("a").run()
    assert LULL_S <= rig.now_s <= LULL_S + 2
    assert [slot.silent for slot in rig.ledger.slots()] == [2, 2, 2]
    rig = DispatchRig(tmp_path / "none", random_table(3), DispatchTimeouts(join_s=2))
    with pytest.raises(RunError, match="No customer has joined in 2 s"):
        rig.run()
    assert rig.ledger.slots() == []


def test_an_absent_customer_is_refused_and_owed_nothing(tmp_path):
    rig = DispatchRig(tmp_path, random_table(4), signed=np.array([True, True, False]))
    assert rig.lse.receive("c", b"", m.Hello(1, terms=TERMS[2:]))[0][1].reason == "absent"
    assert [slot.silent for slot in rig.join(*IDS).run().ledger.slots()] == [0] * 4
    row = statements_in(tmp_path)["c"]
    assert row["hours"] == 0
    assert row["payment_due"] == 0
    assert row["silent"] == 0


def test_only_the_contract_in_force_is_let_in(tmp_path):
    rig = DispatchRig(tmp_path, random_table(4))
    assert rig.lse.receive("a", b"", m.Hello(1))[0][1].reason == "closed"
    with pytest.raises(RunError, match="not the one in force"):
        rig.join("a", terms=TERMS * 1.001).run()


@pytest.mark.parametrize(
    "change",
    [
        {"delivered_kw": ()},
        {"delivered_kw": (1e300,)},
        {"skipped": ("b",)},
        {"slot": 2},
        {"run": ""},
    ],
)
def test_a_bad_delivery_counts_as_silence_and_touches_nobody_else(change, tmp_path):
    table = random_table(1)
    rig = DispatchRig(tmp_path, table).join("b", "c")
    duty = rig.lse.receive("a", b"", m.Hello(1, terms=TERMS[:1]))[0][1]
    rig.step(), rig.step()
    rig.lse.receive("a", b"", replace(m.Delivery(duty.run, 1, (1.0,)), **change))
    expected_kw = asked_kw(table) * [np.nan, 1, 1]
    assert rig.run().delivered_kw() == pytest.approx(expected_kw, nan_ok=True)
    assert [row["skipped"] for row in statements_in(tmp_path).values()] == [0, 0, 0]


def test_a_callback_must_return_a_number(tmp_path):
    with pytest.raises(InputError, match="gave None as the kW delivered by 'a'"):
        DispatchRig(tmp_path, random_table(1)).join(*IDS, deliver=lambda point: None).run()


def test_the_audit_flags_the_customer_that_dodges_peaks_and_not_the_honest_skipper(tmp_path):
    table, chance = random_table(300), random.Random(0)
    peak_kw = np.quantile(np.abs(table[:, 1:].sum(axis=1) - table[:, 0]), 0.85)
    rig = DispatchRig(tmp_path, table, commitment=0.8).join("c")
    rig.join("a", slot_costs=lambda time, ids: [chance.random()])
    rig.join("b", deliver=lambda p: 0 if abs(p.mismatch_kw) > peak_kw else p.set_point_kw).run()
    honest, dodger, steady = statements_in(tmp_path).values()
    assert 40 < honest["skipped"] <= honest["allowance"] == 60
    assert not honest["flagged"]
    assert dodger["skipped"] == 45
    assert not dodger["over_allowance"]
    assert dodger["flagged"]
    assert steady["skipped"] == 0
    assert not steady["flagged"]
    assert steady["skip_mismatch_kw"] is None


def audited(sizes_kw, skipped, silent):
    audit = Audit(sizes_kw, skipped.shape[1])
    for index, masks in enumerate(zip(skipped, silent, strict=True)):
        audit.see(index, *masks)
    return audit.columns()


def test_honest_scores_are_standard_normal_even_with_ties():
    chance = np.random.default_rng(0)
    skipped = chance.random((200, 3000)) < 0.2
    found = audited(np.abs(chance.standard_t(3, 200)).round(), skipped, np.zeros_like(skipped))
    assert np.mean(found["audit_z"]) == pytest.approx(0, abs=0.05)
    assert np.std(found["audit_z"]) == pytest.approx(1, abs=0.05)
    assert not any(found["flagged"])


def test_falling_silent_at_each_peak_is_flagged_and_one_long_outage_is_not():
    sizes_kw = np.random.default_rng(0).random(400)
    sizes_kw[100:140] += 1
    silent = np.column_stack([sizes_kw > 0.85, sizes_kw > 1])
    assert audited(sizes_kw, np.zeros_like(silent), silent)["flagged"] == [True, False]


def test_a_ledger_keeps_to_whole_slots_and_to_formats_that_it_knows(tmp_path):
    rig = DispatchRig(tmp_path, random_table(2)).join(*IDS).run()
    slot = rig.ledger.slots()[0]
    responses = rig.ledger.responses(slot, rig.portfolio.period)
    broken = replace(responses, asked_kw=np.array([1, np.nan, 1]))
    row = Row.of(datetime(1970, 1, 1), 15, 0, np.zeros(3))
    with pytest.raises(InputError, match="NOT NULL"):
        rig.ledger.record(row, replace(slot, slot=3, start_s=0), broken)
    assert rig.ledger.last_slot() == 2
    rig.ledger._database.sql.execute("PRAGMA user_version = 99")
    with pytest.raises(InputError, match="later flexpact"):
        settle(tmp_path)
