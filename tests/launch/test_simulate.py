"""`simulate` with real processes and real sockets."""

import os
import signal
import subprocess
import sys

import psutil
import pytest

from tests.support.running import ended, eventually, read_until, result_of

ENDLESS = (
    "--customers",
    4,
    "--slots",
    100,
    "--method",
    "subgradient",
    "--tolerance",
    1e-30,
    "--max-rounds",
    10**6,
)


def test_the_example_runs_301_processes_and_matches_the_central_solver(start):
    data = result_of(start("simulate", "--json"))
    assert (data["status"], data["processes"], data["rounds"]) == ("converged", 301, 2)
    assert data["central"]["relative_difference"] < 1e-6
    assert "synthetic" in data["inputs"]["case"]


def under_way(start):
    launcher = start("simulate", *ENDLESS, "--json", start_new_session=True)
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


def test_a_killed_lse_fails_the_run_and_leaves_nothing(start):
    launcher, family = under_way(start)
    next(p for p in family if "spawn_main" in " ".join(p.cmdline())).kill()
    assert "LSE's process ended" in ended(launcher, 1)[1]
    eventually(lambda: all(map(gone, family)))


def test_a_killed_customer_is_absent_and_the_rest_reach_their_optimum(start):
    launcher = start(
        "simulate", "--customers", 4, "--slots", 100, "--method", "subgradient", "--json"
    )
    read_until(launcher.stderr, "Round")
    family = psutil.Process(launcher.pid).children(recursive=True)
    next(p for p in family if p.ppid() != launcher.pid).kill()
    data = result_of(launcher)
    assert len(data["absent"]) == 1
    assert data["central"]["relative_difference"] < 2e-3


@pytest.mark.parametrize("module", ["launch.processes.customer_process", "launch.cli"])
def test_a_customer_loads_no_heavy_library(module):
    code = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"pandas", "cvxpy", "scipy", "matplotlib", "rich"} & set(loaded.stdout.split())
