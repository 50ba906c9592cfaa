"""Live operation as a user runs it: real processes, sockets, pipes and kills."""

import csv
import json
import sqlite3
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from customer_node import operate
from customer_node.operation.commitment import cost_factors
from launch.cases.cost_table import CostTable
from launch.policies.catalogue import Slots, flexible, lin
from protocol.messages import Duty, Hello
from tests.support.fleets import random_case, responses_kw, table, write_case
from tests.support.running import HUNG_S, ended, read_until, result_of
from tests.support.site import Site, ask

IDS = ("c0", "c1", "c2")


def column(folder, query):
    with closing(sqlite3.connect(folder / "ledger.sqlite")) as sql:
        return [row[0] for row in sql.execute(query)]


def leftovers_kw(folder):
    return column(folder, "SELECT leftover_kw FROM slots ORDER BY slot")


@pytest.mark.parametrize("placing", [(), ("--in-process",), ("--processes", 2)])
def test_a_replay_gives_the_held_out_leftovers_with_limits(placing, tmp_path, cli, start):
    case = random_case(1, "limits", customers=4, holdout=0.4, uncertainty="observed")
    case.history.errors_kw[-3:] *= 10
    path, out = write_case(case, tmp_path), tmp_path / "run"
    data = result_of(start("simulate", path, "--operate", "--out", out, "--json", *placing))
    slots, limits_kw = case.history.held_out, np.array([c.limit_kw for c in case.ordered_costs])
    x_kw = responses_kw(slots, table(data))
    assert (np.abs(x_kw) > limits_kw + 1e-3).any()
    expected_kw = slots.mismatch_kw - x_kw.clip(-limits_kw, limits_kw).sum(axis=1)
    assert leftovers_kw(out) == pytest.approx(expected_kw)

    settled = json.loads(cli("settle", out, "--json").stdout)
    assert settled["slots"] == data["operation"]["slots"] == 24
    assert settled["alarms"] == round(24 * data["holdout"]["exceeded_share"]) > 0
    due = [row["payment_due"] for row in settled["statements"]]
    assert due == pytest.approx(6 * table(data, "payment")[:, 0])


def test_a_replay_skips_the_very_slots_that_the_study_does(tmp_path, cli):
    case = random_case(0, customers=3, slots=200, holdout=0.5, commitment=0.7)
    out, held_out = tmp_path / "run", case.history.held_out
    arguments = write_case(case, tmp_path), "--operate", "--out", out, "--in-process", "--seed", 4
    cli("simulate", *arguments, "--no-compare")
    fleet = CostTable.of(case.ordered_costs, cost_factors(4, (100, 3), 0.3))
    x_kw = flexible(lin(case), 0.7)(Slots(held_out, fleet)).response_kw
    assert 60 < (x_kw == 0).sum() <= 90
    assert column(out, "SELECT skipped FROM responses") == (x_kw == 0).ravel().tolist()
    assert leftovers_kw(out) == pytest.approx(held_out.mismatch_kw - x_kw.sum(axis=1))

    assert "already holds" in cli("simulate", *arguments, code=2).stderr
    cli("simulate", *arguments, "--no-compare", "--overwrite", "--cost-rsd", 0)
    assert len(leftovers_kw(out)) == 100
    assert column(out, "SELECT sum(skipped) FROM responses") == [0]


def test_statements_keep_ids_as_text(tmp_path, cli):
    path = write_case(random_case(0, customers=2, holdout=0.2), tmp_path)
    for file in tmp_path.glob("*.csv"):
        file.write_text(file.read_text().replace("c0", "=A1');--"))
    cli("simulate", path, "--operate", "--out", tmp_path / "run", "--in-process", "--no-compare")
    assert "as the customers reported them" in cli("settle", tmp_path / "run").stdout
    with (tmp_path / "run/statements.csv").open() as file:
        assert [row["id"] for row in csv.DictReader(file)] == ["'=A1');--", "c1"]


def test_each_step_taken_too_early_names_the_one_before(site, cli):
    feed = site.folder / "errors.csv"
    assert "flexpact lse" in cli("operate", "--state", site.state, "--feed", feed, code=2).stderr
    assert "flexpact operate" in cli("settle", site.state, code=2).stderr
    assert "--out DIR" in cli("simulate", "--operate", code=2).stderr
    assert "--cost" in cli("customer", site.file("c0"), "--operate", code=2).stderr
    arguments = "--operate", "--in-process", "--out", site.folder / "run"
    assert "holdout" in cli("simulate", site.case_file, *arguments, code=2).stderr
    assert sorted(path.name for path in site.state.iterdir()) == ["invites", "keys.sqlite"]


def test_kills_on_both_sides_lose_no_slot_and_count_none_twice(site, cli, start, clock):
    customers = {i: site.customer(i, "--operate", "--out", i) for i in IDS}
    terms = table(result_of(site.lse()))
    x_kw = responses_kw(site.case.history, terms)
    lines = (site.folder / "errors.csv").read_text().splitlines(keepends=True)
    command = (
        "operate",
        "--state",
        site.state,
        "--join-timeout",
        HUNG_S,
        "--deadline",
        HUNG_S,
        "--feed",
    )

    def feed(process, *numbers):
        process.stdin.writelines(lines[number] for number in numbers)
        process.stdin.flush()
        return read_until(process.stdout, lines[numbers[-1]][:19])

    lse = start(*command, "-", stdin=subprocess.PIPE)
    assert "silent" not in feed(lse, *range(11))
    assert "Another LSE" in cli(*command, "errors.csv", code=1).stderr
    customers["c1"].kill(), customers["c1"].wait()
    customers["c1"] = start("customer", site.file("c1"), "--operate", "--out", "c1")
    assert "silent" not in feed(lse, 11, 12, 13)
    assert json.loads(cli("settle", site.state, "--json").stdout)["slots"] == 13
    lse.kill(), lse.wait()

    (site.folder / "feed.csv").write_text("".join([*lines[:40], "oops\n", *lines[40:]]))
    lse = start(*command, "feed.csv")
    read_until(lse.stdout, "mismatch")
    lse.kill(), lse.wait()
    out, err = ended(start(*command, "feed.csv", "--json"))
    data = json.loads(out)
    assert data["slots"] + data["repeated_rows"] == 60
    assert "row 41 is skipped" in err

    assert column(site.state, "SELECT time FROM slots") == list(site.case.history.times)
    points = [json.loads(customers["c0"].stdout.readline()) for _ in range(60)]
    assert [point["set_point_kw"] for point in points] == pytest.approx(x_kw[:, 0])
    assert leftovers_kw(site.state) == pytest.approx(
        site.case.history.mismatch_kw - x_kw.sum(axis=1)
    )

    for process in customers.values():
        process.kill(), process.wait()
    (site.folder / "late.csv").write_text(lines[0] + lines[1].replace("2024", "2025", 1))
    lse = start(*command, "late.csv", clock=clock)
    read_until(lse.stderr, "Listening")
    with site.raw("c0") as sock:  # it joins, and then answers nothing
        ask(sock, Hello(1, terms=terms[:1]), Duty)
        clock.run_until(lambda: lse.poll() is not None, step_s=HUNG_S)
    assert "3 silent" in ended(lse)[0]
    assert leftovers_kw(site.state)[60:] == pytest.approx(site.case.history.mismatch_kw[:1])


def test_saved_contracts_serve_a_callback_a_schedule_and_a_new_invite(
    tmp_path, cli, start, clock, monkeypatch
):
    site = Site(tmp_path, cli, start, commitment=0.5)
    negotiating = [site.customer(i, "--out", i) for i in IDS]
    x_kw = responses_kw(site.case.history, table(result_of(site.lse())))
    assert [result_of(process)["commitment"] for process in negotiating] == [0.5] * 3
    site.invite("c2", "--revoke"), site.invite("c2")
    rows = [f"{start},{number % 3}\n" for number, start in enumerate(site.case.history.times)]
    (tmp_path / "dear.csv").write_text("time,cost\n" + "".join(rows))
    options = "--operate", "--wait", 6
    lse = start(
        "operate",
        "--state",
        site.state,
        "--feed",
        "errors.csv",
        "--join-timeout",
        HUNG_S,
        "--deadline",
        HUNG_S,
    )
    read_until(lse.stderr, "Listening")
    assert "the negotiation is over" in ended(site.customer("c1"), code=1)[1]
    customers = [
        site.customer("c1", *options, "--out", "c1", "--slot-costs", "dear.csv", clock=clock),
        start(
            "customer",
            site.file("c2"),
            *options,
            "--out",
            "c2",
            "--cost",
            1,
            "--limit-kw",
            0.01,
            clock=clock,
        ),
    ]
    monkeypatch.setattr(
        "customer_node.client.time",
        SimpleNamespace(monotonic=clock, perf_counter=time.perf_counter),
    )
    with ThreadPoolExecutor() as pool:
        half = lambda point: point.set_point_kw / 2  # noqa: E731
        called = pool.submit(operate, site.file("c0"), tmp_path / "c0", half, wait_s=6)
        try:
            assert len(ended(lse)[0].splitlines()) == 60
        finally:
            clock.run_until(
                lambda: called.done() and None not in [c.poll() for c in customers], step_s=6
            )
        called.result()
    skipped = np.array(
        [json.loads(line)["skipped"] for line in ended(customers[0])[0].splitlines()]
    )
    assert skipped[5::3].all()
    assert not skipped[::3].any()
    ended(customers[1])
    expected_kw = [x_kw[:, 0] / 2, x_kw[:, 1] * ~skipped, x_kw[:, 2].clip(-0.01, 0.01)]
    delivered_kw = column(site.state, "SELECT delivered_kw FROM responses")
    assert delivered_kw == pytest.approx(np.column_stack(expected_kw).ravel())
