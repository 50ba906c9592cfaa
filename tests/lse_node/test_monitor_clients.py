"""The monitor with its real clients: Chromium, Prometheus and promtool."""

import json
import os
import re
import shutil
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import pytest
from playwright.sync_api import expect

from launch.bench.ports import free_port
from lse_node.monitor.server import serving
from protocol.codec import encode
from protocol.messages import Delivery, Duty, Hello, Signal
from tests.support.fleets import table
from tests.support.monitor import LOOPBACK, MARKUP, fetch, large_status
from tests.support.programme import HEADER, IDS, at
from tests.support.running import HUNG_S, eventually, read_until, result_of
from tests.support.site import ask

SHIPPED = Path(__file__).parents[2] / "docs/prometheus"
expect.set_options(timeout=1000 * HUNG_S)


@pytest.fixture
def promtool():
    if not (shutil.which("promtool") and shutil.which("prometheus")):
        assert not os.environ.get("REQUIRE_PROMETHEUS")
        pytest.skip("needs prometheus and promtool")

    def run(*arguments, text=None):
        done = subprocess.run(["promtool", *arguments], input=text, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr

    return run


def test_the_page_follows_a_silence_an_alarm_and_the_lse_s_death(tab, site):
    homes = [site.customer(i, "--operate", "--out", i, "--wait", HUNG_S) for i in IDS]
    terms = table(result_of(site.lse()))
    port = free_port()
    options = "--state", site.state, "--feed", "-", "--monitor", port, "--join-timeout", HUNG_S
    lse = site.start("operate", *options, "--deadline", HUNG_S, stdin=subprocess.PIPE)
    read_until(lse.stderr, "Joined: all")
    eventually(lambda: fetch(port, "/healthz")[0] == 200)

    def feed(line):
        print(line, file=lse.stdin, flush=True)

    def status(code):
        return json.loads(site.cli("status", site.state, "--json", code=code).stdout)

    feed(HEADER)
    tab.goto(f"http://127.0.0.1:{port}/")
    feed(f"{at(0)},0,0.01,0,0")
    expect(tab.locator("#states")).to_have_text("3 delivering")
    expect(tab.locator("#problems")).to_contain_text("all is well")
    assert status(0)["running"]

    homes[1].kill()
    homes[1].wait()

    def feed_with_c1_silent(line):
        """It says so itself, since a short deadline might pass for the others too."""
        with site.raw("c1") as sock:
            ask(sock, Hello(time.time_ns(), terms=terms[1:2]), Duty)
            feed(line)
            signal = ask(sock, None, Signal)
            sock.send(encode(Delivery(signal.run, signal.slot, (0.0,), silent=("c1",))))
            read_until(lse.stdout, signal.time)

    feed_with_c1_silent(f"{at(1)},0,0.01,0,0")
    expect(tab.locator("#problems")).to_contain_text("1 customer silent: 'c1'.")
    expect(tab.locator("#customers tr").nth(1)).to_have_text("c1silent" + at(0))

    peak_kw = site.case.history.planning.peak_kw
    feed_with_c1_silent(f"{at(2)},0,{peak_kw},{peak_kw},{peak_kw}")
    expect(tab.locator("#alarms")).to_contain_text("over capacity")
    expect(tab.locator("#problems")).to_contain_text(f"Alarm in the slot of {at(2)}")
    expect(tab.locator("#lost")).to_be_hidden()
    expect(tab).to_have_title("Alarm · flexpact monitor")

    lse.kill()
    lse.wait()
    assert not status(1)["running"]
    expect(tab.locator("#lost")).to_contain_text(
        re.compile(r"from \d{4}-\d\d-\d\dT[\d:]{8}\+00:00")
    )
    expect(tab).to_have_title("Lost the LSE · flexpact monitor")
    site.start("operate", *options, stdin=subprocess.PIPE)
    expect(tab.locator("#lost")).to_be_hidden()


def test_ten_thousand_customers_fit_a_phone_and_ids_stay_text(tab):
    shown, asked = large_status(10_000), []
    tab.on("request", lambda request: asked.append(request.url))
    with serving(LOOPBACK, lambda: shown) as port:
        tab.goto(home := f"http://127.0.0.1:{port}/")
        assert tab.evaluate("document.documentElement.scrollWidth") <= 360
        expect(tab.locator("caption")).to_have_text("and 9,950 more")
        for i in ("home09999", MARKUP):
            tab.fill("input", i)
            expect(tab.locator("#customers bdi")).to_have_text([i])
        assert tab.locator("img, b").count() == 0
    assert all(url.startswith(home) for url in asked)


def test_promtool_tests_the_rules(promtool):
    promtool("check", "config", SHIPPED / "prometheus.yml")
    promtool("test", "rules", Path(__file__).with_name("alerts_test.yml"))


def test_prometheus_scrapes_every_metric_that_the_rules_use(promtool, tmp_path):
    shown, own = large_status(10_000), free_port()
    with serving(LOOPBACK, lambda: shown) as port:
        promtool("check", "metrics", text=(metrics := fetch(port, "/metrics")[1]))
        assert "home0" not in metrics
        rules = Path(shutil.copy(SHIPPED / "alerts.yml", tmp_path)).read_text()
        config = (SHIPPED / "prometheus.yml").read_text().replace("9714", str(port))
        (tmp_path / "prometheus.yml").write_text(config.replace("15s", "1s"))
        command = ["prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=data"]
        command += [f"--web.listen-address=127.0.0.1:{own}"]

        def query(text):
            with suppress(OSError, ValueError):
                found = json.loads(fetch(own, f"/api/v1/query?query={text}")[1])
                return [float(each["value"][1]) for each in found["data"]["result"]]

        with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) as prometheus:
            try:
                # A scrape that runs out of time hides them all, until the next one.
                eventually(lambda: query("sum(flexpact_customers)") == [10_000])
                eventually(lambda: query("flexpact_capacity_watts") == [200_000])
                eventually(lambda: all(map(query, re.findall(r"flexpact_\w+", rules))))
            finally:
                prometheus.kill()
