"""Decodes a file's text, and asks for its code page where a guess would garble the words."""

import re

from lse_node.meters.series.source import Notes
from protocol.advice import Option
from protocol.errors import InputError, OpenQuestionError
from protocol.files import decode_text, unicode_encoding

_DECLARED = re.compile(rb"\s*<\?xml[^>]*encoding=[\"'](?!utf)([\w-]+)", re.I)
_NOT_WESTERN = re.compile(
    rb"[\x81\x8d\x8f\x90\x9d]|(?!(.)\1\1)[\x80-\xff]{4}|(?:[\x82-\x9f][@-\xfc]){3}"
)
"""Bytes that Windows-1252 lacks, a word with no plain letter in it, or Japanese byte pairs."""


def as_utf8(data: bytes, encoding: str | None, notes: Notes) -> bytes:
    """Return text as UTF-8 with plain line ends."""
    if encoding or not data.isascii() or b"\0" in data[:400]:
        data = _decoded(data, encoding, notes).removeprefix("\ufeff").encode(errors="replace")
    if b"\0" in data:
        raise InputError("it has bytes that are not text. Save it again as CSV or xlsx.")
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n").rstrip(b"\x1a")


def _decoded(data: bytes, encoding: str | None, notes: Notes) -> str:
    text, is_unicode = decode_text(data)
    # Other code pages hardly ever pass for Unicode, and a folder may hold files of both kinds.
    if is_unicode and not (encoding and data.isascii() and b"\0" not in data):
        return text
    if not encoding and (declared := _DECLARED.match(data)):
        encoding = declared[1].decode()
    if encoding:
        try:
            return data.decode(encoding)
        except (UnicodeError, LookupError):
            raise InputError(
                f"its text is not in {encoding}. Give its code page with ", Option("encoding"), "."
            ) from None
    if unicode_encoding(data) != "utf-8-sig" or b"\0" in data:
        raise InputError("it has bytes that are not text. Save it again as CSV or xlsx.")
    if found := _NOT_WESTERN.search(data):
        row = data.count(b"\n", 0, found.start()) + 1
        raise OpenQuestionError(
            f"row {row} is neither Unicode nor Western European text. Give its code page, such as ",
            Option("encoding", ["cp1250", "cp1251", "gbk", "shift_jis"]),
            ".",
        )
    notes.add(
        "the text is not Unicode and was read as Windows-1252. If names look wrong, give the code "
        "page with ",
        Option("encoding"),
        ".",
    )
    return text
