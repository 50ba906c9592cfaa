"""Pay for delivery, and the files in which it can be checked."""

import csv
import json
import random
import tracemalloc
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest

from customer_node import SlotOffer
from lse_node.records.slots import Responses, Row, Slot
from lse_node.service import detail
from protocol import messages as m
from protocol.families import CURVE, LINEAR
from tests.support.dispatch import IDS, open_ledger, portfolio_of
from tests.support.market import Market

MISMATCH_KW = [8, -8, 12, 4]
OWN_FILES = [f"{i}.{extension}" for i in IDS for extension in ("csv", "txt")]


@pytest.fixture(params=[LINEAR, CURVE])
def family(request):
    return request.param


def statement_of_c(folder, family, **joining):
    return (
        Market(folder, family, MISMATCH_KW)
        .join("a", "b")
        .join("c", **joining)
        .run()
        .statements()["c"]
    )


def read(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("share", "paid"), [(1.3, 1), (0.95, 1), (0.94, 0.92), (0.8, 0.5), (0.63, 0), (-1, 0)]
)
def test_pay_follows_elexons_figures(family, share, paid, tmp_path):
    row = statement_of_c(tmp_path, family, trade=False, share=share)
    assert row["performance"] == pytest.approx(np.clip(share, 0, 1))
    assert row["payment_due"] > 0
    assert row["traded"] == pytest.approx(0)
    assert row["net_due"] == pytest.approx(paid * row["payment_due"])


def test_the_case_sets_grace_and_multiplier(tmp_path):
    rig = Market(tmp_path, LINEAR, [8], grace=0.2, multiplier=1)
    rows = (
        rig.join("a", trade=False, share=0.8)
        .join("b", "c", trade=False, share=0.5)
        .run()
        .statements()
    )
    assert [row["net_due"] / row["payment_due"] for row in rows.values()] == pytest.approx(
        [1, 0.5, 0.5]
    )


@pytest.mark.parametrize(
    "joining",
    [
        {"trade": False, "share": 0},
        {"offer": SlotOffer(None, 0, 0)},
        {"offer": SlotOffer(1e-6), "share": 0},
        {"offer": SlotOffer(1e3), "share": 0},
    ],
)
def test_delivering_nothing_earns_nothing(family, joining, tmp_path):
    row = statement_of_c(tmp_path, family, **joining)
    assert row["performance"] == 0
    assert row["net_due"] <= 0


def test_nor_does_silence_even_when_every_slot_may_be_skipped(family, tmp_path):
    rig = Market(tmp_path, family, MISMATCH_KW, commitment=0.01).join("a", "b").run()
    assert rig.statements()["c"]["net_due"] == 0


@pytest.mark.parametrize(("share", "made_kw"), [(2, 4 / 3), (1, 4 / 3), (0.75, 0), (0, -4)])
def test_a_sale_is_paid_as_far_as_it_is_made(family, share, made_kw, tmp_path):
    rig = Market(tmp_path, family, [8]).join("a", "b")
    row = rig.join("c", offer=SlotOffer(1 / 16), share=share).run().statements()["c"]
    assert row["traded"] == pytest.approx(2 / 3 * made_kw / 4)


def test_a_trade_with_no_answer_is_never_paid(family, tmp_path):
    rig = Market(tmp_path, family, [8]).join("a", "b").join("c", offer=SlotOffer(1 / 16))
    rig.tamper = lambda key, sent: None if (key, type(sent)) == ("c", m.Delivery) else sent
    assert rig.run().statements()["c"]["traded"] == pytest.approx(-2 / 3)


def test_failing_within_the_grace_costs_what_buying_back_would_at_that_price(family, tmp_path):
    rig = Market(tmp_path, family, [8] * 30).join("a", "b").join("c", offer=SlotOffer(0.12))
    rig.tamper = lambda key, sent: (
        m.Delivery(sent.run, sent.slot, (0.0,))
        if (key, type(sent)) == ("c", m.Delivery) and sent.slot == 7
        else sent
    )
    row, done = rig.run().statements()["c"], rig.responses()
    bought_back = (done.price * (done.delivered_kw - done.asked_kw))[:, 2].sum() / 4
    assert row["deduction"] == 0
    assert row["traded"] == pytest.approx(bought_back)


@pytest.mark.parametrize("share", [0.9, 0.7, 0.5])
def test_offering_more_than_can_be_done_does_not_pay(family, share, tmp_path):
    def net_due(name, **joining):
        rig = Market(tmp_path / name, family, [8]).join("a", "b").join("c", **joining).run()
        return rig.statements()["c"]["net_due"], rig.responses().delivered_kw[0, 2]

    boasting, can_kw = net_due("boasting", offer=SlotOffer(0.05), share=share)
    honest, done_kw = net_due("honest", offer=SlotOffer(0.05, can_kw))
    assert done_kw == pytest.approx(can_kw, rel=0.05)
    assert boasting < honest


def test_only_skips_beyond_the_allowance_lower_performance(tmp_path):
    rig = Market(tmp_path, LINEAR, [8] * 10, trade=False, commitment=0.8).join(*IDS)
    skips = {"a": 0, "b": 2, "c": 4}
    rig.tamper = lambda key, sent: (
        m.Delivery(sent.run, sent.slot, (0.0,), (key,))
        if isinstance(sent, m.Delivery) and sent.slot <= skips[key]
        else sent
    )
    assert [row["performance"] for row in rig.run().statements().values()] == pytest.approx(
        [1, 1, 0.75]
    )


def test_a_customer_can_check_its_statement_against_its_log(family, tmp_path, cli, monkeypatch):
    monkeypatch.setattr(detail, "HELD_ROWS", 4)
    chance, rig = random.Random(0), Market(tmp_path, family, MISMATCH_KW)
    rig.join("a", "c", offer=lambda time: SlotOffer(chance.uniform(0.1, 1)), share=0.9).run()
    shown = cli("settle", tmp_path, "--detail").stdout
    row, folder = rig.statements()["c"], tmp_path / detail.FOLDER
    assert all(word in shown for word in ("performance", "90.0%", f"{row['net_due']:.2f}"))
    assert sorted(path.name for path in folder.iterdir()) == OWN_FILES

    every = read(tmp_path / "deliveries.csv")
    assert ",".join(every[0]) == "time,id,asked_kw,ordered_kw,delivered_kw,price"
    assert [line["id"] for line in every] == [*IDS] * 4
    assert [float(line["delivered_kw"] or "nan") for line in every] == pytest.approx(
        rig.responses().delivered_kw.ravel(), rel=0, abs=0, nan_ok=True
    )

    own, log = read(folder / "c.csv"), [point for point in rig.told if point.id == "c"]
    assert [line["time"] for line in own] == [point.time for point in log]
    assert [float(line["ordered_kw"]) for line in own] == pytest.approx(
        [p.set_point_kw for p in log]
    )
    sums = [sum(float(line[name]) for line in own) for name in ("contract_pay", "trade_pay")]
    assert sums == pytest.approx([row["payment_due"], row["traded"]])
    text = (folder / "c.txt").read_text()
    assert all(f"{row[name]:.4f}" in text for name in ("payment_due", "traded", "deduction"))
    assert f"you: ${abs(row['net_due']):.2f}" in text
    assert "'a'" not in text


def test_an_earlier_detail_is_removed_and_nothing_else(tmp_path, cli):
    Market(tmp_path, LINEAR, MISMATCH_KW).join(*IDS).run()
    cli("settle", tmp_path, "--detail")
    (notes := tmp_path / detail.FOLDER / "notes.txt").write_text("Ring c.")
    cli("settle", tmp_path, "--detail", "--from", "2030-01-01")
    assert read(tmp_path / detail.FILE) == []
    assert list(notes.parent.iterdir()) == [notes]
    cli("settle", tmp_path)
    assert not (tmp_path / detail.FILE).exists()
    (tmp_path / detail.FILE).write_text("my own")
    cli("settle", tmp_path)
    assert (tmp_path / detail.FILE).read_text() == "my own"


def filled(folder, ids, slots):
    """A ledger in which everyone delivers 1 kW in each slot."""
    folder.mkdir()
    book, ones = open_ledger(folder), np.ones(len(ids))
    portfolio = portfolio_of(ids=ids, rates_per_hour=ones, signed=ones > 0)
    book.enter(replace(portfolio, contracts=[{}] * len(ids)))
    for number in range(1, slots + 1):
        row = Row.of(datetime(2024, 1, 1) + number * timedelta(minutes=15), 15, 1, ones)
        slot = Slot(number, row.time, row.start_s, 15, 1, 1, 0, False, 0)
        book.record(row, slot, Responses(ones, ones, ones < 0, ones > 0, *[ones] * 5, ones < 0))
    return book


def test_ids_steer_no_path_and_share_no_file(tmp_path, cli):
    ids = ("../up", "a/b", "a_b", "Home", "home", "CON", "=1+1", "Müller", "x" * 300, "a\nb")
    filled(state := tmp_path / "state", ids, 2).close()
    assert len(json.loads(cli("settle", state, "--detail", "--json").stdout)["statements"]) == 10
    assert len({path.name.lower() for path in (state / detail.FOLDER).iterdir()}) == 20
    assert list(tmp_path.iterdir()) == [state]
    written = [line["id"] for line in read(state / detail.FILE)]
    assert written == [i.replace("=", "'=") for i in ids] * 2


def test_detail_takes_no_more_memory_for_more_slots(tmp_path, monkeypatch):
    monkeypatch.setattr(detail, "HELD_ROWS", 500)
    peaks = []
    for count in (20, 100):
        book = filled(folder := tmp_path / str(count), tuple(map(str, range(50))), count)
        slots = book.slots()
        tracemalloc.start()
        detail.save(book, slots, folder)
        kept, peak = tracemalloc.get_traced_memory()
        peaks.append(peak - kept)  # Python keeps some, as for the strings that it interns
        tracemalloc.stop()
        book.close()
    assert peaks[1] < 1.5 * peaks[0]
