"""invite, lse and customer as separate processes, when things go right or are set up wrongly."""

import json
import shlex
import socket
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import replace

import psutil
import pytest

from protocol.invite import Invite, KeyPair, invite_file_name, read_invite, write_invite
from tests.support.running import ended, read_until, result_of
from tests.support.site import Site


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost", "[::1]"])
def test_customers_start_first_and_both_sides_hold_the_same_contracts(tmp_path, cli, start, host):
    if host == "[::1]":
        try:
            socket.create_server(("::1", 0), family=socket.AF_INET6).close()
        except OSError:
            pytest.skip("this machine has no IPv6 loopback")
    site = Site(tmp_path, cli, start, host)
    site.invite("c1", "c2", "--aggregator", "both")
    customers = [site.customer("c0", "--out", "mine"), site.customer("both")]
    read_until(customers[0].stderr, "Joining")
    data = result_of(site.lse())
    site.assert_optimal(data)
    assert not {"social_cost", "central"} & data.keys()
    assert data["processes"] == 3
    assert data["unaccepted"] == []
    held = [contract for process in customers for contract in result_of(process)["contracts"]]
    assert [{key: c[key] for key in data["contracts"][0]} for c in held] == data["contracts"]
    assert held[0]["surplus"] == pytest.approx(held[0]["own_cost"])  # true of any quadratic cost
    assert json.loads((tmp_path / "mine/result.json").read_text())["contracts"] == held[:1]


def test_the_small_install_is_enough_for_a_customer(site, clock):
    absent = ["rich", "scipy", "pandas", "cvxpy", "matplotlib", "cloudpickle", "psutil", "jinja2"]
    code = (
        f"import sys; sys.modules.update(dict.fromkeys({absent})); from launch.cli import main; "
        "main()"
    )
    lse = site.lse("--join-timeout", 4, clock=clock)
    command = [sys.executable, "-c", code, "customer", site.file("c0"), "--cost", "0.5"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **pipes) as customer:
        try:
            read_until(customer.stderr, "Joined")
            clock.advance(4)
            assert "surplus" in ended(customer)[0]
        finally:
            customer.kill()
    assert result_of(lse)["absent"] == ["c1", "c2"]


def test_invites_are_private_and_keep_their_keys(site):
    before = read_invite(site.file("c0"))
    site.invite()
    assert read_invite(site.file("c0")) == before
    assert {path.stat().st_mode & 0o777 for path in site.state.rglob("*.*")} == {0o600}


def test_a_part_of_an_aggregators_invite_cannot_be_given_away(site):
    site.invite("c1", "c2", "--aggregator", "both")
    assert "--revoke" in site.invite("c1", code=2).stderr
    site.invite()
    assert sorted(path.stem for path in site.file("c0").parent.iterdir()) == ["both", "c0"]


@pytest.mark.parametrize(
    "name", ["../../x", "/etc/x", "a\\b", "..", "-rf", "CON", 'é\n\x7f"😀', "x" * 300]
)
def test_an_id_cannot_steer_its_invite(tmp_path, name):
    path, keys = tmp_path / invite_file_name(name), KeyPair.generate()
    write_invite(path, Invite("tcp://127.0.0.1:1", (name,), keys.public, keys))
    assert list(tmp_path.iterdir()) == [path]
    assert read_invite(path).ids == (name,)


def test_wrong_keys_are_explained_while_the_lse_listens_on_loopback_only(site, clock):
    lse, invite = site.lse(), read_invite(site.file("c0"))
    read_until(lse.stderr, "Listening")
    assert {c.laddr.ip for c in psutil.Process(lse.pid).net_connections()} == {"127.0.0.1"}
    write_invite(site.file("stranger"), replace(invite, keys=KeyPair.generate()))
    write_invite(site.file("misled"), replace(invite, server_key=KeyPair.generate().public))
    stranger, revoked = map(site.customer, ["stranger", "c1"])
    misled = site.customer("misled", clock=clock)
    read_until(revoked.stderr, "Joined")
    site.invite("c1", "--revoke")
    assert "unknown there or was revoked" in ended(stranger, 1)[1]
    read_until(misled.stderr, "server key is wrong")
    assert misled.poll() is None
    clock.advance(300)
    assert "server key is wrong" in ended(misled, 1)[1]
    assert "was revoked" in ended(revoked, 1)[1]
    assert lse.poll() is None


def test_an_unreachable_address_is_explained(site):
    done = site.cli("customer", site.file("c0"), "--cost", 1, "--wait", 0.3, code=1)
    assert "unreachable" in done.stderr


def test_a_port_in_use_and_an_empty_room_are_explained(site):
    command = (
        "lse",
        site.case_file,
        "--state",
        site.state,
        "--bind",
        site.address,
        "--join-timeout",
        0.2,
    )
    with socket.create_server(("127.0.0.1", int(site.address.rpartition(":")[2]))):
        assert "in use" in site.cli(*command, code=1).stderr
    assert "No customer is present" in site.cli(*command, code=1).stderr


def test_state_is_refused_to_a_second_lse_another_case_and_an_older_release(site):
    lse = site.lse()
    read_until(lse.stderr, "Listening")
    command = ("lse", site.case_file, "--state", site.state, "--bind", "tcp://127.0.0.1:0")
    assert "Another LSE" in site.cli(*command, code=1).stderr
    site.customer("c0"), site.others()
    ended(lse)
    site.case_file.write_text(site.case_file.read_text().replace("full", "global"))
    assert "another case: it differs in its terms" in site.cli(*command, code=2).stderr
    with closing(sqlite3.connect(site.state / "negotiation.sqlite")) as sql:
        sql.execute("PRAGMA user_version = 99")
    assert "later flexpact" in site.cli(*command, code=2).stderr


def test_the_command_that_remote_prints_completes_the_simulation(start):
    launcher = start("simulate", "--customers", 3, "--slots", 80, "--remote", "home002", "--json")
    _, *arguments = shlex.split(read_until(launcher.stderr, "flexpact customer"))
    assert "home002" in ended(start(*arguments))[0]
    data = result_of(launcher)
    assert data["processes"] == 4
    assert data["absent"] == []
    assert data["central"]["relative_difference"] < 1e-6
