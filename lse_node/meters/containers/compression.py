"""Unpacks gzip, bz2 and xz a piece at a time, so that the caller can bound what comes out."""

import bz2
import gzip
import lzma
import re
import zlib
from collections.abc import Iterator
from io import BufferedIOBase

MARK_BYTES = 10
_MARKS = re.compile(rb"(?P<gzip>\x1f\x8b)|(?P<bz2>BZh\d(?:1AY&SY|\x17rE8P))|(?P<xz>\xfd7zXZ\0)")
_PACKED_BYTES = 2**13


class DamagedError(ValueError):
    """The compressed data is cut short or corrupt."""


def compression_of(head: bytes) -> str | None:
    """Name the compression, if any, that a file's first `MARK_BYTES` show."""
    mark = _MARKS.match(head)
    return mark.lastgroup if mark else None


def unpacked(packed: BufferedIOBase, compression: str, piece_bytes: int) -> Iterator[bytes]:
    try:
        if compression == "gzip":
            with gzip.GzipFile(fileobj=packed) as file:
                yield from iter(lambda: file.read1(piece_bytes), b"")
        else:
            yield from _streams(packed, compression, piece_bytes)
    except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
        if getattr(error, "errno", None):  # the disk's fault, and not the data's
            raise
        raise DamagedError(str(error)) from None


def _streams(packed: BufferedIOBase, compression: str, piece_bytes: int) -> Iterator[bytes]:
    """A file may hold many streams. `bz2.open` and `lzma.open` end quietly at a damaged one."""
    data = b""
    while data := data or packed.read1(_PACKED_BYTES):
        if not (data := data.lstrip(b"\0")):  # padding between streams
            continue
        stream = bz2.BZ2Decompressor() if compression == "bz2" else lzma.LZMADecompressor()
        while not stream.eof:
            if stream.needs_input and not (data := data or packed.read1(_PACKED_BYTES)):
                raise EOFError("it ends too soon")
            if piece := stream.decompress(data, piece_bytes):
                yield piece
            data = b""
        data = stream.unused_data
