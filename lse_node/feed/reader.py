"""From lines of CSV in the `errors` layout to slots, one at a time and with no looking ahead."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from lse_node.feed.flows import Flows
from lse_node.feed.header import MISMATCH, Header, Names
from lse_node.feed.repeats import BadRowError, Repeats
from lse_node.feed.spreads import Pricing, Spreads
from lse_node.feed.timing import Timing
from lse_node.history.network import Network
from lse_node.history.table import LARGEST_KW
from lse_node.meters.language import words
from lse_node.meters.series.source import kw_per
from lse_node.records.slots import Row
from lse_node.state.ledger import Ledger
from protocol.cells import Answers
from protocol.cells.moments import moment
from protocol.cells.numbers import NumberReader, is_blank
from protocol.cells.sheet import DELIMITERS, find_delimiter, split_line
from protocol.cells.times import TimeReader
from protocol.errors import InputError, OpenQuestionError, some
from protocol.terms import Array

MOST_TITLE_LINES = 50
REPORTS_PER_MINUTE = 20
"""Of bad rows in a live feed, which may hold months of them."""


@dataclass(frozen=True)
class Bounds:
    """The largest values, in kW, that a feed is believed in. A cell beyond counts as blank."""

    error_kw: float = LARGEST_KW
    plant_kw: float = LARGEST_KW
    mismatch_kw: float = LARGEST_KW
    flows_kw: Array | float = math.inf


@dataclass(frozen=True)
class Layout:
    """What a feed's rows must hold, and what they cannot say about themselves."""

    ids: tuple[str, ...]
    minutes: float
    answers: Answers = field(default_factory=Answers)
    zone: ZoneInfo | None = None
    bounds: Bounds = Bounds()
    needs_errors: bool = True
    """Whether any contract follows its customer's own error."""
    optional: Callable[[], Collection[str]] = tuple
    """The ids that need no column, because they have left."""
    delay_slots: int = 0
    """Each row is signalled for the slot this many after its own."""
    network: Network | None = None
    left_out: tuple[str, ...] = ()
    """Meters that the case leaves out. Their columns are passed over."""
    pricing: Pricing | None = None
    """Set if slots are cleared on market prices."""
    total_unit: str = "kw"
    """What the total that was planned on was written in."""


class Feed:
    """Turns a feed's lines into rows to dispatch, and reports and counts those it skips."""

    def __init__(
        self,
        name: str,
        layout: Layout,
        warn: Callable[[str], None],
        wall_clock: Callable[[], float] | None = None,
    ) -> None:
        """With a `wall_clock` the feed is live, and each row's time must be plausible by it."""
        self.counts: Counter[str] = Counter(good=0, bad=0, repeated=0)
        self._name, self._layout, self._warn, self._line = name, layout, warn, 0
        self._ids, self._answers = layout.ids, layout.answers
        self._times, self._numbers = TimeReader(self._answers), NumberReader(",")
        self._timing = Timing(layout.zone, wall_clock, layout.delay_slots)
        self._wall_clock, self._reports = wall_clock, (0.0, 0)
        self._names = Names(
            layout.ids, layout.network.ids if layout.network else (), layout.left_out
        )
        self._flows = Flows(layout.network, layout.bounds.flows_kw) if layout.network else None
        pricing = layout.pricing
        self.spreads = Spreads(pricing, layout.answers, self._warn_here) if pricing else None
        self._header: Header | None = None
        self._unknown_header: list[str] = []
        self._factors: Array = np.ones(0)
        self._bounds_kw: Array = np.ones(0)

    def rows(self, lines: Iterable[str | None], ledger: Ledger) -> Iterator[Row | None]:
        """Yield the slots that are not yet in the ledger. A None is passed on."""
        repeats = Repeats(ledger, zone_known=self._layout.zone is not None)
        for line in lines:
            if line is None:
                yield None
                continue
            self._line += 1
            try:
                if row := self._new_row(line.strip("\ufeff\r\n"), repeats):
                    yield row
            except BadRowError as error:
                self.counts["bad"] += 1
                self._report(error)
            except InputError as error:
                raise error.reworded(f"{self._where()}: ", error.advice) from None
        if self._header is None:
            raise InputError(f"{self._name}: {self._no_header()}")
        if self.counts["bad"] and not self.counts["good"]:
            raise InputError(f"{self._name}: no row could be used. See the warnings above.")

    def _new_row(self, line: str, repeats: Repeats) -> Row | None:
        if not (parsed := self._parse(line)):
            return None
        row = self._timing.placed(parsed[0], repeats)
        repeated = repeats.is_repeat(row)
        self.counts.update(good=1, repeated=repeated)
        if self.spreads:
            row = self.spreads.priced(row, parsed[1])
            if not repeated:
                self.spreads.report(row)
        return None if repeated else row

    def _report(self, error: BadRowError) -> None:
        count = 0
        if self._wall_clock:
            minute = self._wall_clock() // 60
            count = 1 + self._reports[1] * (self._reports[0] == minute)
            self._reports = minute, count
        if count <= REPORTS_PER_MINUTE:
            more = " Further bad rows in this minute are only counted."
            self._warn(f"{self._where()} is skipped: {error}{more * (count == REPORTS_PER_MINUTE)}")

    def _where(self) -> str:
        return f"{self._name}, row {self._line}"

    def _no_header(self) -> str:
        columns = f"renewable, {some(self._ids, 3)}" if self._layout.needs_errors else MISMATCH
        if not self._unknown_header:
            return f"there is no header. Begin with the columns time, {columns}."
        remedy = f"Name the columns time, {columns}."
        if len(self._unknown_header) == 2 and not self._layout.needs_errors:
            other = min(self._unknown_header, key=lambda cell: words.says(cell, "time"))
            unit = words.split_unit(other)[1]
            name = f"{MISMATCH} ({_spelled(unit)})" if unit else MISMATCH
            remedy = f"If {other!r} is actual less forecast, call it {name!r}."
        return f"the header {some(self._unknown_header)} names nothing in the case. {remedy}"

    def _parse(self, line: str) -> tuple[Row, list[str]] | None:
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
                self._line = 1 if self._wall_clock else self._line  # a followed file begins anew
                return None  # files may follow one another down a pipe
            raise
        if len(cells) <= max(header.values) or any(cells[len(header.cells) :]):
            raise BadRowError(f"it has {len(cells)} cells, and the header has {len(header.cells)}.")
        values_kw = self._values([cells[n] for n in header.values]) * self._factors
        kw = self._believed(values_kw[: len(header.names)], header)
        errors_kw = np.full(len(self._ids), np.nan)
        errors_kw[header.rows] = kw[: len(header.rows)]
        last_kw = float(kw[len(header.rows) :].sum())
        mismatch_kw = last_kw if header.total == MISMATCH else float(np.nansum(errors_kw)) - last_kw
        row = Row.of(start, self._layout.minutes, mismatch_kw, errors_kw)
        flows_kw = None
        if self._flows:
            flows_kw = self._flows.read(
                header.elements, values_kw[len(header.names) :], self._warn_here
            )
        return replace(row, is_total=header.total == MISMATCH, flows_kw=flows_kw), cells

    def _warn_here(self, text: str) -> None:
        self._warn(f"{self._where()}: {text}")

    def _take_header(self, line: str) -> bool:
        """A header is a line with a customer's id or the plant in it. A title has neither."""

        def known(rows: list[list[str]]) -> int:
            return sum(self._names.read(cell)[0] in self._names.known for cell in rows[0])

        if delimiter := find_delimiter([line], known):
            self._adopt(self._read_header(_cells(line, delimiter), delimiter))
        elif self._header is None and find_delimiter([line], lambda rows: bool(moment(rows[0][0]))):
            raise InputError(self._no_header())
        elif self._header is None and (sign := find_delimiter([line], _names_a_time)):
            self._unknown_header = _cells(line, sign)
        return delimiter is not None

    def _read_header(self, cells: list[str], delimiter: str) -> Header:
        layout = self._layout
        header = Header(cells, delimiter, self._names, layout.optional(), layout.needs_errors)
        if header.has_bare_mismatch and kw_per(layout.total_unit, 60 * layout.minutes) != 1:
            unit = _spelled(layout.total_unit)
            raise OpenQuestionError(
                f"{MISMATCH} states no unit. A feed is in kW, but the total that was planned on "
                f"was in {unit}. Call the column '{MISMATCH} ({unit})' or '{MISMATCH} (kW)'."
            )
        return header

    def _adopt(self, header: Header) -> None:
        if header.unused:
            self._warn(
                f"{self._where()}: {some(header.unused)} is not in the case, and not in D. "
                "Check its spelling, and that its unit is one of real power or energy."
            )
        if not header.total:
            self._warn(f"{self._where()}: no column is named renewable, so D has no plant in it.")
        if self._flows:
            self._flows.note_columns(header.elements, self._warn_here)
        if self.spreads:
            self.spreads.adopt(header)
        elif header.prices and not (self._header and self._header.prices):
            self._warn_here(
                f"the prices under {some(list(header.prices))} are ignored. Only contracts that "
                "were planned on prices use them, as curves or with --trade."
            )
        self._header = header
        self._numbers = NumberReader(header.delimiter, self._answers, wary=True)
        slot_s, bounds = 60 * self._layout.minutes, self._layout.bounds
        self._factors = np.array([kw_per(unit, slot_s) for unit in header.units])
        self._bounds_kw = np.full(len(header.names), bounds.error_kw)
        self._bounds_kw[len(header.rows) :] = (
            bounds.mismatch_kw if header.total == MISMATCH else bounds.plant_kw
        )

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
            return np.array([math.nan if is_blank(c) else numbers.read(c) for c in cells])

    def _believed(self, kw: Array, header: Header) -> Array:
        """Gaps are closed by the same rule as in the history."""
        if (wild := np.flatnonzero(np.abs(kw) > self._bounds_kw)).size:
            self._warn(
                f"{self._where()}: {kw[wild[0]]:g} kW for {some([header.names[n] for n in wild])} "
                "is far beyond the planning history, and counts as blank. If it is real, raise "
                "--bound."
            )
            kw[wild] = np.nan
        unknown = np.flatnonzero(np.isnan(kw)).tolist()
        if unknown and unknown[-1] >= len(header.rows):
            raise BadRowError(
                f"the {'mismatch' if header.total == MISMATCH else 'plant'} has no value."
            )
        if unknown and (header.total != MISMATCH or self._layout.needs_errors):
            optional = self._layout.optional()
            blank = [header.names[n] for n in unknown if header.names[n] not in optional]
            if len(blank) > (len(self._ids) - len(optional)) / 2:
                raise BadRowError("more than half of the customers have no value.")
            if blank:
                self._warn(f"{self._where()}: no value for {some(blank)}, which counts as zero.")
        return kw


def _names_a_time(rows: list[list[str]]) -> bool:
    return any(words.says(cell, "time") for cell in rows[0])


def _spelled(unit: str) -> str:
    return unit.upper().replace("K", "k").replace("H", "h")


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return split_line(line, delimiter)
    except InputError as error:
        raise BadRowError(error) from None
