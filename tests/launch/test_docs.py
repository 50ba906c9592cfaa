"""Runs the manual's examples: on loopback, in a folder made by `init`, and at a small size."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from launch import read_case
from launch.bench.ports import free_port
from launch.cli import COMMANDS
from lse_node.wire.timeouts import Timeouts
from tests.support.running import ended, read_until

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*/*.md"))]
SMALL = "--customers 2 --slots 40"
SHRINK = {
    "simulate$": SMALL,
    "simulate --(remote|operate)": SMALL,
    "study( --out \\S+)?$": f"{SMALL} --seeds 1 --sweep wind",
    # Other tests run these two, and `speed` on curves and feeders. Here their options are parsed.
    "bench (convergence|scale)": "--help",
    "bench speed": f"{SMALL} --repeats 1 --only processes --only solver --only slots --only trade",
    "bench read": "--slots 20 --repeats 1",
    "bench faults": "--schedules 2",
    "bench soak": "--customers 2 --slots 2",
}
IN_THIS_PROCESS = ("init", "inspect", "invite", "settle", "bench", "central", "report")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


def commands(page):
    if page.name == "tutorial.md":  # test_tutorial.py runs it, in several terminals
        return []
    lines = (
        line.split("  #")[0].strip()
        for block in blocks(page, "console")
        for line in block.splitlines()
    )
    return [line.removeprefix("flexpact ") for line in lines if line.startswith("flexpact ")]


def with_blocks(find):
    return pytest.mark.parametrize("page", list(filter(find, PAGES)), ids=lambda page: page.name)


@with_blocks(commands)
def test_commands_run(page, tmp_path, cli, start, clock, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("launch.bench.speed.PRICES", (10,))
    cli("init", tmp_path)
    port, lse, customers = free_port(), None, []
    for line in commands(page):
        line += "".join(f" {more}" for pattern, more in SHRINK.items() if re.match(pattern, line))
        arguments = shlex.split(re.sub(r"tcp://[\w.]+:7714", f"tcp://127.0.0.1:{port}", line))
        if line.startswith(IN_THIS_PROCESS):
            cli(*arguments)
        elif line.startswith(("lse", "operate")):
            lse = start(*arguments, clock=clock)
        elif line.startswith("customer"):
            customers.append(start(*arguments))
        else:
            process = start(*arguments)
            if "--remote" in line:
                ended(start(*shlex.split(read_until(process.stderr, "flexpact customer"))[1:]))
            ended(process)
        if line.startswith("invite"):
            shutil.copy(tmp_path / "state/invites/home001.toml", tmp_path)
        if lse and customers:
            read_until(lse.stderr, "Joined")
            clock.advance(Timeouts.join_s)  # the other customers never come
            ended(lse)
            lse = None
    assert lse is None
    for process in customers:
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
    assert done.returncode == 0
    assert done.stderr == ""
    assert done.stdout.count("begun") == 1


@with_blocks(lambda page: blocks(page, "toml"))
def test_case_files_open(page, tmp_path, cli):
    cli("init", tmp_path, "--prices")
    exports = {"imbalance/january.csv": "Negative imbalance price,Positive imbalance price\n{},9,8"}
    exports["spot.csv"] = "SpotPriceEUR,PriceArea\n{},7,DK2"
    exports["total.csv"] = "mismatch\n{},-5"
    (tmp_path / "imbalance").mkdir()
    times = [line[:19] for line in (tmp_path / "prices.csv").read_text().splitlines()[1:]]
    for name, text in exports.items():
        header, row = text.split("\n")
        (tmp_path / name).write_text("\n".join([f"time,{header}", *map(row.format, times)]))
    for block in blocks(page, "toml"):
        if block.startswith("[history.prices]"):
            block = f'[history]\nloads = "meters.csv"\n{block}'
        (tmp_path / "case.toml").write_text(block)
        assert len(read_case(tmp_path / "case.toml").costs) == 6


def links(page):
    """Each link's file and anchor. With no file, it leads within the page."""
    found = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text())
    return [((page.parent / file).resolve() if file else page, anchor) for file, anchor in found]


def anchors(page):
    prose = re.sub(r"^```.*?^```", "", page.read_text(), flags=re.M | re.S)
    headings = re.findall(r"^#+ (.*)", prose, re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@with_blocks(links)
def test_links_lead_to_files(page):
    assert [file for file, _ in links(page) if not file.exists()] == []


@with_blocks(lambda page: any(anchor for _, anchor in links(page)))
def test_anchors_lead_to_headings(page):
    assert [(file, name) for file, name in links(page) if name and name not in anchors(file)] == []


def test_the_readme_lists_every_page():
    readme, *pages = PAGES
    assert set(pages) - {file for file, _ in links(readme)} == set()


def test_pages_that_the_code_names_exist():
    packages = ("protocol", "customer_node", "lse_node", "launch")
    code = "".join(file.read_text() for name in packages for file in (ROOT / name).rglob("*.py"))
    named = set(re.findall(r"docs/[\w/-]+\.md", code))
    assert named
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_the_readme_shows_what_the_example_prints(cli):
    [sample, _] = blocks(ROOT / "README.md", "text")
    assert sample in cli("simulate", "--in-process", "--no-compare").stdout


def test_help_lists_each_command_once_under_its_users(cli):
    groups = re.findall(r"^For .*:\n((?:  .*\n)+)", cli("--help").stdout, re.M)
    assert len(groups) == 4
    assert sorted(re.findall(r"^  (\w+)", "".join(groups), re.M)) == sorted(set(COMMANDS))
