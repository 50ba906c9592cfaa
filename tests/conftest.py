import os
import shutil
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest
from click.testing import CliRunner
from playwright.sync_api import sync_playwright

from launch.cli import main
from tests.support.clock import HeldClock
from tests.support.programme import Programme
from tests.support.site import Site


@pytest.fixture
def cli():
    """Run the command in this process, and check its exit code."""

    def run(*arguments, code=0, stdin=None):
        done = CliRunner().invoke(main, list(map(str, arguments)), stdin, catch_exceptions=False)
        assert done.exit_code == code, done.output
        return done

    return run


@pytest.fixture
def start(tmp_path):
    """Start the command as a real process. Whatever is left of it is killed after the test."""
    started = []

    def run(*arguments, prefix=(), clock=None, **options):
        program = ("-c", clock.script()) if clock else ("-m", "launch")
        command = [*prefix, sys.executable, *program, *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        started.append(subprocess.Popen(command, cwd=tmp_path, text=True, **pipes | options))
        return started[-1]

    yield run
    for process in started:
        if process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                for child in psutil.Process(process.pid).children(recursive=True):
                    child.kill()
            process.kill()
        process.wait()


@pytest.fixture
def clock(tmp_path_factory):
    return HeldClock(tmp_path_factory.mktemp("clock") / "now")


@pytest.fixture
def site(tmp_path, cli, start):
    return Site(tmp_path, cli, start)


@pytest.fixture
def programme(tmp_path, cli, monkeypatch):
    return Programme(tmp_path, cli, monkeypatch)


@pytest.fixture
def agreed(programme):
    """A programme whose three customers hold contracts, and are running."""
    programme.agree()
    return programme


@pytest.fixture
def tab():
    """A page in Chromium, as narrow as a phone."""
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        pytest.skip("Chromium is not on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=program, chromium_sandbox=os.geteuid() != 0
        )
        yield browser.new_page(viewport={"width": 360, "height": 700})
        browser.close()
