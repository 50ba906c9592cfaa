"""`simulate` with real processes and real sockets."""

import json
import os
import shlex
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

from customer_node.client import Client
from customer_node.negotiation.customer import Customer
from launch import example, simulate
from launch.processes import servers
from protocol.invite import read_invite
from protocol.messages import Offer
from tests.support.endless import ENDLESS
from tests.support.running import HUNG_S, ended, eventually, read_until, result_of

FOUR = "--customers", 4, "--slots", 100


def test_the_example_runs_301_processes_and_matches_the_central_solver(start):
    data = result_of(start("simulate", "--json"))
    assert data["status"] == "converged"
    assert data["processes"] == 301
    assert data["rounds"] == 2
    assert data["central"]["relative_difference"] < 1e-6
    assert "synthetic" in data["inputs"]["case"]


def test_the_readme_shows_what_the_demo_prints(cli):
    readme = (Path(__file__).parents[2] / "README.md").read_text()
    shown = readme.split("```text\n")[1].split("```")[0]
    assert shown in cli("simulate", "--in-process").stdout


def under_way(start):
    launcher = start("simulate", *FOUR, *ENDLESS, "--json", start_new_session=True)
    read_until(launcher.stderr, "Round")
    return launcher, psutil.Process(launcher.pid).children(recursive=True)


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_ctrl_c_shows_the_best_so_far_and_leaves_nothing(start):
    launcher, family = under_way(start)
    os.killpg(launcher.pid, signal.SIGINT)
    assert result_of(launcher, 130)["status"] == "interrupted"
    eventually(lambda: all(map(gone, family)))


def test_a_killed_launcher_leaves_nothing(start):
    launcher, family = under_way(start)
    assert len(family) >= 5
    launcher.kill()
    eventually(lambda: all(map(gone, family)))


def launcher_children(launcher):
    """The LSE and the fork server."""
    children = psutil.Process(launcher.pid).children()
    return [child for child in children if "spawn_main" in " ".join(child.cmdline())]


def test_customers_outlive_a_killed_fork_server_but_not_the_launcher(start):
    launcher, family = under_way(start)
    (server := next(p for p in launcher_children(launcher) if p.children())).kill()
    eventually(lambda: gone(server))
    launcher.send_signal(signal.SIGINT)
    assert result_of(launcher, 130)["absent"] == []
    eventually(lambda: all(map(gone, family)))


def test_customers_are_spawned_where_nothing_can_be_forked(cli, monkeypatch):
    monkeypatch.setattr(servers, "CAN_FORK", False)
    data = json.loads(cli("simulate", "--customers=2", "--slots=40", "--json").stdout)
    assert (data["processes"], data["status"]) == (3, "converged")


def test_threads_may_simulate_at_once():
    case, before = example(2, 40), (dict(os.environ), sys.modules["__main__"])
    with ThreadPoolExecutor() as pool:
        results = list(pool.map(lambda _: simulate(case, compare=False), range(3)))
    assert [result.status for result in results] == ["converged"] * 3
    assert (dict(os.environ), sys.modules["__main__"]) == before


def test_what_a_customers_cost_prints_stays_out_of_the_result(start, tmp_path):
    (tmp_path / "loud.py").write_text("def cost(x):\n    print('a note')\n    return x**2\n")
    out, err = ended(start("simulate", *FOUR, "--cost-function", "loud:cost", "--json"))
    assert json.loads(out)["status"] == "converged"
    assert "a note" in err


@pytest.mark.parametrize("source", ["sys.exit()", "def cost(x): sys.exit()"])
def test_a_cost_that_exits_is_an_error(start, tmp_path, source):
    (tmp_path / "quits.py").write_text(f"import sys\n{source}\n")
    _, err = ended(start("simulate", *FOUR, "--cost-function", "quits:cost"), code=2)
    assert "SystemExit()" in err


def test_a_killed_lse_fails_the_run_and_leaves_nothing(start):
    launcher, family = under_way(start)
    spawned = [p for p in launcher_children(launcher) if not p.children()]
    spawned[0].kill()
    assert "LSE's process ended" in ended(launcher, 1)[1]
    eventually(lambda: all(map(gone, family)))


def test_a_killed_customer_is_absent_and_the_rest_reach_their_optimum(start):
    """The test plays one customer, so the rounds wait while it kills another."""
    slow = "--method", "subgradient", "--round-timeout", HUNG_S
    launcher = start("simulate", *FOUR, *slow, "--remote", "home004", "--json")
    invite = read_invite(Path(shlex.split(read_until(launcher.stderr, "flexpact customer"))[2]))
    killed = []

    def kill_one(message):
        if isinstance(message, Offer) and message.exchange == 2 and not killed:
            family = psutil.Process(launcher.pid).children(recursive=True)
            killed.append(next(p for p in family if p.ppid() != launcher.pid))
            killed[0].kill()
            eventually(lambda: gone(killed[0]))

    with Client(invite) as client:
        client.run(Customer({"home004": example(4, 100).costs["home004"]}, 1), kill_one)
    data = result_of(launcher)
    assert list(data["absent_reasons"].values()) == ["its process ended"]
    assert data["central"]["relative_difference"] < 2e-3


@pytest.mark.parametrize("module", ["launch.processes.customer_process", "launch.cli"])
def test_a_customer_loads_no_heavy_library(module):
    code = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"pandas", "cvxpy", "scipy", "matplotlib", "rich"} & set(loaded.stdout.split())


def test_a_users_namesakes_and_a_long_tmpdir_do_no_harm(tmp_path):
    for name in ("launch", "protocol", "random"):
        (tmp_path / f"{name}.py").write_text("open('executed', 'w')\nraise SystemExit(9)\n")
    (long := tmp_path / ("x" * 120)).mkdir()
    command = [sys.executable, "-P", "-m", "launch", "simulate", "--customers=3", "--slots=40"]
    process = subprocess.Popen(
        [*command, "--no-compare", "--json"],
        cwd=tmp_path,
        env=os.environ | {"TMPDIR": str(long)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )
    data = result_of(process)
    assert data["status"] == "converged"
    assert data["absent"] == []
    assert data["processes"] == 4
    assert not (tmp_path / "executed").exists()


@pytest.mark.parametrize("command", ["lse", "invite", "operate", "settle"])
def test_the_real_lse_loads_nothing_of_a_customers(command):
    code = f"import sys, launch.cli.{command}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "lse_node" in loaded
    assert "customer_node" not in loaded
