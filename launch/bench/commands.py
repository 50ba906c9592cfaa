"""Runs whole commands in fresh processes, as a user would, and measures them."""

import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from launch.bench.watch import Peak, ProcessPeaks, paused_tree_mib
from launch.processes.environment import safe_path
from protocol.errors import RunError

MOST_S = 3600
PARTS = ("start-up", "reading", "LSE", "customers", "wire")


def run(
    module: str,
    *arguments: object,
    memory: bool = False,
    each_process: bool = False,
    release: Path | None = None,
) -> dict[str, Any]:
    """Return the JSON that it prints, with `wall_s`. It imports from `release`, if that is given.

    `memory` finds `peak_mib` by pausing it, which slows it down. `each_process` only glances at
    it, which suits a few long-lived processes, and adds their own peaks as `process_mib`.
    """
    command, began = [sys.executable, "-m", module, *map(str, arguments)], time.perf_counter()
    pipe, environment = subprocess.PIPE, os.environ | safe_path()
    if release:
        environment["PYTHONPATH"] = str(release)
    with subprocess.Popen(command, stdout=pipe, stderr=pipe, env=environment) as process:
        each = ProcessPeaks(process.pid)
        peak = (
            Peak(lambda: paused_tree_mib(process.pid), 0.05) if memory else Peak(each.sample, 0.2)
        )
        try:
            with peak if memory or each_process else nullcontext():
                out, err = process.communicate(timeout=MOST_S)
        except subprocess.TimeoutExpired:
            raise RunError(f"A run took more than {MOST_S} s. Benchmark a smaller case.") from None
        finally:
            process.kill()
    wall_s = time.perf_counter() - began
    if process.returncode:
        raise RunError(f"A measured run failed: {err.decode(errors='replace').strip()[-300:]}")
    data: dict[str, Any] = json.loads(out)
    data.pop("contracts", None)
    return data | {"wall_s": wall_s, "peak_mib": peak.most, "process_mib": each.mib}


def simulate(*arguments: object, memory: bool = False) -> dict[str, Any]:
    return run("launch", "simulate", "--no-compare", "--json", *arguments, memory=memory)


def median(runs: Sequence[dict[str, Any]], key: str) -> float:
    return float(statistics.median(one[key] for one in runs))


def split(runs: Sequence[dict[str, Any]], customers_s: float) -> dict[str, float]:
    """Share out the wall time. Start-up takes in imports, the result and shutting down."""
    parts = []
    for one in runs:
        seconds = one["seconds"]
        waiting_s = max(0.0, seconds["rounds"] - seconds["lse"])
        bidding_s = min(customers_s, waiting_s)
        rest_s = one["wall_s"] - seconds["reading"] - seconds["rounds"]
        parts.append(
            dict(
                zip(
                    PARTS,
                    (rest_s, seconds["reading"], seconds["lse"], bidding_s, waiting_s - bidding_s),
                    strict=True,
                )
            )
        )
    return {part: median(parts, part) for part in PARTS}
