"""The bytes of a file that another program appends to, rotates or truncates."""

import os
import stat
from collections.abc import Iterator
from contextlib import suppress
from io import FileIO
from pathlib import Path

CHUNK_BYTES = 2**16
REMEMBERED_BYTES = 2**12


class FollowedFile:
    """Reads whichever file has this name, through rotations. One descriptor stays open."""

    def __init__(self, path: Path) -> None:
        self._path, self._file = path, FileIO(path)

    def close(self) -> None:
        self._file.close()

    def chunks(self) -> Iterator[bytes]:
        """Yield the file from its start, and b"" whenever it has no more for now.

        The end comes when it has been truncated or replaced. Call again for what took its place.
        """
        head, tail, position, has_text = b"", b"", 0, False
        while True:
            replaced = self._is_replaced()  # before the read, so that no last line is missed
            chunk = self._read(position, CHUNK_BYTES)
            # The size cannot tell: a truncated file may already have grown past the old position.
            if not (self._holds(0, head) and self._holds(position - len(tail), tail)):
                return
            if replaced and not chunk and self._reopen():
                return
            head, tail = (head + chunk)[:REMEMBERED_BYTES], (tail + chunk)[-REMEMBERED_BYTES:]
            start, position = position, position + len(chunk)
            if has_text or not chunk:
                yield chunk
            elif has_text := any(chunk):
                yield _after_hole(chunk, start)

    def _read(self, position: int, size: int) -> bytes:
        self._file.seek(position)
        return self._file.read(size)

    def _holds(self, position: int, known: bytes) -> bool:
        return self._read(position, len(known)) == known

    def _is_replaced(self) -> bool:
        """An empty successor does not count: the writer may not have moved over to it yet."""
        try:
            named = self._path.stat()
        except OSError:
            return False
        is_other = not os.path.samestat(named, os.fstat(self._file.fileno()))
        return is_other and stat.S_ISREG(named.st_mode) and named.st_size > 0

    def _reopen(self) -> bool:
        with suppress(OSError):  # it may be gone again, or not have its permissions yet
            old, self._file = self._file, FileIO(self._path)
            old.close()
            return True
        return False


def _after_hole(chunk: bytes, position: int) -> bytes:
    """A writer that keeps its place in a truncated file leaves zeros before what it writes."""
    if position == 0 and any(chunk[:4]):
        return chunk
    text = chunk.lstrip(b"\0")
    is_big_endian = (position + len(chunk) - len(text)) % 2 == 1 and text[1:2] == b"\0"
    return b"\0" + text if is_big_endian else text
