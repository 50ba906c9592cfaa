"""Follows the tutorial as a reader would, and checks the pages on devices and services."""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from customer_node.mqtt.broker import broker_at
from customer_node.mqtt.connection import connected
from customer_node.mqtt.customer_endpoint import CustomerEndpoint
from customer_node.mqtt.payloads import read_set_point
from customer_node.operation.offers import SlotOffer
from launch.bench.ports import free_port
from launch.cli import BAD_INPUT, INTERRUPTED, main
from tests.launch.test_docs import ROOT, blocks
from tests.support.mosquitto import PROGRAM, Mosquitto
from tests.support.running import HUNG_S, eventually

GUIDES = ROOT / "docs/guides"
UNITS = [ROOT / f"docs/systemd/flexpact-{side}.service" for side in ("lse", "customer")]
STEP = re.compile(r"^```(\w+)\n(.*?)^```|(Ctrl-C\s+in\s+)?[Tt]erminal\s+(\d)", re.M | re.S)
TIME = r"\d{4}-\d\d-\d\dT[\d:.]+\+00:00"
PATIENCE = {
    "flexpact lse": f" --round-timeout {HUNG_S}",
    "flexpact operate": f" --deadline {HUNG_S} --join-timeout {HUNG_S}",
}
"""With the ports, all that differs from the page: a slow machine must not make anyone silent."""


def plain(text):
    return re.sub(" +", " ", re.sub(TIME, "TIME", text))


class Terminal:
    """It runs one command at a time."""

    def __init__(self, folder, screen, path):
        self.folder, self.screen, self.process = folder, screen, None
        self.environment = os.environ | {"PATH": path, "PYTHONUTF8": "1"}

    def run(self, line):
        self.wait(0)
        line += "".join(more for start, more in PATIENCE.items() if line.startswith(start))
        with self.screen.open("w") as screen:
            self.process = subprocess.Popen(
                ["sh", "-c", f"exec {line}"],
                cwd=self.folder,
                env=self.environment,
                stdout=screen,
                stderr=screen,
            )

    def wait(self, code):
        if self.process:
            assert self.process.wait(HUNG_S) == code, self.text()
            assert "Traceback" not in self.text()
            self.process = None

    def interrupt(self):
        self.process.send_signal(signal.SIGINT)
        self.wait(INTERRUPTED)

    def text(self):
        return plain(self.screen.read_text("utf-8", "replace"))

    def shows(self, line):
        """An ellipsis stands for what the page leaves out."""
        pattern = ".*".join(map(re.escape, plain(line).split("…")))

        def shown():
            over, text = self.process.poll() is not None, self.text()
            assert not over or re.search(pattern, text), f"{line!r} is not in:\n{text}"
            return re.search(pattern, text)

        eventually(shown)


@pytest.fixture
def broker(tmp_path):
    broker = Mosquitto(tmp_path)
    yield broker
    broker.kill()


@pytest.fixture
def terminals(tmp_path, broker):
    for name in ("empty", "bin"):
        (tmp_path / name).mkdir()
    command = tmp_path / "bin/flexpact"
    command.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m launch "$@"\n')
    command.chmod(0o755)
    path = os.pathsep.join(map(str, (command.parent, os.environ["PATH"], Path(PROGRAM).parent)))
    opened = {n: Terminal(tmp_path / "empty", tmp_path / f"screen{n}", path) for n in "12345"}
    yield opened
    for terminal in opened.values():
        if terminal.process:
            terminal.process.kill()
            terminal.process.wait()


def test_the_tutorial_can_be_followed(terminals, broker, tmp_path):
    """Each block belongs to the terminal that the text has last named."""
    page, terminal = (GUIDES / "tutorial.md").read_text("utf-8"), None
    page = page.replace("1884", str(broker.port)).replace(":7714", f":{free_port()}")
    page = page.replace("9714", str(free_port()))
    for language, block, interrupted, number in STEP.findall(page):
        terminal = terminals.get(number, terminal)
        if interrupted:
            terminal.interrupt()
        for line in block.splitlines():
            if language == "console":
                terminal.run(line)
            elif language == "text":
                terminal.shows(line)
    terminals["1"].wait(0)
    assert [n for n, each in terminals.items() if each.process] == ["4"]  # the broker
    assert (tmp_path / "empty/run/report.html").exists()


def shell_lines(page):
    return [line for block in blocks(GUIDES / page, "sh") for line in block.splitlines()]


def parsed(line):
    """The options of a command line, which click refuses if it is wrong."""
    name, *arguments = shlex.split(re.split(r"(?:^|bin/)flexpact ", line)[1])
    return main.get_command(None, name).make_context(name, arguments).params


@pytest.mark.parametrize("page", ["devices.md", "deploy.md"])
def test_commands_for_other_machines_parse(page):
    lines = [line for line in shell_lines(page) if re.search(r"(^|bin/)flexpact ", line)]
    assert lines
    assert all(map(parsed, lines))


def test_the_messages_on_the_devices_page_do_what_it_says(broker):
    if not shutil.which("mosquitto_pub"):
        pytest.skip("needs mosquitto_pub: apt-get install mosquitto-clients")
    [example] = blocks(GUIDES / "operate.md", "json")
    point, endpoint = read_set_point(example.encode()), CustomerEndpoint("home001")
    assert point.as_json() == json.loads(example)
    *reports, offer, pause, dated_pause = (
        [*shlex.split(line), "-h", "127.0.0.1", "-p", str(broker.port), "-q", "1"]
        for line in shell_lines("devices.md")
        if line.startswith("mosquitto_pub")
    )
    broker.start()
    status = broker.listen("flexpact/home001/status")
    with connected(broker_at(broker.url), [endpoint]):
        status.next()
        for report in reports:
            endpoint.order(point, time.time() + 900)
            subprocess.run(report, check=True)
            assert endpoint.delivered_kw(time.monotonic() + HUNG_S) == 0.6
        subprocess.run(offer, check=True)
        eventually(lambda: endpoint.offer == SlotOffer(0.3, 2.5, 0))
        for request in (pause, dated_pause):
            subprocess.run(request, check=True)
            eventually(lambda: endpoint.pauses.take() == [4])


def settings(unit, name):
    return re.findall(rf"^{name}=(.*)", unit.read_text().replace("\\\n", " "), re.M)


@pytest.mark.parametrize("unit", UNITS, ids=lambda unit: unit.stem)
def test_a_unit_runs_a_real_command_and_knows_its_exit_codes(unit):
    [line], [folder] = settings(unit, "ExecStart"), settings(unit, "StateDirectory")
    options = parsed(line)
    assert options.get("live") or options["operate"]
    assert Path(options.get("state") or options["out"]).is_relative_to(f"/var/lib/{folder}")
    credentials = {each.split(":")[0] for each in settings(unit, "LoadCredential")}
    assert set(re.findall(r"\$\{CREDENTIALS_DIRECTORY}/(\S+)", line)) == credentials
    assert settings(unit, "SuccessExitStatus") == [str(INTERRUPTED)]
    assert str(BAD_INPUT) in settings(unit, "RestartPreventExitStatus")[0].split()


@pytest.mark.parametrize("unit", UNITS, ids=lambda unit: unit.stem)
def test_systemd_accepts_a_unit(unit, tmp_path):
    if not shutil.which("systemd-analyze"):
        pytest.skip("needs systemd-analyze: apt-get install systemd")
    copy = tmp_path / unit.name  # the program must exist
    copy.write_text(unit.read_text().replace("/opt/flexpact/bin/flexpact", shutil.which("true")))
    done = subprocess.run(["systemd-analyze", "verify", copy], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert unit.name not in done.stderr  # an unknown setting is only a warning
