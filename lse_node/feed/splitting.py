"""Cuts bytes into lines of text as they come, in whatever encoding they turn out to have."""

import codecs
import re

from protocol.files import unicode_encoding

HEAD_BYTES = 400
LONGEST_LINE = 2**24
TOO_LONG = f"(a line of over {LONGEST_LINE >> 20} MiB)"
"""In place of such a line, so that it is one bad row and the later ones keep their numbers."""
_LINE_END = re.compile(r"\r\n?|\n")


class LineSplitter:
    """Cuts arriving bytes into lines. It holds one back until its end has come, and no longer."""

    def __init__(self) -> None:
        self._head, self._fragment, self._after_return = b"", "", False
        self._decoder: codecs.IncrementalDecoder | None = None
        self.overflowing = False
        """Whether the unfinished line is too long, and the rest of it is being dropped."""

    @property
    def held(self) -> int:
        """The length of the unfinished line."""
        undecoded = self._decoder.getstate()[0] if self._decoder else self._head
        return len(self._fragment) + len(undecoded)

    def lines(self, chunk: bytes, final: bool = False) -> list[str]:
        """Return the lines that this chunk completes. At the `final` one, the rest is `rest`."""
        if not (text := self._decode(chunk, final)):
            return []
        skipped = self._after_return and text[0] == "\n"  # the second half of a CR LF
        self._after_return = text[-1] == "\r"
        first, *others = _LINE_END.split(text[skipped:])
        self.overflowing |= len(self._fragment) + len(first) > LONGEST_LINE
        first = TOO_LONG if self.overflowing else self._fragment + first
        self.overflowing &= not others
        *lines, self._fragment = first, *others
        return [_from_code_page(line) + "\n" for line in lines]

    @property
    def rest(self) -> str:
        return _from_code_page(self._fragment)

    def _decode(self, chunk: bytes, final: bool) -> str:
        if self._decoder is None:
            chunk = self._head = self._head + chunk
            has_line = len(chunk) > 1 and (b"\n" in chunk or b"\r" in chunk)
            if not (final or has_line or len(chunk) >= HEAD_BYTES):
                return ""
            encoding = unicode_encoding(chunk)
            errors = "surrogateescape" if encoding.startswith("utf-8") else "replace"
            self._decoder = codecs.getincrementaldecoder(encoding)(errors)
        return self._decoder.decode(chunk, final)


def _from_code_page(line: str) -> str:
    """As in every other file, what is not Unicode is taken as Windows-1252."""
    try:
        line.encode()
    except UnicodeEncodeError:
        return line.encode(errors="surrogateescape").decode("cp1252", "backslashreplace")
    return line
