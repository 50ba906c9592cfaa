"""The lines of a file or a pipe as they arrive, read by a thread so that the LSE keeps serving."""

import os
import queue
import stat
import sys
import threading
import time
from collections.abc import Generator
from contextlib import closing, suppress
from pathlib import Path

from lse_node.feed.following import CHUNK_BYTES, FollowedFile
from lse_node.feed.splitting import LONGEST_LINE, LineSplitter
from lse_node.meters.containers.compression import (
    MARK_BYTES,
    DamagedError,
    compression_of,
    unpacked,
)
from protocol.errors import InputError, RunError
from protocol.files import unreadable
from protocol.log import log
from protocol.threads import reserve_threads

STANDARD_INPUT = Path("-")
GLANCE_S = 0.005
POLL_S = 0.025
QUIET_S = 2.0
"""A file that has not changed for this long has no writer in the middle of a line."""
READ_AHEAD = 8
SETTLING = ""
"""In place of a line: one is there, and is held back in case there is more of it."""


class FeedSilentError(RunError):
    """No line has come for as long as the operator allows."""


def arriving(
    path: Path, silence_s: float, follow: bool = False
) -> Generator[str | None, None, None]:
    """Yield each line, and None whenever the next has not come yet.

    With `follow`, a line without an end is never yielded, and a regular file has no end.
    """
    lines: queue.Queue[str | Exception | None] = queue.Queue(READ_AHEAD)
    unwanted = threading.Event()
    reserve_threads(1)
    threading.Thread(target=_read_into, args=(lines, path, follow, unwanted), daemon=True).start()
    since = time.monotonic()
    try:
        while True:
            try:
                line = lines.get(timeout=GLANCE_S)
            except queue.Empty:
                if time.monotonic() - since >= silence_s:
                    raise FeedSilentError(
                        f"The feed has been silent for {silence_s:g} s. Check what writes it, and "
                        "run the same command again; --feed-timeout sets how long to wait."
                    ) from None
                yield None
                continue
            if isinstance(line, Exception):
                raise line
            if line is None:
                return
            yield None if line == SETTLING else line
            since = time.monotonic()
    finally:
        unwanted.set()


def _read_into(
    lines: "queue.Queue[str | Exception | None]",
    path: Path,
    follow: bool,
    unwanted: threading.Event,
) -> None:
    def put(item: str | Exception | None) -> None:
        while not unwanted.is_set():
            with suppress(queue.Full):
                lines.put(item, timeout=POLL_S)
                return

    try:
        with closing(read_lines(path, follow)) as source:
            for line in source:
                if line is not None:
                    put(line)
                if unwanted.wait(0 if line else POLL_S):
                    return
    except Exception as error:  # whatever it is, it must not pass for the feed's end
        put(_explained(error, path))
    else:
        put(None)


def _explained(error: Exception, path: Path) -> Exception:
    if isinstance(error, InputError):
        return error
    if isinstance(error, DamagedError | UnicodeError):
        return InputError(f"{path}: damaged ({error}). Mend it, and run the same command.")
    if isinstance(error, OSError):
        return unreadable(path, error)
    crash = RunError(
        f"Reading {path} failed ({error!r}). The slots so far are recorded, so run the same "
        "command again."
    )
    crash.__cause__ = error
    return crash


def read_lines(path: Path, follow: bool) -> Generator[str | None, None, None]:
    """Yield each line, and None or SETTLING when a file is to be looked at again later."""
    if follow and path != STANDARD_INPUT and path.is_file():
        return _followed(path)
    return _to_the_end(path, needs_end=follow)


def _followed(path: Path) -> Generator[str | None, None, None]:
    with closing(FollowedFile(path)) as file:
        while True:
            splitter, mark = LineSplitter(), b""
            for chunk in file.chunks():
                if kind := compression_of(mark := (mark + chunk[:MARK_BYTES])[:MARK_BYTES]):
                    raise InputError(f"{path}: {kind} files cannot be followed. Give a plain CSV.")
                yield from splitter.lines(chunk) if chunk else [None]
            _drop_rest(splitter, path, "the file was rotated or truncated")


def _to_the_end(path: Path, needs_end: bool) -> Generator[str | None, None, None]:
    piped = path == STANDARD_INPUT  # sys.stdin's own lock, if held, would stop Python from exiting
    if piped and sys.stdin is None:
        raise InputError("Standard input is closed. Pipe the feed in, or name its file.")
    with open(sys.stdin.fileno() if piped else path, "rb", closefd=not piped) as raw:
        compression = compression_of(raw.peek(MARK_BYTES))
        pieces = unpacked(raw, compression, CHUNK_BYTES) if compression else None
        splitter, grown_at = LineSplitter(), time.monotonic()
        while True:
            may_grow = not pieces and _is_being_written(raw.fileno(), grown_at)
            if chunk := next(pieces, b"") if pieces else raw.read1(CHUNK_BYTES):
                grown_at = time.monotonic()
                yield from splitter.lines(chunk)
                if splitter.overflowing and not needs_end:  # it might never end
                    raise InputError(
                        f"{path}: a line is over {LONGEST_LINE >> 20} MiB. Give a CSV."
                    )
            elif splitter.held and may_grow:
                yield SETTLING
            else:
                break
    yield from splitter.lines(b"", final=True)
    if needs_end:
        _drop_rest(splitter, path, "the feed was closed")
    elif splitter.rest:
        yield splitter.rest


def _is_being_written(descriptor: int, grown_at: float) -> bool:
    """Our own clock bounds the wait, since a file server's may be ahead."""
    status = os.fstat(descriptor)
    quiet_s = max(time.time() - status.st_mtime, time.monotonic() - grown_at)
    return stat.S_ISREG(status.st_mode) and quiet_s < QUIET_S


def _drop_rest(splitter: LineSplitter, path: Path, cause: str) -> None:
    splitter.lines(b"", final=True)
    if splitter.rest:
        log.warning(
            "%s: %s in the middle of a line. %r is dropped.", path, cause, splitter.rest[:60]
        )
