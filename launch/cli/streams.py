"""Standard output and standard error of the whole program, when they may be full or closed.

Results that cannot be written end the command. Messages that cannot be written do not, since a
dispatch matters more than its log; they only make the exit code a failure.
"""

import io
import os
import sys
from typing import Any, TextIO

from protocol.errors import RunError
from protocol.files import is_full_disk


class GuardedOutput(io.FileIO):
    """A descriptor that remembers a failed write, and raises it only while it is `essential`."""

    def __init__(self, descriptor: int, title: str, essential: bool) -> None:
        super().__init__(descriptor, "w", closefd=False)
        self._title, self.essential = title, essential
        self.failure: RunError | None = None

    def write(self, data: Any) -> int:
        try:
            return os.write(self.fileno(), data)
        except OSError as error:
            remedy = "Free some space" if is_full_disk(error) else "Check what reads it"
            self.failure = RunError(
                f"{self._title} cannot be written ({error.strerror}). {remedy}, or send it "
                "elsewhere."
            )
        if self.essential:
            raise self.failure
        return len(data)


def guard_streams() -> tuple[GuardedOutput, GuardedOutput]:
    """Put a guarded output under each of the two streams, and return those."""
    for descriptor in range(3):
        _occupy(descriptor)
    out, err = GuardedOutput(1, "standard output", True), GuardedOutput(2, "standard error", False)
    sys.stdout, sys.stderr = _text(out, sys.stdout), _text(err, sys.stderr)
    return out, err


def _occupy(descriptor: int) -> None:
    """A closed descriptor would go to the next file opened, and our output into that file."""
    try:
        os.fstat(descriptor)
    except OSError:
        os.set_inheritable(os.open(os.devnull, os.O_RDONLY), True)  # takes the lowest free number


def _text(output: GuardedOutput, stream: TextIO | None) -> TextIO:
    """Buffered, as unbuffered Python drops the rest of a long write that Ctrl-Z cuts short."""
    if stream is not None:
        buffer = getattr(stream, "buffer", None)
        raw = getattr(buffer, "raw", buffer)
        if not isinstance(raw, io.FileIO) or raw.fileno() != output.fileno():
            return stream  # a Windows console, or a calling program's own stream
        stream.flush()
    encoding = stream.encoding if stream else "utf-8"
    errors = "backslashreplace"  # for terminals that have no α
    return io.TextIOWrapper(io.BufferedWriter(output), encoding, errors, line_buffering=True)
