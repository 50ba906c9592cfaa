"""gzip, bz2 and xz are read alike, as meter files and as a feed."""

import bz2
import gzip
import lzma

import pytest

from lse_node.feed.lines import arriving
from lse_node.meters.reader import read_meters
from lse_node.meters.series.source import Options
from protocol.errors import InputError

LINES = ["time,kW\n", *(f"2024-01-14 {hour:02}:00,{hour}\n" for hour in range(24))]
EARLY, LATE = "".join(LINES[:13]).encode(), "".join(LINES[13:]).encode()
PACKERS = {"gz": gzip.compress, "bz2": bz2.compress, "xz": lzma.compress}
HUNG_S = 30


@pytest.fixture(params=PACKERS)
def path(request, tmp_path):
    return tmp_path / f"home.csv.{request.param}"


@pytest.fixture
def pack(path):
    return PACKERS[path.suffix[1:]]


def test_every_stream_of_a_file_is_read(path, pack, monkeypatch):
    monkeypatch.setattr("lse_node.feed.lines.CHUNK_BYTES", 7)
    path.write_bytes(pack(EARLY) + pack(b"") + pack(LATE) + bytes(64))
    readings = read_meters([path], Options())
    assert readings.ids == ("home",)
    assert readings.kw[:, 0].tolist() == list(range(24))
    assert list(filter(None, arriving(path, HUNG_S))) == LINES


@pytest.mark.parametrize(
    "spoil", [lambda b: b[:-9], lambda b: b[:20] + bytes(9) + b[29:], lambda b: b"?" + b[1:]]
)
def test_damage_in_a_later_stream_does_not_pass_for_the_end(path, pack, spoil):
    path.write_bytes(pack(EARLY) + spoil(pack(LATE)))
    with pytest.raises(InputError, match="damaged"):
        read_meters([path], Options())
    with pytest.raises(InputError, match="damaged"):
        list(arriving(path, HUNG_S))


def test_what_unpacks_without_end_is_refused_early(path, pack):
    path.write_bytes(pack(b"0" * 2**20) * 10_000)
    with pytest.raises(InputError, match="200 times its size"):
        read_meters([path], Options())
    with pytest.raises(InputError, match="a line is over"):
        list(arriving(path, HUNG_S))


def test_a_packed_file_cannot_be_followed(path, pack):
    path.write_bytes(pack(EARLY))
    with pytest.raises(InputError, match="cannot be followed"):
        list(arriving(path, HUNG_S, follow=True))
