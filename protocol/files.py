"""Text files as people save them, and writes that are never seen half done."""

import codecs
import errno
import os
import re
import tomllib
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import Any

from protocol.errors import InputError

LARGEST_TEXT_BYTES = 64 * 2**20

MOST_DIGITS = 50
"""Of a whole number. A meter's id may have 33, and no quantity has as many."""
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)
_PASTED_SPACE = re.compile(r"^(\w+)[ \u00a0]*=[ \u00a0]*", re.MULTILINE)
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_TOO_COSTLY = {
    "a key of over 32 parts": re.compile(rf"(?:\.[ \t]*+{_KEY_PART}[ \t]*+){{32}}"),
    "a number or word of over 4,000 characters": re.compile(r"\b\w{4001}"),
}
"""What tomllib would need gigabytes for, or fail on with no word of where."""
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def unicode_encoding(head: bytes) -> str:
    """Tell UTF-8, UTF-16 and UTF-32 apart by a file's first bytes."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[:400:2].count(0), head[1:400:2].count(0)
    if max(even, odd) > len(head[:400]) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8-sig"


def decode_text(data: bytes) -> tuple[str, bool]:
    """Return the text, and whether it was Unicode. Anything else is taken as Windows-1252.

    Guessing among code pages would give one id two spellings, in a short and in a long file.
    """
    try:
        return data.decode(unicode_encoding(data)), True
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="backslashreplace"), False


def composed(name: str) -> str:
    """One spelling of ü, which some systems save as u and two dots."""
    return unicodedata.normalize("NFC", name)


def or_as_utf8(missing_ids: Iterable[str]) -> str:
    """A further remedy for ids that a file in another code page would seem to lack."""
    return "" if all(map(str.isascii, missing_ids)) else ", or save the file as UTF-8"


def unreadable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path}: cannot be read ({error.strerror or error}). Check the path.")


def later_format(path: Path, found: object) -> InputError:
    return InputError(f"{path}: written by a later flexpact (format {found}). Upgrade.")


def read_text(path: Path) -> str:
    """Read a small text file in any Unicode encoding, or else in Windows-1252."""
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_TEXT_BYTES + 1)
    except OSError as error:
        raise unreadable(path, error) from None
    if len(data) > LARGEST_TEXT_BYTES:
        raise InputError(f"{path}: larger than {LARGEST_TEXT_BYTES >> 20} MiB. Check the path.")
    text, _ = decode_text(data)
    if "\0" in text:
        raise InputError(f"{path}: not a text file. Save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: Path) -> dict[str, Any]:
    text = _PASTED_SPACE.sub(r"\1 = ", read_text(path))
    for what, pattern in _TOO_COSTLY.items():
        if found := pattern.search(text):
            line = text.count("\n", 0, found.start()) + 1
            raise InputError(f"{path}: line {line} has {what}. Correct that line.")
    try:
        document = tomllib.loads(text)
        overlong = next(_overlong_numbers(document), None)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}. Correct that line.") from None
    if overlong is not None:
        raise InputError(
            f"{path}: {overlong[:40]} has a number of over {MOST_DIGITS} digits. Correct it."
        )
    return document


def _overlong_numbers(value: object, key: str = "") -> Iterator[str]:
    """The keys that hold one."""
    if isinstance(value, dict):
        for name, each in value.items():
            yield from _overlong_numbers(each, name)
    elif isinstance(value, list):
        for each in value:
            yield from _overlong_numbers(each, key)
    elif isinstance(value, int) and abs(value) >= 10**MOST_DIGITS:
        yield key


def is_full_disk(error: OSError) -> bool:
    return error.errno in _NO_ROOM


def unwritable(path: Path, error: OSError) -> InputError:
    if is_full_disk(error):
        return InputError(
            f"{path}: cannot be written, because the disk is full ({error.strerror}). "
            "Free some space, and run the command again."
        )
    return InputError(f"{path}: cannot be written ({error.strerror}). Choose another place.")


def sync_folder(folder: Path) -> None:
    """Make the names in a folder survive a power cut, where the system has a way to."""
    with suppress(PermissionError):  # Windows opens no folder, nor does Unix a write-only one
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EBADF):
                raise
        finally:
            os.close(descriptor)


def make_folder(folder: Path, mode: int = 0o777) -> None:
    """Make a folder and its missing parents, durably."""
    missing = list(takewhile(lambda each: not each.exists(), (folder, *folder.parents)))
    folder.mkdir(mode, parents=True, exist_ok=True)
    for made in missing:
        sync_folder(made.parent)


def write_atomically(path: Path, content: str | bytes, mode: int = 0o666) -> None:
    """Replace a file in one durable step. Its permissions are `mode`, less the umask."""
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    partial = path.parent / f".partial-{os.urandom(8).hex()}"
    try:
        make_folder(path.parent)
        try:
            with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
        sync_folder(path.parent)
    except OSError as error:
        raise unwritable(path, error) from None
