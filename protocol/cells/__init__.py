"""The one reader of what people write in cells, for every file and feed.

`numbers` reads numbers and blanks, `moments` one date or time, `times` a column of them, and
`sheet` finds delimiters and reads a small table by its columns' names.

A cell that can be read in only one way is read so, and is evidence for the others. A file is shown
whole to a reader's `learn` before any cell is read; a feed is shown row by row. What the evidence
leaves open is an `OpenQuestionError`.
"""

from dataclasses import dataclass

DECIMALS = ("point", "comma")
DATE_ORDERS = ("day-first", "month-first", "year-first")


@dataclass(frozen=True)
class Answers:
    """What the user has said of a file's cells. A reader that is given none advises no option."""

    decimal: str | None = None
    dates: str | None = None


def quoted(cell: str) -> str:
    return repr(cell[:40])
