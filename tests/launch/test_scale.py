"""Shared hosts, large fleets and a real Dask cluster. Speed is left to the benchmarks."""

import json
import os
import pickle
import select
import signal
import subprocess
import sys
import tracemalloc

import distributed
import numpy as np
import psutil
import pytest

from launch import example, simulate
from launch.bench.ports import free_port
from launch.processes import placement
from lse_node.negotiation.rounds import Negotiation
from lse_node.negotiation.rules.auto import Auto
from lse_node.problem.clearing import LseProblem
from lse_node.records.outcome import Settings
from tests.support.fleets import random_case
from tests.support.running import HUNG_S, eventually, result_of
from tests.support.site import Site


def test_a_large_fleet_shares_hosts_and_skips_the_comparison_with_notes(monkeypatch):
    monkeypatch.setattr(placement, "MOST_OWN_PROCESSES", 10)
    monkeypatch.setattr("os.cpu_count", lambda: 2)
    monkeypatch.setattr("launch.central.comparison.MOST_CELLS", 100)
    case = example(40, 60)
    shared = simulate(case)
    assert shared.data["processes"] == 3
    assert "central" not in shared.data
    assert "they shared 2" in " ".join(shared.data["warnings"])
    assert "too large" in shared.data["warnings"][-1]
    assert shared.contracts.to_numpy() == pytest.approx(
        simulate(case, in_process=True).contracts.to_numpy()
    )


def test_memory_does_not_grow_with_the_square_of_the_fleet():
    case = example(20_000, 30)
    tracemalloc.start()
    result = simulate(case, in_process=True, compare=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.status == "converged"
    assert result.data["rounds"] == 2
    assert peak < 20_000**2 * 8 / 30


def test_a_round_with_global_terms_never_reads_the_error_table():
    case = random_case(0, customers=5, terms="global", capacity_price=10)
    problem = LseProblem(case.history, case.program)
    problem.planning.errors_kw = None
    negotiation, basis = Negotiation(problem, Auto(), Settings()), problem.planning.basis
    negotiation.open()
    while not negotiation.outcome:
        negotiation.take_bids(
            basis.terms(basis.coordinate_prices(negotiation.quote.prices)),
            None,
            np.ones(5, bool),
        )
    assert negotiation.outcome.status == "converged"


@pytest.fixture
def cluster(tmp_path):
    """A real scheduler and two workers on loopback. Yields its address and the workers."""
    port = free_port()
    address, alone = (
        f"tcp://127.0.0.1:{port}",
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    commands = [
        ["scheduler", "--port", str(port)],
        *[["worker", address, "--no-nanny", "--nthreads", "1"]] * 2,
    ]
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "dask", *command, *alone],
            cwd=tmp_path,
            stderr=subprocess.DEVNULL,
        )
        for command in commands
    ]
    try:
        with distributed.Client(address, timeout=HUNG_S) as client:
            client.wait_for_workers(2, timeout=HUNG_S)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_negotiates_curves(cluster, start):
    small = "--customers", 4, "--slots", 60, "--terms", "curve", "--json"
    data = result_of(start("simulate", *small, "--cluster", cluster[0]))
    assert data["status"] == "converged"
    assert data["absent"] == []
    assert data["central"]["relative_difference"] < 1e-6


def test_a_cluster_runs_studies_and_survives_losing_a_worker(cluster, tmp_path, cli, start):
    address, workers = cluster
    study = ("study", "--customers", 3, "--slots", 60, "--sweep", "wind", "--seeds", 1, "--json")
    spread, local = (
        json.loads(cli(*study, *more).stdout)["rows"] for more in (("--cluster", address), ())
    )
    assert [row["social_cost"] for row in spread] == pytest.approx(
        [row["social_cost"] for row in local]
    )

    site = Site(tmp_path, cli, start)
    slow = "--cost-function", "slow:cost", "--round-timeout", HUNG_S
    launcher = start("simulate", site.case_file, "--cluster", address, *slow, "--json")
    eventually(lambda: all((tmp_path / f"bidding-{worker.pid}").exists() for worker in workers))
    workers[0].kill()
    site.release()
    data = result_of(launcher)
    site.case.costs.update(dict.fromkeys(site.case.costs, site.case.costs["c0"]))
    site.assert_optimal(data)
    assert data["processes"] == 3


@pytest.mark.parametrize(
    ("module", "slow"),
    [
        ("launch.cli.simulate", {"scipy.optimize", "scipy.linalg", "pandas", "cvxpy"}),
        ("launch.processes.preload", {"scipy", "pandas", "asyncio", "lse_node"}),
    ],
)
def test_start_up_loads_no_slow_library_that_it_can_do_without(module, slow):
    script = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.check_output(
        [sys.executable, "-c", script], text=True, timeout=HUNG_S
    ).split()
    assert module in loaded
    assert not slow & set(loaded)


def test_a_history_travels_with_one_copy_of_its_table():
    history = example(200, 100).history
    assert len(history.planning.times) + len(history.held_out.times) == 100
    assert len(pickle.dumps(history)) < 1.1 * history.errors_kw.nbytes


def test_a_long_result_survives_a_pause_in_unbuffered_python(start):
    process = start(
        *("simulate", "--customers", 2000, "--slots", 10, "--in-process", "--no-compare", "--json"),
        env=os.environ | {"PYTHONUNBUFFERED": "1"},
    )
    assert select.select([process.stdout], [], [], HUNG_S)[0]  # it is now held up by the full pipe
    process.send_signal(signal.SIGSTOP)
    eventually(lambda: psutil.Process(process.pid).status() == psutil.STATUS_STOPPED)
    process.send_signal(signal.SIGCONT)
    assert len(result_of(process)["contracts"]) == 2000


def test_the_scale_benchmark_names_its_fleets_and_runs_the_other_release(cli, tmp_path):
    (package := tmp_path / "launch").mkdir()
    (package / "__init__.py").touch()
    (package / "__main__.py").write_text(
        f"import sys; print({{}}); open({str(tmp_path / 'asked')!r}, 'w').write(' '.join(sys.argv))"
    )
    arguments = "--customers", 20, "--slots", 40, "--repeats", 1, "--against", tmp_path, "--json"
    rows = json.loads(cli("bench", "scale", *arguments).stdout)["rows"]
    assert [(row["customers"], row["rounds"]) for row in rows] == [(2, 2), (20, 2)]
    assert (tmp_path / "asked").read_text().endswith("--customers=2 --slots=40")
    for name in ("release_s", "curve_tenth_of_slots_s", "launcher_mib", "curve_LSE_mib"):
        assert rows[1][name] > 0


def test_the_example_from_its_total_has_the_spread_of_the_one_with_meters():
    metered, total = (example(50, 20_000, total_only=flag).history for flag in (False, True))
    assert not total.metered
    homes_kw = total.mismatch_kw + metered.renewable_kw
    assert homes_kw.std() == pytest.approx(metered.errors_kw.sum(axis=1).std(), rel=0.03)


def test_a_large_run_names_its_stages(cli, monkeypatch):
    monkeypatch.setattr("launch.cli.progress.MANY_CUSTOMERS", 10)
    small = "--customers", 10, "--slots", 40, "--total-only", "--in-process", "--no-compare"
    said = cli("simulate", *small).stderr
    assert said.index("Handing out 10") < said.index("Round 1") < said.index("Writing the result")


def test_a_replay_too_large_to_keep_is_refused_before_it_is_drawn(cli, tmp_path):
    large = "--customers", 50_000, "--slots", 35_040, "--total-only", "--in-process"
    refused = cli("simulate", *large, "--operate", "--out", tmp_path / "run", code=2)
    assert "Lower --holdout to replay at most 8,000" in refused.stderr
