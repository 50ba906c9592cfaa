"""Errors, sorted by whose fault they are. Each message names the cause and the remedy."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches


class FlexpactError(Exception):
    """Any failure that flexpact can explain."""


class InputError(FlexpactError, ValueError):
    """A file, an option or an argument is wrong."""


class RunError(FlexpactError):
    """The input was fine, but the run failed."""


class MessageError(FlexpactError):
    """The other side sent something that the protocol does not allow."""


class VersionError(MessageError):
    """The other side speaks another version of the protocol."""


def some(names: Sequence[str], most: int = 5) -> str:
    """List the first few names for a message, and count the rest."""
    listed = ", ".join(map(repr, names[:most]))
    return listed if len(names) <= most else f"{listed} and {len(names) - most:,} more"


def suggestion(wrong: str, known: Iterable[str]) -> str:
    """Name the nearest known word, or else the choices."""
    choices = list(known)
    nearest = get_close_matches(wrong, choices, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from {some(choices, 12)}."
