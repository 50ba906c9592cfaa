"""Outsized input and tight system limits get one clear message, in little memory."""

import re
import subprocess
import sys

import pytest

from lse_node.feed.lines import read_lines
from lse_node.feed.splitting import TOO_LONG
from lse_node.history.feeder_file import MOST_IN_SERIES, read_network
from protocol.errors import InputError
from protocol.files import read_toml
from tests.support.limits import ONE_THREAD, with_memory, with_processes
from tests.support.mosquitto import Mosquitto
from tests.support.programme import HEADER, row
from tests.support.running import HUNG_S, ended, read_until

HUGE = "9" * 400
HOMES = tuple(f"home00{n}" for n in range(1, 7))


def chain(length, limit="20"):
    elements = [f"e{n},{f'e{n - 1}' * bool(n)},{limit}" for n in range(length)]
    return "\n".join(["id,parent,limit_kw", *elements, *(f"{i},e{length - 1}," for i in HOMES)])


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("case.toml", "capacity_price = 10", f"capacity_price = {HUGE}", "capacity_price has a n"),
        ("case.toml", r"\A", "a" + ".a" * 40_000 + " = 1\n", "line 1 has a key of over 32 parts"),
        ("costs.csv", "0.75,", f"0.75,{HUGE}", "row 2: under limit_kw, '9+' is too large"),
        ("feeders.csv", "(?s).+", chain(1500), "row 252: 'e250' makes a chain"),
    ],
    ids=["number", "key", "cell", "chain"],
)
def test_an_outsized_case_is_refused(cli, start, tmp_path, name, old, new, message):
    cli("init", tmp_path / "case", "--feeders")
    path = tmp_path / "case" / name
    path.write_text(re.sub(old, new, path.read_text(), count=1))
    _, err = ended(start("simulate", "case", "--in-process", prefix=with_memory(1024)), code=2)
    assert re.search(message, err)


@pytest.mark.parametrize(
    "text",
    [
        f"a = [{{b = -{HUGE}}}]",
        f"a = 0x{HUGE}",
        f"a = {HUGE * 20}",
        "[a" + ' . "\\"."' * 40 + "]",
        "a = {b" + ".'b'" * 40 + " = 1}",
    ],
    ids=["nested", "hexadecimal", "beyond python", "table", "inline"],
)
def test_other_spellings_are_refused_too(tmp_path, text):
    (path := tmp_path / "case.toml").write_text(text)
    with pytest.raises(InputError, match=" of over "):
        read_toml(path)


def test_long_lists_and_long_ids_are_read(tmp_path):
    (path := tmp_path / "case.toml").write_text(f"a = {['m.1.csv'] * 999}\nb = {10**33}")
    assert read_toml(path) == {"a": ["m.1.csv"] * 999, "b": 10**33}


@pytest.mark.parametrize(("length", "limit"), [(MOST_IN_SERIES, "20"), (1500, "")])
def test_only_limits_count_towards_a_chain(tmp_path, length, limit):
    (path := tmp_path / "feeders.csv").write_text(chain(length, limit))
    assert len(read_network(path, HOMES, print).ids) == length


def test_a_huge_line_in_a_live_feed_is_one_bad_row_at_every_restart(agreed, tmp_path):
    (path := tmp_path / "long.csv").write_text(f"{HEADER}\n{'1' * 17 * 2**20}\n{row(0)}\n")
    for slots in (1, 0):
        source = read_lines(path, follow=True)
        lines = list(iter(source.__next__, None))
        source.close()
        assert lines == [f"{line}\n" for line in (HEADER, TOO_LONG, row(0))]
        data = agreed.operate([0, *lines], "--live")
        assert (data["slots"], data["bad_rows"]) == (slots, 1)
        assert "row 2 is skipped: '(a line of over 16 MiB)'" in agreed.log
    with pytest.raises(InputError, match="over 16 MiB"):
        list(read_lines(path, follow=False))


def python(script, *arguments, prefix):
    command = [*prefix, sys.executable, "-c", script, *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


LISTENER = """
import sys, time
from customer_node.mqtt.broker import broker_at
from customer_node.mqtt.connection import connected
from customer_node.mqtt.customer_endpoint import CustomerEndpoint
endpoints, by_s = [CustomerEndpoint(str(n)) for n in range(int(sys.argv[2]))], time.time() + 200
with connected(broker_at(sys.argv[1]), endpoints):
    print("ready", flush=True)
    while getattr(endpoints[0].offer, "cut_kw", None) != 2 and time.time() < by_s:
        time.sleep(0.02)
    print(endpoints[0].offer.cut_kw)
"""


def test_a_200_mb_payload_never_reaches_the_customer(tmp_path):
    broker = Mosquitto(tmp_path)
    broker.start()
    try:
        with python(LISTENER, broker.url, 1, prefix=with_memory(300)) as customer:
            read_until(customer.stdout, "ready")
            device = broker.listen("nothing").client
            for payload in [bytes(200 * 10**6), *[bytes(2**20)] * 30, '{"cut_kw": 2}']:
                device.publish("flexpact/0/offer", payload, 1).wait_for_publish(HUNG_S)
            assert ended(customer) == ("2.0\n", "")
    finally:
        broker.kill()


def test_too_many_processes_are_refused_and_the_remedy_works(start):
    run = "simulate", "--customers", 30, "--slots", 200, "--no-compare"
    _, err = ended(start(*run, prefix=(*ONE_THREAD, *with_processes(40))), code=1)
    assert re.fullmatch(r"Reading the case\nError: .*ulimit -u.*--processes.\n", err)
    ended(start(*run, "--processes", 2, prefix=(*ONE_THREAD, *with_processes(40))))


def test_few_open_files_are_refused_unless_the_limit_can_be_raised(start):
    run = "simulate", "--customers", 3, "--slots", 40, "--no-compare"
    ended(start(*run, prefix=("sh", "-c", 'ulimit -Sn 16; exec "$@"', "sh")))
    _, err = ended(start(*run, prefix=("sh", "-c", 'ulimit -n 16; exec "$@"', "sh")), code=1)
    assert re.fullmatch(r"Reading the case\nError: .*ulimit -n.*\n", err)


def test_no_room_for_zeromq_is_a_refusal_and_not_an_abort(site):
    for path in site.folder, site.case_file:
        path.chmod(0o755)
    run = "lse", site.case_file.name, "--state", "new", "--bind", site.address
    _, err = ended(site.start(*run, prefix=(*ONE_THREAD, *with_processes(2))), code=1)
    assert "ulimit -u" in err


def test_an_aggregator_with_more_connections_than_threads_is_refused(tmp_path):
    broker = Mosquitto(tmp_path)
    with python(LISTENER, broker.url, 50, prefix=(*ONE_THREAD, *with_processes(40))) as process:
        assert "RunError: This run needs 53 more" in process.communicate(timeout=HUNG_S)[1]


@pytest.mark.parametrize(("count", "code"), [(1, 1), (2, 1), (5, 0)])
def test_any_command_fits_the_limit_on_threads_or_says_so(start, count, code):
    run = "simulate", "--in-process", "--customers", 3, "--slots", 200, "--no-compare"
    _, err = ended(start(*run, prefix=with_processes(count)), code)
    assert ("ulimit -u" in err) == bool(code)


@pytest.mark.parametrize("option", [("--seeds", HUGE), (f"--seeds={HUGE}",)], ids=["apart", "="])
def test_an_overlong_option_is_refused(cli, option):
    assert "over 50 digits" in cli("study", *option, code=2).stderr
