"""Commands under a service manager: SIGTERM, lost output, full disks, the umask and the log."""

import errno
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from launch.cli.terminal import start_logging
from protocol.errors import InputError
from protocol.files import write_atomically
from protocol.interrupts import interrupts_held
from protocol.log import log
from tests.launch.test_simulate import FOUR, gone, under_way
from tests.support.endless import ENDLESS
from tests.support.running import HUNG_S, ended, eventually, read_until, result_of

SMALL = ("simulate", "--in-process", "--no-compare", "--customers", 3, "--slots", 50, "--json")


def redirected(redirection):
    return ("sh", "-c", f'exec "$@" {redirection}', "sh")


@pytest.mark.parametrize("send", [os.kill, os.killpg])
def test_sigterm_shows_the_best_so_far_and_leaves_nothing(start, send):
    launcher, family = under_way(start)
    send(launcher.pid, signal.SIGTERM)
    assert result_of(launcher, 130)["status"] == "interrupted"
    eventually(lambda: all(map(gone, family)))


SIGNALLED_IN_AN_IMPORT = """
import time
from launch.processes import interrupts
interrupts.MOST_RETRIES = {retries}
with interrupts.sigterm_as_ctrl_c():
    try:
        import library
        time.sleep(30)
    except KeyboardInterrupt:
        print("stopped")
"""


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
@pytest.mark.parametrize(
    ("library", "retries"),
    [
        ("try: {send}\nexcept BaseException: pass", 250),
        ("{send}\ntime.sleep(30)\nprint('imported')", 2),
    ],
    ids=["swallows it", "hangs"],
)
def test_a_signal_in_an_import_still_stops_the_command(name, library, retries, tmp_path):
    body = library.format(send=f"signal.raise_signal(signal.{name})")
    (tmp_path / "library.py").write_text(f"import signal, time\n{body}\n")
    command = [sys.executable, "-c", SIGNALLED_IN_AN_IMPORT.format(retries=retries)]
    assert subprocess.check_output(command, cwd=tmp_path, text=True) == "stopped\n"


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_in_a_finaliser_still_stops_the_command(name):
    code = SIGNALLED_IN_AN_IMPORT.format(retries=0).replace(
        "import library",
        f"import signal, weakref; weakref.finalize(set(), signal.raise_signal, signal.{name})",
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr) == ("stopped\n", "")


@pytest.mark.parametrize("children", [1, 2, 3])
def test_sigterm_while_children_start_leaves_nothing(start, children):
    launcher = start("simulate", *FOUR, *ENDLESS, start_new_session=True)
    eventually(lambda: len(psutil.Process(launcher.pid).children()) >= children)
    family = psutil.Process(launcher.pid).children(recursive=True)
    os.killpg(launcher.pid, signal.SIGTERM)
    ended(launcher, 130)
    eventually(lambda: all(map(gone, family)))


def test_sigterm_ends_a_waiting_customer(site):
    customer = site.customer("c0")
    read_until(customer.stderr, "Joining")
    customer.terminate()
    assert "Interrupted." in ended(customer, 130)[1]


def test_a_held_interrupt_comes_after_the_block():
    done = []

    def block():
        with interrupts_held():
            signal.raise_signal(signal.SIGTERM)
            done.append("block")

    before = signal.signal(signal.SIGTERM, lambda *_: done.append("handler"))
    try:
        block()
    finally:
        signal.signal(signal.SIGTERM, before)
    assert done == ["block", "handler"]


def test_ctrl_c_at_the_end_of_a_held_block_does_not_silence_sigterm(monkeypatch):
    heard, install = [], signal.signal

    def install_and_interrupt(number, handler):
        install(number, handler)
        if handler is signal.default_int_handler:
            signal.raise_signal(signal.SIGINT)

    before = install(signal.SIGTERM, lambda *_: heard.append("SIGTERM"))
    try:
        with monkeypatch.context() as patch:
            patch.setattr(signal, "signal", install_and_interrupt)
            with pytest.raises(KeyboardInterrupt), interrupts_held():
                pass
        signal.raise_signal(signal.SIGTERM)
    finally:
        install(signal.SIGTERM, before)
    assert heard == ["SIGTERM"]


@pytest.mark.parametrize("command", [("--help",), ("customer", "--help")])
@pytest.mark.parametrize("redirection", [">&-", ">/dev/full", ""])
def test_lost_output_is_one_message(start, command, redirection):
    reading, writing = os.pipe()
    os.close(reading)
    process = start(*command, prefix=redirected(redirection), stdout=writing)
    os.close(writing)
    assert re.fullmatch(r"Error: standard output cannot be written .*\n", ended(process, 1)[1])


@pytest.mark.parametrize("redirection", ["2>&-", "2>/dev/full"])
def test_lost_messages_fail_a_command_only_once_its_work_is_done(start, redirection):
    assert result_of(start(*SMALL, prefix=redirected(redirection)), 1)["status"] == "converged"
    ended(start("nonsense", prefix=redirected(redirection)), 2)


def test_a_set_point_that_nobody_saw_is_not_reported(site):
    lse, customers = site.lse(), []
    for name, redirection in ("c0", ">&-"), ("c1", ""), ("c2", ""):
        customers.append(
            site.customer(name, "--operate", "--out", name, prefix=redirected(redirection))
        )
    ended(lse)
    site.start("operate", "--state", site.state, "--feed", "errors.csv", "--join-timeout", HUNG_S)
    assert "standard output cannot be written" in ended(customers[0], 1)[1]


def test_log_lines_have_a_time_and_come_once(capsys, monkeypatch):
    monkeypatch.setattr(log, "handlers", [])
    start_logging(), start_logging()
    log.info("a\nb"), log.warning("%s", "c")
    time = r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d[+-]\d\d:\d\d"
    assert re.fullmatch(rf"{time} a\\nb\n{time} Warning: c\n", capsys.readouterr().err)


def test_a_log_line_that_cannot_be_written_stops_nothing():
    code = (
        "from launch.cli.terminal import log, start_logging; start_logging(); "
        "log.info('lost'); print('went on')"
    )
    command = [*redirected("2>/dev/full"), sys.executable, "-c", code]
    assert subprocess.run(command, capture_output=True, check=False).stdout == b"went on\n"


@pytest.mark.parametrize(("umask", "mode"), [(0o077, 0o600), (0o022, 0o644), (0o002, 0o664)])
def test_files_respect_the_umask(tmp_path, umask, mode):
    before = os.umask(umask)
    try:
        write_atomically(tmp_path / "result", "")
        write_atomically(tmp_path / "invite", "", mode=0o600)
    finally:
        os.umask(before)
    modes = {path.name: path.stat().st_mode & 0o777 for path in tmp_path.iterdir()}
    assert modes == {"result": mode, "invite": 0o600}


def test_a_new_file_and_its_new_folders_are_synced(tmp_path, monkeypatch):
    path, synced = tmp_path / "a" / "b" / "file", {}
    monkeypatch.setattr(os, "fsync", lambda fd: synced.update({os.fstat(fd).st_ino: path.exists()}))
    write_atomically(path, "text")
    assert set(synced) == {each.stat().st_ino for each in (path, *path.parents[:3])}
    assert not synced[path.stat().st_ino]
    assert synced[path.parent.stat().st_ino]


def test_a_full_disk_is_named_and_spares_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    write_atomically(path := tmp_path / "file", "old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match=r"disk is full.*Free some space"):
        write_atomically(path, "new")
    assert list(map(Path.read_text, tmp_path.iterdir())) == ["old"]
