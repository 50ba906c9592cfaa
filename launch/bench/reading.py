"""How the time and memory of reading a file grow with its rows."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from launch.bench.watch import Peak
from launch.processes.environment import safe_path
from launch.report.findings import Findings
from launch.report.page import PageTable
from lse_node.meters.reader import read_meters
from lse_node.meters.series.source import Options

CUSTOMERS = 50
METHOD = (
    f"Synthetic files of {CUSTOMERS} meters are read in fresh processes. Seconds and peak memory "
    "are "
    "medians, and leave out what the process had used before it opened the file."
)


def reading(slots: int, repeats: int, status: Callable[[str], None]) -> Findings:
    rows, shown = [], []
    with tempfile.TemporaryDirectory() as folder:
        for layout in ("a column per meter", "a row per reading"):
            costs = []
            for size in (slots, 10 * slots):
                status(f"Reading {size * CUSTOMERS:,} readings, {layout}")
                path = _write(Path(folder) / "meters.csv", size, layout)
                command = [sys.executable, "-m", __name__, str(path)]
                runs = [
                    json.loads(
                        subprocess.check_output(command, timeout=1800, env=os.environ | safe_path())
                    )
                    for _ in range(repeats)
                ]
                seconds, mib = (statistics.median(column) for column in zip(*runs, strict=True))
                rows.append(
                    {"layout": layout, "readings": size * CUSTOMERS, "seconds": seconds, "mib": mib}
                )
                shown.append([layout, f"{size * CUSTOMERS:,}", f"{seconds:.2f}", f"{mib:.0f}"])
                costs.append(np.array([seconds, max(mib, 0.1)]))
            shown.append(["  ratio", "10", *(f"{ratio:.1f}" for ratio in costs[1] / costs[0])])
    table = PageTable("Ten times the rows", ["layout", "readings", "seconds", "MiB"], shown)
    return Findings("read", "Reading meter files", METHOD, rows, [table])


def _write(path: Path, slots: int, layout: str) -> Path:
    times = pd.date_range("2020-01-01", periods=slots, freq="15min", name="time")
    loads_kw = np.random.default_rng(0).gamma(2, 0.5, (slots, CUSTOMERS)).round(3)
    frame = pd.DataFrame(loads_kw, times.astype(str), [f"m{number}" for number in range(CUSTOMERS)])
    if layout == "a row per reading":
        frame = frame.melt(var_name="id", value_name="kW", ignore_index=False)
    frame.to_csv(path)
    return path


def _measure(path: Path) -> list[float]:
    me = psutil.Process()
    before, began = me.memory_info().rss, time.perf_counter()
    with Peak(lambda: me.memory_info().rss, 0.002) as peak:
        read_meters([path], Options())
    return [time.perf_counter() - began, (peak.most - before) / 2**20]


if __name__ == "__main__":
    print(json.dumps(_measure(Path(sys.argv[1]))))
