"""Errors, sorted by whose fault they are. Each message names the cause and the remedy."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from difflib import get_close_matches
from typing import Self

from protocol.advice import Advice, InputFile, Option, Value, Wording, on_command_line


class FlexpactError(Exception):
    """Any failure that flexpact can explain."""


class InputError(FlexpactError, ValueError):
    """A file, an option or an argument is wrong."""

    def __init__(self, *parts: str | Option) -> None:
        self.advice = Advice(*parts)
        super().__init__(str(self.advice))

    def reworded(self, *parts: str | Option, wording: Wording = on_command_line) -> Self:
        """The same error with another message, of which its `advice` may be a part."""
        error = copy(self)
        error.advice = Advice(*parts, wording=wording)
        error.args = (str(error.advice),)
        return error


class OpenQuestionError(InputError):
    """A file can be read in two ways, and nothing in it says which.

    `option` names what settles it, if any does, and `choices` has the values that are offered.
    Both come from the message, or from `asks` where this user has no way to give the option.
    """

    def __init__(self, *parts: str | Option, asks: Option | None = None) -> None:
        super().__init__(*parts)
        offered = [asks] if asks else self.advice.options
        self.option = offered[0].name if offered else None
        self.choices: list[Value] = [c for o in offered if o.name == self.option for c in o.choices]


class RunError(FlexpactError):
    """The input was fine, but the run failed."""


class MessageError(FlexpactError):
    """The other side sent something that the protocol does not allow."""


class VersionError(MessageError):
    """The other side speaks another version of the protocol."""


@contextmanager
def located(where: object) -> Iterator[None]:
    """Begin any complaint about the input with the file or the row that it is about."""
    try:
        yield
    except InputError as error:
        raise error.reworded(f"{where}: ", error.advice) from None


@contextmanager
def reading(file: InputFile) -> Iterator[None]:
    """Take the options in any complaint for those of this file."""
    try:
        yield
    except InputError as error:
        raise error.reworded(error.advice.about(file)) from None


@contextmanager
def worded(wording: Wording) -> Iterator[None]:
    """Name the options in any complaint as this user gives them. It goes outside `located`."""
    try:
        yield
    except InputError as error:
        raise error.reworded(error.advice, wording=wording) from None


def some(names: Sequence[str], most: int = 5) -> str:
    """List the first few names for a message, and count the rest."""
    listed = ", ".join(map(repr, names[:most]))
    return listed if len(names) <= most else f"{listed} and {len(names) - most:,} more"


def suggestion(wrong: str, known: Iterable[str]) -> str:
    """Name the nearest known word, or else the choices."""
    choices = list(known)
    nearest = get_close_matches(wrong, choices, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from {some(choices, 12)}."
