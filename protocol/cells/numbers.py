"""Reads numbers with either decimal mark, and knows the ways to write that there is none."""

import re
from collections.abc import Iterable

from protocol.advice import Advice, Option
from protocol.cells import DECIMALS, Answers, quoted
from protocol.errors import InputError, OpenQuestionError

_BLANKS = {
    *("", "null", "none", "nan", "na", "n/a", "#n/a", "?", "-", "--", "–", "—"),
    *("unknown", "unavailable", "no data", "n.a.", "n/d", "k.a."),
}
_NUMBER = re.compile(r"[-+−]?(\d[\d.,' \u00a0\u202f]*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
_CURRENCY = re.compile(
    r"\s*(?:(?:us|ca?|au?|nz|r)?\$|[€£¥₹₩]|usd|eur|gbp|chf|[ca][au]d|[dns][koe]k|kr\.?|zł|kč)\s*",
    re.IGNORECASE,
)
_EITHER_WAY = re.compile(r"[-+−]?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}(?:[.,' \u00a0\u202f]\d{2,3})*[.,' \u00a0\u202f]\d{3}")


def is_blank(cell: str) -> bool:
    return cell.lower() in _BLANKS


def looks_numeric(cell: str) -> bool:
    """Whether a cell is made of what numbers are made of. It may still fail to be one."""
    return bool(_NUMBER.fullmatch(_bare(cell)))


def unambiguous(number: float) -> str:
    """Write a number so that it reads the same whatever the file's decimal mark is."""
    text = str(number)
    return f"{text}0" if _EITHER_WAY.fullmatch(text) else text


class NumberReader:
    """Reads a file's numbers, grouped or not, by the decimal mark that they show.

    A `wary` reader has not seen the later rows, and a slip must not order a thousand times the
    power. So where 1,200 is likely to be 1200 it asks, unless it is told the mark.

    The `delimiter` is None for text that came from a file of which nothing is known.
    """

    def __init__(
        self, delimiter: str | None, answers: Answers | None = None, wary: bool = False
    ) -> None:
        self._delimiter, self._answers, self._wary = delimiter, answers, wary
        self._told = answers.decimal if answers else None
        self._seen: set[str] = set()
        self._whole_numbers = False

    @property
    def mark(self) -> str | None:
        """The decimal mark, once it is known."""
        return self._told or (min(self._seen) if len(self._seen) == 1 else None)

    @property
    def plain_mark(self) -> str | None:
        """The mark with which a faster parser may read a column that has no other mark in it."""
        if self._told or self._seen:
            return self.mark
        return "comma" if self._delimiter == ";" else "point"

    def learn(self, cells: Iterable[str], otherwise: "NumberReader | None" = None) -> None:
        """`otherwise` has seen the rest of the file, and counts if these cells show no mark."""
        for text in map(_bare, set(cells)):
            self._whole_numbers |= text.lstrip("-+−").isdigit()
            mark = _own_mark(text)
            if mark and mark not in self._seen and _number(text, mark) is not None:
                self._seen.add(mark)
        if otherwise and not self._seen:
            self._seen |= otherwise._seen
            self._whole_numbers |= otherwise._whole_numbers

    def read(self, cell: str) -> float:
        if cell.isdecimal():
            return float(cell)
        text = _bare(cell)
        if either := _EITHER_WAY.fullmatch(text):
            mark = self._settle(cell, text, "point" if either[1] == "." else "comma")
        else:
            mark = _own_mark(text) or "point"
        if (value := _number(text, mark)) is None:
            raise InputError(f"{quoted(cell)} is not a number. Write it as 1234.5.")
        return value

    def _settle(self, cell: str, text: str, written: str) -> str:
        if self.mark and (self._told or self.mark == written or not self._wary):
            return self.mark
        # Semicolons stand between cells where the comma marks decimals, and the point thousands.
        usual = self._delimiter == ";"
        if written == "point":
            usual = not (self._delimiter in (";", None) and (self._whole_numbers or self._wary))
        if usual and not self._seen:
            return written
        option = Option("decimal", DECIMALS)
        raise OpenQuestionError(
            f"the {written} in {quoted(cell)} may mark decimals or thousands. Write it as "
            f"{re.sub('[.,]', '', text)} or {text.replace(',', '.')}0",
            Advice(", or give ", option, ".") if self._answers else ".",
            asks=option,
        )


def without_currency(cell: str) -> str:
    """Take one currency sign off either end of an amount."""
    found = _CURRENCY.search(cell)
    if not found or (cell[: found.start()].strip("(-+−") and cell[found.end() :].strip(")")):
        return cell
    return cell[: found.start()] + cell[found.end() :]


def _bare(cell: str) -> str:
    text = cell.replace("’", "'").replace("\u2009", " ")
    return f"-{text[1:-1]}" if text[:1] + text[-1:] == "()" else text


def _own_mark(text: str) -> str | None:
    """The decimal mark that this number shows with no help from others."""
    last = text[max(text.rfind("."), text.rfind(",")) :][:1]
    if last not in (".", ",") or _EITHER_WAY.fullmatch(text):
        return None
    return "point" if (last == ".") == (text.count(last) == 1) else "comma"


def _number(text: str, mark: str) -> float | None:
    whole, point, fraction = text.partition("." if mark == "point" else ",")
    if _GROUPED.fullmatch(whole):
        whole = re.sub(r"[^-+−\d]", "", whole)
    elif re.search("[.,]", whole):
        return None
    try:
        return float(f"{whole}{'.' * len(point)}{fraction}".replace("−", "-"))
    except ValueError:
        return None
