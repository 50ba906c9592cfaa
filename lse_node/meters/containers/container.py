"""Gets at a file's content: unpacks it, or names the format that it is in."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import IO

from lse_node.meters.containers.compression import compression_of, unpacked
from lse_node.meters.containers.paths import is_litter
from protocol.errors import InputError
from protocol.files import unreadable

MOST_BYTES = 8 * 2**30
MOST_EXPANSION, ALWAYS_FINE_BYTES = 200, 64 * 2**20
"""Meter data packs about tenfold. Past 64 MiB, a file that unpacks 200-fold is refused."""
MOST_MEMBERS, MOST_NESTING = 200_000, 4
PIECE_BYTES = 2**24
ZIP, PARQUET = (b"PK\x03\x04", b"PK\x05\x06"), b"PAR1"

_SAVE, _UNPACK = "Save it as xlsx or CSV.", "Unpack it first."
_UNREAD = (
    (rb"\xd0\xcf\x11\xe0", "an xls workbook, or one with a password", _SAVE),
    (rb"PK.{28}mimetypeapplication/vnd\.oasis", "an OpenDocument (ods) file", _SAVE),
    (rb"%PDF-", "a PDF", "Download the readings as CSV, xlsx or Green Button XML."),
    (
        rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar[\0 ]",
        "an archive other than zip, gzip, bz2 or xz",
        _UNPACK,
    ),
    (
        rb"SQLite format 3\0|ARROW1\0|\x89HDF",
        "a SQLite, Arrow or HDF5 file",
        "Export it as CSV or Parquet.",
    ),
)
_PACKAGES = {
    "xl/workbook.bin": f"an xlsb workbook, which is not read. {_SAVE}",
    "word/document.xml": "a Word document, which is not read. Save its table as xlsx or CSV.",
    "META-INF/manifest.xml": f"an OpenDocument (ods) file, which is not read. {_SAVE}",
    "Index/Document.iwa": f"a Numbers file, which is not read. {_SAVE}",
}
_HTML = re.compile(rb"<(!doctype html|html|head|body|table|meta|div)[\s>]", re.I)


def documents(path: Path) -> Iterator[tuple[Path, bytes]]:
    """Yield a file's content, or that of each file in a zip, as if the zip were a folder."""
    try:
        size = path.stat().st_size
        check_bytes(size, MOST_BYTES, MOST_BYTES)
        with path.open("rb") as file:
            data = file.read(2**20)
            _check_format(data)
            data += file.read()
    except OSError as error:
        raise unreadable(path, error) from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    unpacker = _Unpacker(path, size)
    try:
        yield from unpacker.unpack(path, data, 0)
    except InputError as error:
        raise InputError(f"{unpacker.at}: {error}") from None
    except (EOFError, OSError, ValueError, zlib.error, zipfile.BadZipFile) as error:
        raise InputError(
            f"{unpacker.at}: the compressed data is damaged ({error}). Download it again."
        ) from None
    except RuntimeError:
        raise InputError(
            f"{unpacker.at}: it has a password, or is packed in a way that is not read. {_UNPACK}"
        ) from None


class _Unpacker:
    """Holds all that comes out of one file, however deep it lies, to the one limit."""

    def __init__(self, path: Path, packed_bytes: int) -> None:
        self.at = path
        self._packed_bytes, self._bytes, self._members = packed_bytes, 0, 0

    def unpack(self, path: Path, data: bytes, depth: int) -> Iterator[tuple[Path, bytes]]:
        if depth > MOST_NESTING:
            raise InputError(f"archives lie more than {MOST_NESTING} deep in it. {_UNPACK}")
        _check_format(data[: 2**20])
        if compression := compression_of(data):
            packed = io.BytesIO(data)
            pieces = unpacked(packed, compression, PIECE_BYTES)
            data = self._read(pieces, packed if depth == 0 else None)
            yield from self.unpack(path, data, depth + 1)
        elif data.startswith(ZIP):
            yield from self._unzip(path, data, depth)
        else:
            yield path, data

    def _unzip(self, path: Path, data: bytes, depth: int) -> Iterator[tuple[Path, bytes]]:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = set(archive.namelist())
            if unread := names & set(_PACKAGES):
                raise InputError(f"it is {_PACKAGES[min(unread)]}")
            if "[Content_Types].xml" in names:
                self._count(sum(part.file_size for part in archive.infolist()), self._packed_bytes)
                yield path, data
                return
            members = [
                (parts, member)
                for member in sorted(archive.infolist(), key=lambda member: member.filename)
                if (parts := re.split(r"[/\\]", member.filename))[-1] and not is_litter(*parts)
            ]
            self._members += len(members)
            if not members:
                raise InputError("the zip holds no file. Download it again.")
            if self._members > MOST_MEMBERS:
                raise InputError(
                    f"it holds more than the limit of {MOST_MEMBERS:,} files. Split it."
                )
            for parts, member in members:
                self.at = path.joinpath(*parts)
                if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise NotImplementedError  # the other methods cannot be unpacked in pieces
                with archive.open(member) as file:
                    content = self._read(iter(partial(file.read, PIECE_BYTES), b""))
                yield from self.unpack(self.at, content, depth + 1)

    def _read(self, pieces: Iterable[bytes], packed: IO[bytes] | None = None) -> bytes:
        out = io.BytesIO()
        for piece in pieces:
            self._count(out.write(piece), packed.tell() if packed else self._packed_bytes)
        return out.getvalue()

    def _count(self, size: int, packed: int) -> None:
        self._bytes += size
        check_bytes(self._bytes, MOST_BYTES, packed)


def _check_format(head: bytes) -> None:
    for mark, name, remedy in _UNREAD:
        if re.match(mark, head, re.S):
            raise InputError(f"it is {name}, which is not read. {remedy}")
    if b"\0" * 64 in head and not (compression_of(head) or head.startswith((*ZIP, PARQUET))):
        raise InputError("not a table. Give CSV, xlsx, Parquet, JSON, Green Button XML or NEM12.")


def check_bytes(size: int, most: int, packed: int) -> None:
    if size > most:
        raise InputError(f"it holds more than the limit of {most >> 30} GiB. Split it.")
    if size > max(ALWAYS_FINE_BYTES, MOST_EXPANSION * packed):
        raise InputError(
            f"it unpacks to more than the limit of {MOST_EXPANSION} times its size. "
            "If it really is meter data, unpack it first."
        )


def is_xml(text: bytes) -> bool:
    head = text[:2000].lstrip()
    if not re.match(rb"<[?!]|<[\w:.-]+(\s|>(?![,;\t|]))", head):
        return False
    if _HTML.search(head) and b"feed" not in head:
        raise InputError(
            "it is a web page (HTML), which is not read. If it shows the readings, open it in a "
            "spreadsheet and save it as xlsx or CSV. If not, log in and download them again."
        )
    return True
