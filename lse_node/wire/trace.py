"""A trace: a line of JSON for each message that the LSE sends or receives. It holds no key."""

import os
import re
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from io import FileIO
from pathlib import Path

import numpy as np
import orjson

from lse_node.wire.server import Endpoint
from lse_node.wire.sessions import Outbox, Roster
from protocol.clocks import Clock
from protocol.codec import encode
from protocol.errors import InputError, MessageError
from protocol.files import make_folder, unwritable
from protocol.log import log
from protocol.messages import Message

LSE, UNKNOWN = "LSE", "unknown"
_OPENING = b'{"time_s":'
_TIME = re.compile(re.escape(_OPENING) + rb"([\d.e+-]+),")
_OPTIONS = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_APPEND_NEWLINE
_BLOCK_BYTES = 2**16


@contextmanager
def traced(
    endpoint: Endpoint, path: Path | None, roster: Roster, clock: Clock = time.monotonic
) -> Iterator[Endpoint]:
    """Yield the endpoint to drive in this one's place. With no path, that is the same one.

    A trace that is already there goes on from its last time, as for a replay or a resumed LSE.
    """
    if path is None:
        yield endpoint
        return
    check_trace(path)
    last_s = mend(path)
    with _opened(path) as file:
        origin_s = clock() - last_s
        yield _Traced(endpoint, file, roster, lambda: clock() - origin_s)


def check_trace(path: Path) -> None:
    """Refuse a file that holds anything but a trace."""
    with suppress(OSError):  # opening it to write will say what is wrong
        if path.is_file() and not _holds_trace(path):
            raise InputError(f"{path} exists, and is no trace. Choose another --trace.")


def _holds_trace(path: Path) -> bool:
    with path.open("rb") as file:
        return _OPENING.startswith(file.read(len(_OPENING)))


def mend(path: Path) -> float:
    """Drop a last line that was cut short, and return the time of the last whole one."""
    with suppress(OSError):
        if path.is_file() and _holds_trace(path):
            with FileIO(path, "r+") as file:
                end = _line_start(file, file.seek(0, os.SEEK_END))
                file.truncate(end)
                file.seek(_line_start(file, end - 1))
                if found := _TIME.match(file.read(64)):
                    return float(found[1])
    return 0.0


def _line_start(file: FileIO, position: int) -> int:
    while position > 0:
        start = file.seek(max(0, position - _BLOCK_BYTES))
        if (found := file.read(position - start).rfind(b"\n")) >= 0:
            return start + found + 1
        position = start
    return 0


def _opened(path: Path) -> FileIO:
    try:
        make_folder(path.parent)
        return FileIO(path, "a")
    except OSError as error:
        raise unwritable(path, error) from None


class _Traced:
    """Writes down what passes an endpoint. It buffers nothing, since its process may be killed."""

    def __init__(self, endpoint: Endpoint, file: FileIO, roster: Roster, clock: Clock) -> None:
        self._endpoint, self._file, self._roster, self._clock = endpoint, file, roster, clock
        self._by_key: dict[str, str] = {}
        self._by_peer: dict[bytes, str] = {}

    @property
    def done(self) -> bool:
        return self._endpoint.done

    def receive(self, key: str, peer: bytes, message: Message | MessageError) -> Outbox:
        if key not in self._by_key:
            self._by_key[key] = _name(self._roster(key))
        self._by_peer[peer] = self._by_key[key]
        self._write([(self._by_key[key], LSE, message)])
        return self._sent(self._endpoint.receive(key, peer, message))

    def tick(self) -> Outbox:
        return self._sent(self._endpoint.tick())

    def _sent(self, outbox: Outbox) -> Outbox:
        if outbox:
            self._write((LSE, self._by_peer.get(peer, UNKNOWN), each) for peer, each in outbox)
        return outbox

    def _write(self, messages: Iterable[tuple[str, str, Message | MessageError]]) -> None:
        """A disk that fills ends the trace, and not the run."""
        if self._file.closed:
            return
        time_s = round(self._clock(), 6)
        try:
            for sender, receiver, message in messages:
                line = _line(time_s, sender, receiver, message)
                while line:
                    line = line[os.write(self._file.fileno(), line) :]
        except OSError as error:
            self._file.close()
            mend(Path(str(self._file.name)))
            log.warning(f"The trace in {self._file.name} ends here: {error.strerror}.")


def _name(ids: tuple[str, ...]) -> str:
    """A briefing lists all the ids of a party that speaks for several."""
    if len(ids) > 1:
        return f"{ids[0]} and {len(ids) - 1} more"
    return ids[0] if ids else UNKNOWN


def _line(time_s: float, sender: str, receiver: str, message: Message | MessageError) -> bytes:
    if isinstance(message, MessageError):
        kind, size, fields = "malformed", 0, {"error": str(message)}
    else:
        kind, size, fields = type(message).__name__.lower(), len(encode(message)), vars(message)
    line = {"time_s": time_s, "from": sender, "to": receiver, "kind": kind, "bytes": size}
    return orjson.dumps(line | {"fields": fields}, np.ndarray.tolist, _OPTIONS)
