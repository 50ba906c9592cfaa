"""Feeder limits in operation: the feed's flows, trading, and the alarms."""

import json
from contextlib import closing

import numpy as np
import pytest

from lse_node.state.ledger import Ledger
from tests.support.fleets import write_case
from tests.support.programme import at, case_of

FEEDERS = "id,parent,limit_kw\ntx,,50\ncable,tx,10\nc0,cable,\nc1,tx,\nc2,tx,\n"
HEADER = "time,mismatch,tx,cable"


def agree(programme, terms="curve", delay_slots=0):
    """Around loads of 8 kW, with the first home alone behind a cable of 10 kW."""
    case, folder = case_of(3, 3, terms), programme.folder
    path, history = write_case(case, folder), case.history
    rows = zip(history.times, (8 + history.errors_kw.clip(-6, 6)).tolist(), strict=True)
    lines = [",".join([time, *map(repr, kw)]) for time, kw in rows]
    (folder / "loads.csv").write_text("\n".join(["time,c0 (kW),c1 (kW),c2 (kW)", *lines]))
    (folder / "feeders.csv").write_text(FEEDERS)
    text = path.read_text().replace(
        'errors = "errors.csv"', 'loads = "loads.csv"\nforecast = "mean"'
    )
    text = text.replace("delay_slots = 0", f"delay_slots = {delay_slots}")
    path.write_text(text + 'price_cap = 100\n[network]\nfeeders = "feeders.csv"\n')
    programme.agree()


def cuts_kw(programme, name="c0"):
    return [point.set_point_kw for point in programme.homes[name].orders()]


def test_the_feed_s_flows_are_kept_within_their_limits_both_ways(programme):
    agree(programme)
    lines = [HEADER, f"{at(0)},0,20,12", f"{at(1)},0,20,-13", f"{at(2)},0,20,9", f"{at(3)},0,53,0"]
    assert programme.operate(lines)["slots"] == 4
    assert cuts_kw(programme)[:3] == pytest.approx([2, -3, 0])
    assert sum(cuts_kw(programme, name)[3] for name in programme.homes) == pytest.approx(3)
    assert programme.column("SELECT overloads FROM slots") == [""] * 4
    local, system = programme.column("SELECT price FROM responses WHERE slot = 1")[:2]
    assert local == pytest.approx(2 * 0.5 * 2)
    assert system < 0
    settled = programme.statements("payment_due", "--to", at(1))
    assert settled["c0"] == pytest.approx(local * 2 / 4)


def test_a_metered_flow_gets_the_last_response_back(programme):
    agree(programme)
    programme.operate([HEADER, f"{at(0)},0,20,12", f"{at(1)},0,20,10.5"], "--metered")
    assert cuts_kw(programme) == pytest.approx([2, 2.5])


def test_an_element_with_no_column_is_said_once_and_not_enforced(programme):
    agree(programme)
    header = "time,mismatch,tx"
    programme.operate([header, f"{at(0)},0,20", f"{at(1)},0,20", header, f"{at(2)},0,20"])
    assert programme.log.count("no column for 'cable'") == 1
    assert cuts_kw(programme) == pytest.approx([0, 0, 0])


@pytest.mark.parametrize("cell", ["", "1e6"])
def test_a_blank_or_absurd_flow_orders_nothing(programme, cell):
    agree(programme)
    assert programme.operate([HEADER, f"{at(0)},0,20,{cell}"])["slots"] == 1
    assert "the flow of 'cable' is blank" in programme.log
    assert cuts_kw(programme) == pytest.approx([0])


def test_the_alarm_names_the_element_and_the_kw(programme):
    agree(programme)
    del programme.homes["c0"]
    assert programme.operate([HEADER, f"{at(0)},0,20,12.5"])["alarms"] == 1
    assert "ALARM: cable is 2.5" in programme.log
    assert programme.settle()["alarms"] == 1


def test_with_a_delay_a_slot_is_judged_by_its_own_flows(programme):
    agree(programme, "global", delay_slots=1)
    programme.operate([HEADER, f"{at(0)},0,20,30", f"{at(1)},0,20,0", f"{at(2)},0,20,30"])
    overloads = programme.column("SELECT overloads FROM slots ORDER BY slot")
    assert [text.split(" is ")[0] for text in overloads] == ["", "cable", ""]


def test_the_sample_feed_is_kept_within_the_sample_network(programme, cli, tmp_path):
    cli("init", tmp_path / "street", "--feeders")
    programme.case_file = tmp_path / "street/case.toml"
    programme.invite()
    programme.join(*(f"home00{number}" for number in range(1, 7)))
    programme.lse()
    lines = (tmp_path / "street/feed.csv").read_text().splitlines()
    assert programme.operate([lines[0], *lines[40:56]])["slots"] == 16
    assert "not enforced" not in programme.log
    assert not any(programme.column("SELECT overloads FROM slots"))
    assert max(programme.column("SELECT count(DISTINCT price) FROM responses GROUP BY slot")) > 1


def test_trading_relieves_what_linear_terms_overload(cli, tmp_path):
    cli("init", tmp_path, "--feeders")
    meters = tmp_path / "meters.csv"
    meters.write_text("\n".join(meters.read_text().splitlines()[:81]))

    def overloads(name, *more):
        options = "--forecast", "mean", "--feeders", tmp_path / "feeders.csv", "--mismatch-cost", 1
        more += "--in-process", "--no-compare", "--operate", "--out", tmp_path / name, "--json"
        data = json.loads(cli("simulate", "--loads", meters, *options, *more).stdout)
        assert data["network"]["overloaded_slots"] > 0
        with closing(Ledger(tmp_path / name / "ledger.sqlite", reading=True)) as ledger:
            return np.count_nonzero([slot.overloads for slot in ledger.slots()])

    (tmp_path / "feeders.csv").write_text(
        (tmp_path / "feeders.csv")
        .read_text()
        .replace("north,transformer,", "north,transformer,5\nspare,,")
    )
    assert overloads("alone") > 0
    assert overloads("trading", "--trade") == 0


def test_a_wild_flow_is_relieved_up_to_a_bound_and_raises_the_alarm(programme):
    agree(programme)
    flows_kw = 8 + programme.case.history.planning.errors_kw[:, 0].clip(-6, 6)
    scale_kw = max(10, flows_kw.max())
    done = programme.operate([HEADER, f"{at(0)},0,20,90"], "--bound", 1)
    assert done["overloaded"] == 0
    assert "is blanked, since 90 kW" in programme.log
    assert programme.operate([HEADER, f"{at(1)},0,20,40"], "--bound", 1)["overloaded"] == 1
    assert cuts_kw(programme) == pytest.approx([0, scale_kw])
    assert f"cable is {30 - scale_kw:.1f} kW over" in programme.log
