"""A feed that is still being written. `read_lines` never waits, so most tests need no clock."""

import gzip
import os
import time
from itertools import takewhile

import psutil
import pytest

from lse_node.feed import lines as module
from lse_node.feed.lines import SETTLING, FeedSilentError, arriving, read_lines
from protocol.errors import InputError
from tests.support.running import HUNG_S, eventually


@pytest.fixture
def path(tmp_path):
    (path := tmp_path / "feed.csv").touch()
    return path


def append(path, data):
    with path.open("ab") as file:
        file.write(data)


def so_far(lines):
    return "".join(takewhile(bool, lines))


def holders(folder):
    return [file for file in psutil.Process().open_files() if str(folder) in file.path]


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_a_file_written_byte_by_byte_gives_whole_lines(path, encoding, end):
    lines, seen = read_lines(path, follow=True), []
    for byte in f"time,Müller{end}1,-12.5{end}2,-1".encode(encoding):
        append(path, bytes([byte]))
        seen += takewhile(bool, lines)
    assert seen == ["time,Müller\n", "1,-12.5\n"]


@pytest.mark.parametrize("remove", [os.unlink, lambda path: path.rename(path.with_suffix(".1"))])
def test_a_rotated_file_is_finished_first(path, remove, caplog):
    lines = read_lines(path, follow=True)
    with path.open("ab", buffering=0) as old:
        assert so_far(lines) == ""
        remove(path)
        assert so_far(lines) == ""
        path.touch()
        assert so_far(lines) == ""
        old.write(b"late\n2,-1")
    append(path, "new\n".encode("utf-16"))
    assert so_far(lines) == "late\nnew\n"
    assert "'2,-1' is dropped" in caplog.text


@pytest.mark.parametrize("new", ["h\n", "h\n3,4\n5,6\n", "h\n" + "3,4\n" * 50_000], ids=len)
@pytest.mark.parametrize("in_place", [True, False])
def test_a_rewritten_file_is_read_from_its_start(path, new, in_place, caplog):
    append(path, b"h\n1,2\n2,-1")
    lines = read_lines(path, follow=True)
    assert so_far(lines) == "h\n1,2\n"
    (draft := path if in_place else path.with_suffix(".new")).write_text(new)
    draft.replace(path)
    assert so_far(lines) == new
    assert len(caplog.records) == 1


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_a_writer_may_keep_its_place_in_a_truncated_file(path, encoding):
    lines = read_lines(path, follow=True)
    with path.open("wb", buffering=0) as file:
        file.write("1,22\n".encode(encoding) * 20_001)
        assert so_far(lines) == "1,22\n" * 20_001
        os.truncate(path, 0)
        file.write("3,4\n".encode(encoding))
    assert so_far(lines) == "3,4\n"


def test_descriptors_stay_flat_and_are_given_back(path):
    lines = arriving(path, HUNG_S, follow=True)
    for number in range(10):
        path.with_suffix(".new").write_text(f"{number}\n")
        path.with_suffix(".new").replace(path)
        assert next(filter(None, lines)) == f"{number}\n"
        assert len(holders(path.parent)) == 1
    append(path, b"unread\n" * 100)
    next(filter(None, lines))
    lines.close()
    eventually(lambda: not holders(path.parent))


def test_a_followed_file_ends_only_by_silence(path):
    append(path, b"1,-1")
    with pytest.raises(FeedSilentError):
        next(filter(None, arriving(path, 0.05, follow=True)))


def test_what_cannot_be_followed_is_refused(path):
    append(path, gzip.compress(b"1,2\n"))
    for feed, problem in (path, "gzip files cannot be followed"), (path / "x", "cannot be read"):
        with pytest.raises(InputError, match=problem):
            list(arriving(feed, HUNG_S, follow=True))


@pytest.mark.parametrize("follow", [True, False])
def test_a_closed_pipe_s_fragment_is_dropped_when_following(tmp_path, follow, caplog):
    os.mkfifo(path := tmp_path / "pipe")
    lines = arriving(path, HUNG_S, follow)
    assert next(lines) is None
    path.write_text("1,2\n2,-1")
    assert list(filter(None, lines)) == (["1,2\n"] if follow else ["1,2\n", "2,-1"])
    assert ("is dropped" in caplog.text) == follow


def test_a_replay_waits_for_a_last_line_only_while_the_file_is_fresh(path, monkeypatch):
    monkeypatch.setattr(module, "QUIET_S", HUNG_S)
    append(path, b"1,-1")
    lines = read_lines(path, follow=False)
    assert next(lines) == SETTLING
    append(path, b"2.5\n2,7")
    assert [next(lines), next(lines)] == ["1,-12.5\n", SETTLING]
    os.utime(path, (0, time.time() - HUNG_S))
    assert list(lines) == ["2,7"]


def test_a_file_from_the_future_is_not_waited_on_for_ever(path, monkeypatch):
    monkeypatch.setattr(module, "QUIET_S", 0.05)
    append(path, b"1,2")
    os.utime(path, (0, time.time() + 10**6))
    assert list(filter(None, arriving(path, HUNG_S))) == ["1,2"]
