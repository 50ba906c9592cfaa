"""Runs the manual's examples: on loopback, in a folder made by `init`, and at a small size."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from launch import read_case
from tests.support.running import ended, free_port, read_until

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SMALL = "--customers 2 --slots 40"
SHRINK = {
    "simulate$": SMALL,
    "simulate --(remote|operate)": SMALL,
    "study( --out \\S+)?$": f"{SMALL} --seeds 1 --sweep wind",
    "bench convergence": "--customers 1 --slots 10",
    "bench speed": f"{SMALL} --repeats 1",
    "bench scale": "--customers 20 --slots 40 --repeats 1",
    "bench read": "--slots 20 --repeats 1",
    "lse": "--join-timeout 3",
}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


def commands(page):
    lines = (
        line.split("  #")[0].strip()
        for block in blocks(page, "console")
        for line in block.splitlines()
    )
    return [line.removeprefix("flexpact ") for line in lines if line.startswith("flexpact ")]


def with_blocks(find):
    return pytest.mark.parametrize("page", list(filter(find, PAGES)), ids=lambda page: page.name)


@with_blocks(commands)
def test_commands_run(page, tmp_path, cli, start):
    cli("init", tmp_path)
    port, waiting = free_port(), []
    for line in commands(page):
        line += "".join(f" {more}" for pattern, more in SHRINK.items() if re.match(pattern, line))
        line = re.sub(r"tcp://[\w.]+:7714", f"tcp://127.0.0.1:{port}", line)
        if "--remote" in line or line.startswith("operate"):
            for process in waiting:
                if "lse" in process.args:
                    process.wait(60)  # it needs the port
        process = start(*shlex.split(line))
        if "--remote" in line:
            ended(start(*shlex.split(read_until(process.stderr, "flexpact customer"))[1:]))
        if line.startswith(("lse", "customer")):
            waiting.append(process)
        else:
            ended(process)
        if line.startswith("invite"):
            shutil.copy(tmp_path / "state/invites/home001.toml", tmp_path)
    for process in waiting:
        if "--operate" in process.args:  # it stays on
            assert "set_point_kw" in process.stdout.readline()
        else:
            ended(process)


@with_blocks(lambda page: blocks(page, "python"))
def test_python_runs_from_a_script_with_no_main_guard(page, tmp_path):
    (tmp_path / "script.py").write_text("print('begun')\n" + "\n".join(blocks(page, "python")))
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert (done.returncode, done.stderr, done.stdout.count("begun")) == (0, "", 1)


@with_blocks(lambda page: blocks(page, "toml"))
def test_case_files_open(page, tmp_path, cli):
    cli("init", tmp_path)
    for block in blocks(page, "toml"):
        (tmp_path / "case.toml").write_text(block)
        assert len(read_case(tmp_path / "case.toml").costs) == 6


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
