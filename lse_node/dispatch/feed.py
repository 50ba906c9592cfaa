"""From lines of CSV in the `errors` layout to slots, one at a time and with no looking ahead."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime

import numpy as np

from lse_node.dispatch.header import Header, Names
from lse_node.history.table import LARGEST_KW
from lse_node.meters.language import words
from lse_node.meters.series.source import kw_per
from lse_node.records.slots import Row
from lse_node.state.ledger import Ledger
from protocol.errors import InputError, some
from protocol.files import DELIMITERS
from protocol.notation import BLANKS, Answers, Numbers, OpenQuestionError, Times
from protocol.sheet import split_line
from protocol.spelling import moment
from protocol.terms import Array

MOST_TITLE_LINES = 50


class BadRowError(Exception):
    """One row cannot be used, and the next may be fine."""


class Feed:
    def __init__(
        self,
        name: str,
        ids: tuple[str, ...],
        minutes: float,
        warn: Callable[[str], None],
        day_first: bool | None = None,
        decimal: str | None = None,
    ) -> None:
        self.counts: Counter[str] = Counter(good=0, bad=0, repeated=0)
        self._name, self._ids, self._minutes, self._warn = name, ids, minutes, warn
        dates = None if day_first is None else "day-first" if day_first else "month-first"
        self._answers, self._line = Answers(decimal, dates), 0
        self._times, self._numbers = Times(self._answers), Numbers(",")
        self._names = Names(ids)
        self._header: Header | None = None
        self._factors: Array = np.ones(0)

    def rows(self, lines: Iterable[str | None], ledger: Ledger) -> Iterator[Row | None]:
        """Yield the slots that are not yet in the ledger. A None is passed on."""
        for line in lines:
            if line is None:
                yield None
                continue
            self._line += 1
            try:
                row = self._parse(line.strip("\ufeff\r\n"))
                if row and self._is_new(row, ledger):
                    yield row
            except BadRowError as error:
                self.counts["bad"] += 1
                self._warn(f"{self._where()} is skipped: {error}")
            except InputError as error:
                raise InputError(f"{self._where()}: {error}") from None
        if self._header is None:
            raise InputError(f"{self._name}: {self._no_header()}")
        if self.counts["bad"] and not self.counts["good"]:
            raise InputError(f"{self._name}: no row could be used. See the warnings above.")

    def _where(self) -> str:
        return f"{self._name}, row {self._line}"

    def _no_header(self) -> str:
        return f"there is no header. Begin with the columns time, renewable, {some(self._ids, 3)}."

    def _is_new(self, row: Row, ledger: Ledger) -> bool:
        slot = ledger.overlapping(row)
        if slot and slot.start_s != row.start_s:
            raise BadRowError(
                f"it overlaps the slot of {slot.time}. If slots are not {row.minutes:g} minutes "
                "long, give --slot-minutes."
            )
        if slot and not math.isclose(slot.mismatch_kw, row.mismatch_kw, abs_tol=1e-9):
            raise BadRowError(
                f"{slot.time} was already dispatched, with another mismatch. If the clocks went "
                "back, give times with their offset."
            )
        self.counts.update(good=1, repeated=slot is not None)
        return slot is None

    def _parse(self, line: str) -> Row | None:
        if not line.strip(DELIMITERS + ' "'):
            return None
        if self._header is None:
            if not self._take_header(line) and self._line >= MOST_TITLE_LINES:
                raise InputError(self._no_header())
            return None
        header = self._header
        cells = _cells(line, header.delimiter)
        try:
            start = self._start(" ".join(cells[n] for n in header.times if n < len(cells)))
        except BadRowError:
            if (cells == header.cells or words.TIME.search(line.lower())) and self._take_header(
                line
            ):
                return None  # files may follow one another down a pipe
            raise
        if len(cells) <= max(header.values) or any(cells[len(header.cells) :]):
            raise BadRowError(f"it has {len(cells)} cells, and the header has {len(header.cells)}.")
        kw = self._kilowatts([cells[n] for n in header.values])
        errors_kw, plant_kw = kw[: len(self._ids)], kw[len(self._ids) :]
        mismatch_kw = float(errors_kw.sum() - plant_kw.sum())
        return Row(start.isoformat(), Row.seconds(start), self._minutes, mismatch_kw, errors_kw)

    def _take_header(self, line: str) -> bool:
        """A header is a line with a customer's id or the plant in it. A title has neither."""
        for delimiter in DELIMITERS:
            with suppress(BadRowError):
                cells = _cells(line, delimiter)
                named = (self._names.read(cell)[0] for cell in cells)
                if len(cells) > 1 and not self._names.known.isdisjoint(named):
                    self._adopt(Header(cells, delimiter, self._names))
                    return True
                if self._header is None and len(cells) > 1 and moment(cells[0]):
                    raise InputError(self._no_header())
        return False

    def _adopt(self, header: Header) -> None:
        if header.unused:
            self._warn(f"{self._where()}: {some(header.unused)} is not in the case, and not in D.")
        if not header.has_plant:
            self._warn(f"{self._where()}: no column is named renewable, so D has no plant in it.")
        self._header = header
        self._numbers = Numbers(header.delimiter, self._answers, wary=True)
        self._factors = np.array([kw_per(unit, 60 * self._minutes) for unit in header.units])

    @contextmanager
    def _reading_cells(self) -> Iterator[None]:
        """A bad cell costs its row. A question that comes before any good row stops the feed."""
        try:
            yield
        except InputError as error:
            if isinstance(error, OpenQuestionError) and not self.counts["good"]:
                raise
            raise BadRowError(error) from None

    def _start(self, text: str) -> datetime:
        self._times.learn([text])
        with self._reading_cells():
            return self._times.read(text)

    def _values(self, cells: list[str]) -> Array:
        numbers = self._numbers
        if numbers.mark is None:
            numbers.learn(cells)
        if numbers.mark == "point":
            with suppress(ValueError):  # many times faster, for a large fleet
                return np.array(cells, dtype=float)
        with self._reading_cells():
            return np.array([math.nan if c.lower() in BLANKS else numbers.read(c) for c in cells])

    def _kilowatts(self, cells: list[str]) -> Array:
        """Gaps are closed by the same rule as in the history."""
        kw: Array = self._values(cells) * self._factors
        if (np.abs(kw) >= LARGEST_KW).any():
            raise BadRowError(f"an error is above {LARGEST_KW:g} kW.")
        unknown, customers = np.isnan(kw), len(self._ids)
        if unknown[customers:].any() or unknown.sum() > customers / 2:
            raise BadRowError("the plant or more than half of the customers have no value.")
        if unknown.any():
            blank = [self._ids[row] for row in np.flatnonzero(unknown)]
            self._warn(f"{self._where()}: no value for {some(blank)}, which counts as zero.")
            kw[unknown] = 0
        return kw


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return split_line(line, delimiter)
    except InputError as error:
        raise BadRowError(error) from None
