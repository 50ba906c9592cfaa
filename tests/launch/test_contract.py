"""`flexpact contract`: a home reads its contract, and pauses, resumes or leaves."""

import json
import shutil
import subprocess
import sys
import time
from datetime import UTC, datetime
from itertools import takewhile

import numpy as np
import pytest

from customer_node import SavedContract, SetPoint
from customer_node.negotiation.contract_file import save_agreement
from customer_node.negotiation.customer import Agreement
from customer_node.operation.presence import StartNote, running_in
from customer_node.operation.set_points import OpenOrder, SetPointFile
from lse_node.problem.burdens import of_responses, outlook_table
from tests.support.mosquitto import Mosquitto, be_patient
from tests.support.programme import HEADER
from tests.support.running import HUNG_S, ended
from tests.support.site import Site


@pytest.fixture
def folder(tmp_path):
    """Two homes' contracts, as the first release saved them."""
    ones = np.ones((2, 3))
    agreement = Agreement(("a", "b"), "converged", ones, ones, np.ones(2), (2.0, 2.0), 1.0)
    save_agreement(agreement, "key", path := tmp_path / "home/result.json")
    data = json.loads(path.read_text())
    path.write_text(
        json.dumps({k: data[k] for k in ("format", "status", "commitment", "contracts")})
    )
    return path.parent


def states(cli, folder, *more):
    return [
        h["state"] for h in json.loads(cli("contract", folder, "--json", *more).stdout)["homes"]
    ]


def test_an_outlook_is_the_peaks_and_the_daily_hours_and_energy():
    table = outlook_table(of_responses(np.array([[2.0], [0.0], [-1.0], [1.0]]), 0.01))
    assert table.tolist() == [[2, 1, 18, 18, 6]]


def test_an_older_contract_says_what_it_cannot_tell(cli, folder):
    text = " ".join(cli("contract", folder, "--id", "b").stdout.split())
    assert text.count("does not say") == 2
    assert "Your limit is 2.000 kW" in text
    assert "Taking part: 'b'" in text


def test_one_home_of_an_aggregator_pauses_alone(cli, folder):
    assert "--id" in cli("contract", folder, "--leave", code=2).output
    for wrong in (["--pause", "inf"], ["--pause", "nan"], ["--pause", -1], ["--leave", "--resume"]):
        cli("contract", folder, "--all", *wrong, code=2)
    cli("contract", folder, "--id", "c", "--leave", code=2)
    assert states(cli, folder) == ["active", "active"]
    assert "--invite" in cli("contract", folder, "--id", "b", "--pause", 2).stdout
    assert states(cli, folder) == ["active", "paused"]
    assert states(cli, folder, "--all", "--resume") == ["active", "active"]


def test_only_naming_a_home_undoes_its_leave(cli, folder):
    cli("contract", folder, "--id", "a", "--pause", 1)
    assert "--id b --resume`" in cli("contract", folder, "--id", "b", "--leave").stdout
    assert "--id b --resume`" in cli("contract", folder, "--all", "--resume").stdout
    assert states(cli, folder, "--all", "--pause", 0) == ["active", "left"]
    assert states(cli, folder, "--id", "b", "--resume") == ["active"]


@pytest.mark.parametrize(("text", "hours"), [("2h", 2), ("1.5", 1.5), ("30min", 0.5)])
def test_a_pause_may_have_a_unit(cli, folder, text, hours):
    before_s = time.time()
    data = json.loads(cli("contract", folder, "--all", "--pause", text, "--json").stdout)
    until_s = datetime.fromisoformat(data["homes"][0]["until"]).timestamp()
    assert before_s - 1 < until_s - 3600 * hours < time.time() + 1


def test_no_hours_resume_as_over_mqtt_and_other_words_are_explained(cli, folder):
    assert "Give hours" in cli("contract", folder, "--all", "--pause", "soon", code=2).output
    assert states(cli, folder, "--all", "--pause", 1) == ["paused", "paused"]
    assert states(cli, folder, "--all", "--pause", 0) == ["active", "active"]


def test_a_pause_is_told_first_and_the_lse_is_not_said_to_know(cli, folder):
    with running_in(folder):
        assert "may not know yet" in cli("contract", folder, "--all", "--pause", 1).stdout
    text = cli("contract", folder).stdout
    assert text.split()[:3] == ["Now", "Paused", "until"]
    assert text.index("The LSE learns") < text.index("α")


def leave_open(folder):
    start, end = (datetime.fromtimestamp(time.time() + s, UTC).isoformat() for s in (0, 900))
    points = [SetPoint(i, 1, start, 1.0, 0.5, False, end) for i in "ab"]
    SetPointFile(folder).write(OpenOrder(points, time.time()))
    return points


def test_an_open_order_is_released_over_the_broker_that_the_customer_used(
    cli, folder, tmp_path, monkeypatch
):
    broker, points = Mosquitto(tmp_path), leave_open(folder)
    be_patient(monkeypatch)
    monkeypatch.setattr("launch.cli.contract.TELLING_S", HUNG_S)
    try:
        broker.start()
        StartNote(broker={"mqtt": broker.url}).write(folder)
        device = broker.listen("flexpact/a/set_point")
        assert "Released" in cli("contract", folder, "--id", "a", "--pause", 1).stdout
        assert json.loads(device.next()[1])["released"]
    finally:
        broker.kill()
    assert "still open" in cli("contract", folder, "--id", "b", "--pause", 1).stdout
    assert SetPointFile(folder).read().points == points[1:]


def test_an_open_order_is_released_only_if_no_customer_runs(folder):
    points = leave_open(folder)
    assert SavedContract(folder, "a").pause(1).open_until == points[0].until
    heard = []
    home = SavedContract(folder, "a", deliver=heard.append)
    with running_in(folder):
        assert (home.pause(1).lse, heard) == ("running", [])
    assert home.pause(1).released == ("a",)
    assert [(point.id, point.released) for point in heard] == [("a", True)]
    assert SetPointFile(folder).read().points == points[1:]


def test_the_command_loads_only_a_small_install(folder):
    block = "import sys; sys.modules.update(dict.fromkeys(['scipy', 'lse_node', 'paho', 'pandas']))"
    script = f"{block}; from launch.cli import main; main()"
    command = [sys.executable, "-c", script, "contract", folder, "--all", "--pause", "1"]
    assert "Paused until" in subprocess.check_output(command, text=True, timeout=HUNG_S)


@pytest.mark.parametrize("terms", ["full", "curve"])
def test_the_outlook_agrees_with_what_the_contract_costs_and_with_the_store(
    tmp_path, cli, start, terms
):
    site = Site(tmp_path, cli, start, grace=0.1, multiplier=2.0)
    lse = site.lse("--terms", terms)
    store = "--limit-kw", 0.5, "--energy-kwh", 0.2
    others = [
        site.customer("c2", "--out", "c2"),
        start("customer", site.file("c1"), "--cost", 0.1, *store, "--out", "c1"),
    ]
    out, _ = ended(start("customer", site.file("c0"), "--cost", 0.5, "--out", "c0"))
    for process in (lse, *others):
        ended(process)
    assert cli("contract", tmp_path / "c0").stdout.endswith(out)
    assert "at least 90% of" in (text := str(SavedContract(tmp_path / "c0")))
    assert "At 45% or less you get nothing" in text
    data = SavedContract(tmp_path / "c0").as_json()
    past, mean_square = data["outlook"]["c0"], data["contracts"][0]["own_cost"] / 0.5
    mean_kw = (past["cut_kwh_a_day"] + past["raised_kwh_a_day"]) / 24
    peak_kw = max(past["most_cut_kw"], past["most_raised_kw"])
    assert 0 < mean_kw**2 <= mean_square <= mean_kw * peak_kw
    battery = SavedContract(tmp_path / "c1")
    assert 0 < battery.as_json()["outlook"]["c1"]["most_cut_kw"] <= 0.5 + 1e-6
    assert "It holds 0.2 kWh" in str(battery)


def test_a_home_has_its_say_whether_or_not_its_customer_runs(tmp_path, cli, start, monkeypatch):
    site = Site(tmp_path, cli, start)
    handed_out = shutil.copytree(site.state / "invites", tmp_path / "invites")
    site.file = lambda name: handed_out / f"{name}.toml"  # the LSE deletes those that it revokes
    for process in [site.lse(), *(site.customer(i, "--out", i) for i in ("c0", "c1", "c2"))]:
        ended(process)
    stopped, running = SavedContract(tmp_path / "c0"), SavedContract(tmp_path / "c1")
    assert "secret" not in (tmp_path / "c0/customer.note").read_text()
    monkeypatch.setattr("customer_node.client.TELLING_S", 0.2)
    assert stopped.pause(1).lse == "unreached"
    monkeypatch.setattr("customer_node.client.TELLING_S", HUNG_S)

    (tmp_path / "feed.csv").write_text(f"{HEADER}\n")
    feed = "--feed", "feed.csv", "--live", "--timezone", "UTC", "--join-timeout", HUNG_S
    lse = start("operate", "--state", site.state, *feed)
    customer = start("customer", site.file("c1"), "--operate", "--out", "c1")
    assert any("On duty" in line for line in customer.stderr)
    assert stopped.pause(2).lse == "told"
    assert any("Paused until" in line and "c0" in line for line in lse.stderr)
    assert running.leave().lse == "running"
    out, errors = ended(customer)
    assert (out, "To come back" in errors) == ("", True)
    assert stopped.pause(3).lse == "told"
    logged = "".join(takewhile(lambda line: "Paused until" not in line, lse.stderr))
    assert "Left the programme" in logged
    assert "Refused a connection" not in logged
    assert (
        "To come back" in ended(start("customer", site.file("c1"), "--operate", "--out", "c1"))[1]
    )
    assert stopped.leave().lse == "told"
    assert "To come back" in ended(site.customer("c0", "--out", "c0"))[1]
    assert stopped.resume().lse == "refused"

    SavedContract(tmp_path / "c2", invite=site.file("c2")).leave()
    StartNote(public_key="of an earlier invite").write(tmp_path / "c2")
    again = cli("customer", site.file("c2"), "--operate", "--out", tmp_path / "c2", code=2)
    assert "--resume to come back" in again.output
