"""The lines of a file or a pipe as they arrive, read by a thread so that the LSE keeps serving."""

import gzip
import io
import queue
import sys
import threading
import time
import zlib
from collections.abc import Iterator
from pathlib import Path

from protocol.errors import InputError, RunError
from protocol.files import unicode_encoding, unreadable

STANDARD_INPUT = Path("-")
LONGEST_LINE = 2**24
GLANCE_S = 0.005
READ_AHEAD = 8


class FeedSilentError(RunError):
    """No line has come for as long as the operator allows."""


def arriving(path: Path, silence_s: float, follow: bool = False) -> Iterator[str | None]:
    """Yield each line, and None whenever the next has not come yet."""
    lines: queue.Queue[str | InputError | None] = queue.Queue(READ_AHEAD)
    threading.Thread(target=_read_into, args=(lines, path), daemon=True).start()
    since = time.monotonic()
    while True:
        try:
            line = lines.get(timeout=GLANCE_S)
        except queue.Empty:
            if time.monotonic() - since >= silence_s:
                raise FeedSilentError(
                    f"The feed has been silent for {silence_s:g} s. Check what writes it, and run "
                    "the same command again; --feed-timeout sets how long to wait."
                ) from None
            yield None
            continue
        if isinstance(line, InputError):
            raise line
        if line is None:
            return
        yield line
        since = time.monotonic()


def _read_into(lines: "queue.Queue[str | InputError | None]", path: Path) -> None:
    try:
        for line in _read(path):
            lines.put(line)
    except InputError as error:
        lines.put(error)
    except (gzip.BadGzipFile, zlib.error, EOFError, UnicodeError) as error:
        lines.put(InputError(f"{path}: damaged ({error}). Mend it, and run the same command."))
    except OSError as error:
        lines.put(unreadable(path, error))
    finally:
        lines.put(None)


def _read(path: Path) -> Iterator[str]:
    piped = path == STANDARD_INPUT  # sys.stdin's own lock, if held, would stop Python from exiting
    with open(sys.stdin.fileno() if piped else path, "rb", closefd=not piped) as raw:
        data = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
        encoding = unicode_encoding(data.peek(400))
        narrow = encoding.startswith("utf-8")
        text = io.TextIOWrapper(data, encoding, "surrogateescape" if narrow else "replace")
        while line := text.readline(LONGEST_LINE):
            if len(line) == LONGEST_LINE:
                raise InputError(f"{path}: a line is over {LONGEST_LINE >> 20} MiB. Give a CSV.")
            yield _from_code_page(line)


def _from_code_page(line: str) -> str:
    """As in every other file, what is not Unicode is taken as Windows-1252."""
    try:
        line.encode()
    except UnicodeEncodeError:
        return line.encode(errors="surrogateescape").decode("cp1252", "backslashreplace")
    return line
