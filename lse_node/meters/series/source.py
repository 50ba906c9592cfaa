"""The options that settle what a file leaves open, and the record of what was decided."""

import codecs
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

from protocol.advice import Advice, Option
from protocol.cells import DATE_ORDERS, DECIMALS, Answers
from protocol.cells.ranges import ranges
from protocol.errors import InputError, suggestion

UNITS = {"w": 1e-3, "kw": 1.0, "mw": 1e3, "gw": 1e6, "wh": 1e-3, "kwh": 1.0, "mwh": 1e3, "gwh": 1e6}
"""To kW, or to kWh for those that end in h."""
_UNIT = re.compile(rf"((0\.0*)?[1-9]\d{{0,8}} )?({'|'.join(UNITS)})")
CHOICES = {
    "unit": ("W", "kW", "MW", "GW", "Wh", "kWh", "MWh", "GWh"),
    "label": ("start", "end"),
    "dates": DATE_ORDERS,
    "decimal": DECIMALS,
    "each_file": ("customer", "period"),
}
ROLES = (
    *("time", "id", "load", "import", "export", "register", "forecast"),
    *("direction", "unit", "multiplier", "duration", "quality", "ignore"),
)


def _is_format(text: str) -> bool:
    codes = re.findall("%(.?)", text.replace("%%", ""))
    known = set(codes) <= set("YymbBdjHIpMSfzaA") and len(set(codes)) == len(codes)
    return text == "%s" or (known and bool({*"Yy"} & {*codes}))


def _is_time(text: str) -> bool:
    try:
        return bool(datetime.fromisoformat(text))
    except ValueError:
        return False


_LAYOUT: dict[str, tuple[Callable[[Any], object], str]] = {
    "delimiter": (re.compile(r"tab|[\t !#-/:-@\\^_|~]").fullmatch, "one sign, such as ';', or tab"),
    "header_row": (lambda row: row >= 0, "a row's number, or 0 for no header"),
    "rows": (lambda text: ranges(text, 1), "numbers, such as 5- or 5-100,120-200"),
    "slot_columns": (
        lambda text: ranges(text, 1),
        "numbers, such as 3-50, or 3-97/2 for every second",
    ),
    "time_format": (_is_format, "strptime's codes with a year, such as '%d.%m.%Y %H:%M'"),
    "first_time": (_is_time, "a time such as 2024-01-31T00:00"),
    "step_minutes": (lambda minutes: 1 / 60 <= minutes <= 1440, "a slot's length, up to 1440"),
}


def kw_per(unit: str, slot_s: float) -> float:
    """The mean power that a reading of 1 stands for, in a slot of this length."""
    factor, _, base = unit.rpartition(" ")
    return float(factor or 1) * UNITS[base] * (3600 / slot_s if base.endswith("h") else 1)


@dataclass(frozen=True)
class Options:
    """How to read a meter file, as far as the user has said. None leaves it to the file."""

    column: tuple[str, ...] = ()
    unit: str | None = None
    cumulative: bool | None = None
    timezone: str | None = None
    label: str | None = None
    dates: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    each_file: str | None = None
    """What a file or sheet that names no meter is: a customer, or a period of the one meter."""
    sheet: tuple[str, ...] = ()
    """The sheets of a workbook to read, if not all."""
    roles: tuple[tuple[str, str], ...] = ()
    """Columns, by name or number, each with one of ROLES."""
    delimiter: str | None = None
    header_row: int | None = None
    """From 1, or 0 if there is none."""
    rows: str | None = None
    transposed: bool | None = None
    """The times run along the header's row."""
    time_format: str | None = None
    slot_columns: str | None = None
    first_time: str | None = None
    step_minutes: float | None = None
    plant: bool = False
    """The file is a renewable plant's, so what it gives to the grid is positive."""
    verbatim: bool = False
    """Every column is a series in kW under its exact name, as in a table of errors."""
    units_in_names: bool = False
    """Even so, a unit in brackets at the end of a name is its unit."""

    @property
    def answers(self) -> Answers:
        return Answers(self.decimal, self.dates)

    def __post_init__(self) -> None:
        for name, known in CHOICES.items():
            choice = getattr(self, name)
            if (
                choice is not None
                and choice not in known
                and not (name == "unit" and _UNIT.fullmatch(choice.lower()))
            ):
                raise InputError(f"{name} cannot be {choice!r}. {suggestion(choice, known)}")
        for column, role in self.roles:
            if role not in ROLES:
                raise InputError(
                    f"The role of {column!r} cannot be {role!r}. {suggestion(role, ROLES)}"
                )
        self._check_layout()
        self._check_names()

    def _check_layout(self) -> None:
        for name, (fits, wanted) in _LAYOUT.items():
            if (value := getattr(self, name)) is not None and not fits(value):
                raise InputError(Option(name), f" cannot be {value!r}. Give {wanted}.")
        if self.step_minutes and not (self.first_time or self.slot_columns):
            raise InputError(
                Option("step_minutes"),
                " goes with ",
                Option("first_time"),
                " or ",
                Option("slot_columns"),
                ".",
            )
        if self.first_time and self.time_format:
            raise InputError(
                "Give ", Option("first_time"), " or ", Option("time_format"), ", not both."
            )

    def _check_names(self) -> None:
        if self.encoding is not None:
            try:
                b"a".decode(codecs.lookup(self.encoding).name, errors="replace")
            except (LookupError, ValueError):
                raise InputError(
                    f"There is no text encoding {self.encoding!r}. Give one such as cp1250, "
                    "cp1251 or shift_jis."
                ) from None
        if self.timezone is not None:
            try:
                ZoneInfo(self.timezone)
            except (KeyError, ValueError, OSError):
                hint = suggestion(self.timezone, sorted(available_timezones()))
                raise InputError(f"There is no time zone {self.timezone!r}. {hint}") from None


@dataclass(frozen=True)
class ColumnRole:
    """What a column, or a standard's channel, was taken for."""

    file: str
    number: int
    """From 1."""
    name: str
    role: str
    reason: str
    unit: str | None = None
    """Of a column of readings, the unit that was used."""
    label: str | None = None
    """Of a column of times, which end of its slot a time was taken to mark."""


_Note = tuple[str, str]
"""A remark, and any remedy that follows its count."""


class Notes:
    """Counts what was assumed or left out, so that a thousand files give one line per kind."""

    def __init__(self) -> None:
        self.file = ""
        self.roles: list[ColumnRole] = []
        self.assumed: set[str] = set()
        """The options whose default was taken, with nothing in the file to show it right."""
        self.declarations: dict[str, dict[str, Any]] = {}
        """For each table, the options that say how it was read."""
        self._counts: Counter[_Note] = Counter()
        self._files: dict[_Note, dict[str, None]] = {}

    def declare(self, **options: Any) -> None:
        self.declarations.setdefault(self.file, {}).update(options)

    def add(self, *parts: str | Option) -> None:
        self._files.setdefault((Advice(*parts), ""), {})[self.file] = None

    def count(self, what: str, number: int = 1, remedy: str = "") -> None:
        """Add to a total, which is shown after `what` so that no word has to agree with it."""
        if number:
            self._counts[what, remedy] += int(number)
            self._files.setdefault((what, remedy), {})[self.file] = None

    def role(
        self,
        number: int,
        name: str,
        role: str,
        reason: str,
        unit: str | None = None,
        label: str | None = None,
    ) -> None:
        if unit:
            unit = unit.lower().replace("w", "W").replace("m", "M").replace("g", "G")
            reason += f"; read in {unit}"
        if label:
            reason += f"; times mark the {label} of a slot"
        self.roles.append(ColumnRole(self.file, number, name, role, reason, unit, label))

    def lines(self) -> tuple[Advice, ...]:
        lines = []
        for (text, remedy), (first, *others) in self._files.items():
            where = f"{first} and {len(others):,} more" if others else first
            total = f": {count:,}." if (count := self._counts[text, remedy]) else ""
            lines.append(Advice(f"{where}: ", text, total, " " * bool(remedy), remedy))
        return tuple(lines)
