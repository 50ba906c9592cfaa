"""Seeing a negotiation: its trace, its exchanges, and the rounds in its report."""

import json
import signal
from collections import Counter
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from launch import api
from launch.report.result_page import result_page
from lse_node.records.events import RoundEnded
from lse_node.records.exchanges import ExchangeLog
from lse_node.wire.trace import traced
from protocol import messages as m
from protocol.codec import encode
from protocol.errors import InputError, MessageError
from tests.launch.test_report import awkward_case
from tests.support.endless import ENDLESS
from tests.support.fleets import negotiated, random_case, table
from tests.support.running import HUNG_S, eventually, read_until, result_of


def lines_of(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


class Answering:
    done = False

    def receive(self, key, peer, message):
        return [(peer, m.Offer("r", 1, np.arange(6.0).reshape(3, 2).T))]

    def tick(self):
        return []


def ping(path, now_s=(100.0, 101.0, 102.0), message=m.Ping("r")):  # noqa: B008 (frozen)
    with traced(Answering(), path, {"KEY": ("a", "b")}.get, iter(now_s).__next__) as endpoint:
        return endpoint.receive("KEY", b"peer", message)


def test_with_no_path_nothing_stands_between():
    with traced(endpoint := Answering(), None, {}.get) as same:
        assert same is endpoint


def test_a_trace_goes_on_after_its_last_whole_line(tmp_path):
    ping(path := tmp_path / "new" / "trace.jsonl")
    with path.open("a") as file:
        file.write('{"time_s":9.0,"from":"' + "x" * 100_000)
    [(_, offer)] = ping(path, (5.0, 6.0, 7.0), MessageError("no good"))
    lines = lines_of(path)
    assert [line["time_s"] for line in lines] == [1, 2, 3, 4]
    assert [line["kind"] for line in lines] == ["ping", "offer", "malformed", "offer"]
    assert (lines[1]["from"], lines[1]["to"]) == ("LSE", "a and 1 more")
    assert lines[1]["bytes"] == len(encode(offer))
    assert lines[1]["fields"]["prices"] == [[0, 2, 4], [1, 3, 5]]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_disk_ends_the_trace_and_not_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr("lse_node.wire.trace.log.warning", (warnings := []).append)
    (path := tmp_path / "trace.jsonl").symlink_to("/dev/full")
    assert len(ping(path)) == len(warnings) == 1


def test_no_file_is_lost_to_a_trace(tmp_path):
    case, path, mine = random_case(1, customers=2), tmp_path / "trace.jsonl", tmp_path / "mine.csv"
    mine.write_text("id,cost\na,1")
    ping(path)
    for place, overwrite, text in (
        (path, False, "already holds a trace"),
        (mine, True, "is no trace"),
        (mine / "trace.jsonl", False, "cannot be written"),
        (tmp_path, True, "cannot be written"),
    ):
        with pytest.raises(InputError, match=text):
            api.simulate(case, in_process=True, trace=place, overwrite=overwrite)
    assert mine.read_text() == "id,cost\na,1"
    assert len(lines_of(path)) == 2
    api.simulate(case, in_process=True, compare=False, trace=path, overwrite=True)
    assert lines_of(path)[0]["kind"] == "hello"


@pytest.mark.parametrize("in_process", [True, False])
def test_the_trace_and_the_exchanges_tell_one_story(tmp_path, in_process):
    case, path = random_case(2, customers=3, holdout=0.2), tmp_path / "trace.jsonl"
    result = api.simulate(case, in_process=in_process, compare=False, operate=True, trace=path)
    lines, frame = lines_of(path), result.exchanges
    kinds = Counter(line["kind"] for line in lines)
    ids = {line["to"]: line["fields"]["ids"] for line in lines if line["kind"] == "briefing"}
    assert kinds["contracts"] >= len(ids) == (1 if in_process else 3)
    assert kinds["delivery"] >= len(ids) * len(case.history.held_out.times)
    assert (np.diff([line["time_s"] for line in lines]) >= 0).all()
    assert {line["from"] for line in lines} == {"LSE", *ids}
    for kind, party, field, columns in (
        ("offer", "to", "prices", ["pi", "lambda", "mu"]),
        ("bids", "from", "terms", ["u", "v", "w"]),
    ):
        sent = {
            (line["fields"]["exchange"], i): row
            for line in lines
            if line["kind"] == kind
            for i, row in zip(ids[line[party]], line["fields"][field], strict=True)
        }
        assert frame[columns].to_numpy().tolist() == [sent[place] for place in frame.index]
    apart = frame[["alpha", "beta", "gamma"]] - frame[["u", "v", "w"]].to_numpy()
    residuals = (apart**2).sum(axis=1).groupby("round").sum() ** 0.5
    assert residuals.tolist() == pytest.approx(result.rounds["residual"].tolist())


def test_a_trace_is_a_stream_that_outlasts_an_interrupt(start, tmp_path):
    endless = *ENDLESS, "--gap", 1e-30, "--terms", "full"
    path = tmp_path / "trace.jsonl"
    run = start("simulate", "--processes", 2, "--no-compare", "--json", "--trace", path, *endless)
    read_until(
        run.stderr, "Round"
    )  # the launcher may be far behind the LSE, which writes the trace
    eventually(lambda: path.exists() and '"exchange":5' in path.read_text())
    run.send_signal(signal.SIGINT)
    data = result_of(run, 130)
    assert data["status"] == "interrupted"
    answered = [line["fields"]["exchange"] for line in lines_of(path) if line["kind"] == "bids"]
    assert max(answered) >= data["exchanges"]["rounds"][-1]["round"] >= 1


def test_an_lse_that_resumes_adds_to_its_trace_which_holds_no_key(site):
    lse = site.lse("--trace", "trace.jsonl", "--out", "run")
    customers = [site.customer("c0"), *site.others()]
    for process in (lse, *customers):
        process.communicate(timeout=HUNG_S)
        assert process.returncode == 0
    first = (site.folder / "trace.jsonl").read_text()
    keys = [
        line.split(" = ")[1][1:-1]
        for line in site.file("c0").read_text().splitlines()
        if "key = " in line
    ]
    assert keys
    assert not any(key in first for key in keys)
    assert (site.folder / "run/figure5.png").read_bytes().startswith(b"\x89PNG")
    lse = site.lse("--trace", "trace.jsonl", "--out", "run", "--round-timeout", 2)
    data = json.loads(lse.communicate(timeout=HUNG_S)[0])
    assert (site.folder / "trace.jsonl").read_text().startswith(first)
    assert data["exchanges"]["rounds"][-1]["bids"] == table(data).tolist()
    assert "Round by round" in (site.folder / "run/report.html").read_text()


@pytest.mark.parametrize(("customers", "rounds"), [(100_000, 100), (300, 5000), (1, 5000)])
def test_a_large_or_long_run_keeps_a_sample(customers, rounds):
    data, log = negotiated(random_case(1, customers=2)), ExchangeLog()
    bids = np.random.default_rng(0).random((customers, 3))
    for number in range(1, rounds + 1):
        this = SimpleNamespace(round=number)
        log(RoundEnded(this, bids, bids, 0.0, 0.0, "linear", choice=bids))
    ids = [f"c{n}" for n in range(customers)]
    kept = data["exchanges"] = log.as_json(ids, SimpleNamespace(family="linear", ladder=()))
    assert (kept["rounds"][0]["round"], kept["rounds"][-1]["round"]) == (1, rounds)
    assert kept["rounds"][-1]["total_bids"] == pytest.approx(bids.sum(axis=0))
    assert kept["rounds"][-1]["bids"][-1] == bids[-1].tolist()
    assert len(json.dumps(kept)) < 5e6
    data["trace"] = [data["trace"][0] | {"round": n + 1} for n in range(rounds)]
    data["rounds"], data["inputs"]["customers"] = rounds, customers
    html = result_page(data).html()
    assert len(html.encode()) < 1.5e6
    assert f"of the {rounds:,} rounds" in html
    assert (f"40 of the {customers:,} customers" in html) == (customers > 40)


@pytest.mark.parametrize("terms", ["full", "curve"])
def test_the_reader_steps_through_the_rounds(tab, cli, tmp_path, terms):
    case = awkward_case(5)
    case = replace(case, program=replace(case.program, terms=terms, uncertainty="observed"))
    result = api.simulate(case, in_process=True, compare=False, out=tmp_path)
    for name in ("figure5.png", "report.html"):
        (tmp_path / name).unlink()
    cli("report", tmp_path)
    assert (tmp_path / "figure5.png").read_bytes().startswith(b"\x89PNG")
    last, trouble = result.data["rounds"], []
    assert set(result.exchanges.index.get_level_values("round")) == set(range(1, last + 1))
    tab.on("console", lambda message: trouble.append(message.text))
    tab.on("pageerror", lambda error: trouble.append(error))
    tab.goto((tmp_path / "report.html").as_uri())
    first = tab.inner_html("#steps .charts")
    tab.click("#steps >> text=Next")
    assert tab.inner_text("#steps [role=status]").startswith(f"Round 2 of {last}.")
    assert tab.inner_html("#steps .charts") != first
    tab.press("#steps input", "End")
    assert tab.inner_text("#steps [role=status]").startswith(f"Round {last} of {last}.")
    assert "Prices out" in tab.text_content("#steps .charts")
    assert trouble == []
