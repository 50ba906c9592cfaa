"""Which files to read, and the options that settle what a file leaves open."""

import glob
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo, available_timezones

from protocol.errors import InputError, suggestion

UNITS = {"w": 1e-3, "kw": 1.0, "mw": 1e3, "gw": 1e6, "wh": 1e-3, "kwh": 1.0, "mwh": 1e3, "gwh": 1e6}
"""To kW, or to kWh for those that end in h."""
CHOICES = {
    "unit": ("W", "kW", "MW", "GW", "Wh", "kWh", "MWh", "GWh"),
    "label": ("start", "end"),
    "dates": ("day-first", "month-first"),
    "decimal": ("point", "comma"),
}


def kw_per(unit: str, slot_s: float) -> float:
    """The mean power that a reading of 1 stands for, in a slot of this length."""
    return UNITS[unit] * (3600 / slot_s if unit.endswith("h") else 1)


@dataclass(frozen=True)
class Options:
    """None leaves a question to the file."""

    column: tuple[str, ...] = ()
    unit: str | None = None
    cumulative: bool | None = None
    timezone: str | None = None
    label: str | None = None
    dates: str | None = None
    decimal: str | None = None
    verbatim: bool = False
    """Every column is a series in kW under its exact name, as in a table of errors."""
    units_in_names: bool = False
    """Even so, a unit in brackets at the end of a name is its unit."""

    def __post_init__(self) -> None:
        for name, known in CHOICES.items():
            choice = getattr(self, name)
            if (
                choice is not None
                and choice not in known
                and not (name == "unit" and choice.lower() in UNITS)
            ):
                raise InputError(f"{name} cannot be {choice!r}. {suggestion(choice, known)}")
        if self.timezone is not None:
            try:
                ZoneInfo(self.timezone)
            except (KeyError, ValueError, OSError):
                hint = suggestion(self.timezone, sorted(available_timezones()))
                raise InputError(f"There is no time zone {self.timezone!r}. {hint}") from None


def find_files(patterns: list[str], folder: Path) -> list[Path]:
    """Expand names, folders and globs. A name that exists is never taken for a glob."""
    paths: list[Path] = []
    for pattern in patterns:
        path = folder / pattern
        if path.is_dir():
            found = [
                p for p in path.iterdir() if p.is_file() and not p.name.startswith((".", "~$"))
            ]
        elif path.exists() or not glob.has_magic(pattern):
            found = [path]
        else:
            found = [folder / name for name in glob.glob(pattern, root_dir=folder, recursive=True)]  # noqa: PTH207
        if not found:
            raise InputError(f"{path}: no file is there. Check the path.")
        paths += sorted(found)
    if not paths:
        raise InputError("The list of files is empty. Name at least one.")
    return list(dict.fromkeys(paths))


class Notes:
    """Counts what was assumed or left out, so that a thousand files give one line per kind."""

    def __init__(self) -> None:
        self.file = ""
        self._counts: Counter[str] = Counter()
        self._files: dict[str, dict[str, None]] = {}

    def add(self, text: str, count: int = 1) -> None:
        """A # at the start of the text stands for the total count."""
        if count:
            self._counts[text] += int(count)
            self._files.setdefault(text, {})[self.file] = None

    def lines(self) -> tuple[str, ...]:
        lines = []
        for text, count in self._counts.items():
            first, *others = self._files[text]
            where = f"{first} and {len(others):,} more" if others else first
            lines.append(
                f"{where}: {count:,}{text[1:]}" if text.startswith("#") else f"{where}: {text}"
            )
        return tuple(lines)
