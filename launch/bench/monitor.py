"""Times `flexpact operate` with its page open and with no monitor, on one fleet of processes."""

import json
import multiprocessing
import os
import runpy
import statistics
import subprocess
import sys
import time
from contextlib import nullcontext, suppress
from datetime import datetime, timedelta
from http.client import HTTPConnection
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Thread
from typing import IO, Any

import numpy as np

from launch.bench import prices
from launch.bench.commands import MOST_S, run
from launch.bench.ports import free_port
from launch.bench.replay import TIMED_SLOTS
from launch.bench.watch import Peak
from launch.processes.children import CAN_FORK, ONE_THREAD, follow_parent
from launch.processes.environment import make_socket_folder
from protocol.errors import RunError
from protocol.sockets import reserve_descriptors

TURNS = (False, True, True, False)
"""Whether the page is open. In this order, a drift in the machine's speed favours neither."""
PLANNING_SLOTS, PATIENCE_S = 200, 120
FLEXPACT = [sys.executable, "-m", "launch"]


def customer(invite: Path, costs: Path, out: Path) -> None:
    follow_parent()
    with Path(os.devnull).open("w") as nowhere:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(nowhere.fileno(), stream.fileno())
    options = ["--costs", costs, "--out", out, "--operate", "--wait", MOST_S]
    sys.argv = ["flexpact", "customer", *map(str, (invite, *options))]
    runpy.run_module("launch", run_name="__main__")


def _look(port: int) -> float:
    """Fetch the page, as it does itself each second, and the metrics. Return 1 if both came."""
    with suppress(OSError):
        codes = set()
        for path in ("/", "/metrics"):
            connection = HTTPConnection("127.0.0.1", port, timeout=5)
            connection.request("GET", path)
            with connection.getresponse() as reply:
                codes.add(reply.read() and reply.status)
            connection.close()
        return codes == {200}
    return 0


def _send(feed: str, pipe: IO[bytes]) -> None:
    with suppress(OSError), pipe:
        pipe.write(feed.encode())


def _slot_ms(state: Path, feed: str, watched: bool) -> float:
    """The mean, since a median would hide work that is done once a second."""
    port, pipe, deadline_s = free_port(), subprocess.PIPE, time.monotonic() + PATIENCE_S
    options = ["--state", state, "--feed", "-"]
    options += ["--join-timeout", PATIENCE_S, "--deadline", PATIENCE_S]
    command = [*FLEXPACT, "operate", *map(str, options + ["--monitor", port] * watched)]
    with (
        subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL) as lse,
        Peak(lambda: _look(port), 1) if watched else nullcontext(),
    ):
        while watched and not _look(port):
            if lse.poll() is not None or time.monotonic() > deadline_s:
                raise RunError("The monitor did not start. Install 'flexpact[monitor]'.")
            time.sleep(0.1)
        Thread(target=_send, args=(feed, lse.stdin), daemon=True).start()
        ends_s = [time.perf_counter() for _ in lse.stdout or ()]
    if lse.returncode or len(ends_s) != TIMED_SLOTS:
        raise RunError(f"`flexpact operate` ended after {len(ends_s)} of {TIMED_SLOTS} slots.")
    return 1000 * float(np.diff(ends_s).mean())


def _feed(ids: list[str], turn: int) -> str:
    numbers = range(turn * TIMED_SLOTS, (turn + 1) * TIMED_SLOTS)
    times = tuple((datetime(2030, 1, 1) + timedelta(minutes=15 * n)).isoformat() for n in numbers)
    errors_kw = np.random.default_rng(0).normal(0, 0.1, (1 + len(ids), TIMED_SLOTS)).round(3)
    columns = dict(zip(["renewable", *ids], errors_kw, strict=True))
    return prices.time_table(times, columns, "kW")


def measure(count: int, folder: Path) -> dict[str, float]:
    reserve_descriptors(3 * count + 128)
    os.environ.update(ONE_THREAD)
    make_socket_folder()
    case, state = prices.write_cases(folder, count, PLANNING_SLOTS)["no"], folder / "state"
    address = f"tcp://127.0.0.1:{free_port()}"
    invite = [*FLEXPACT, "invite", str(case), "--state", str(state), "--address", address]
    subprocess.run(invite, check=True, capture_output=True, timeout=MOST_S)
    starter: Any = multiprocessing.get_context("forkserver" if CAN_FORK else "spawn")
    starter.set_forkserver_preload(["__main__", "launch.cli.customer"])
    invites = sorted((state / "invites").glob("*.toml"))
    for each in invites:
        arguments = each, folder / "costs.csv", folder / "homes" / each.stem
        starter.Process(target=customer, args=arguments, daemon=True).start()
    run("launch", "lse", case, "--state", state, "--json", "--join-timeout", 300)
    times: dict[bool, list[float]] = {False: [], True: []}
    for turn, watched in enumerate(TURNS):
        feed = _feed([each.stem for each in invites], turn)
        times[watched].append(_slot_ms(state, feed, watched))
    return {"watched_ms": statistics.mean(times[True]), "slot_ms": statistics.mean(times[False])}


if __name__ == "__main__":
    with TemporaryDirectory(prefix="flexpact-", ignore_cleanup_errors=True) as scratch:
        print(json.dumps(measure(int(sys.argv[1]), Path(scratch))))
