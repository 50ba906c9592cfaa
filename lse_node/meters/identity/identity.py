"""Tells which files, or sheets, are of one meter when nothing in them says so for certain."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from lse_node.meters.series.merge import merge
from lse_node.meters.series.readings import Readings
from lse_node.meters.series.source import Notes, Options
from lse_node.meters.standards.streams import grouped
from protocol.advice import Advice, Option
from protocol.errors import OpenQuestionError, some

SAME_PERIOD = 0.9
"""Series that share this much of the shorter one's time cover the same period."""
TELLING_VALUES = 6
"""Two meters do not agree by chance in this many different values."""

_MONTH = (
    r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|"
    r"sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)"
)
_YEAR, _MM, _DD = r"(?:19|20)\d\d", r"(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])"
_PERIOD = re.compile(
    rf"(?<!\d)(?:{_YEAR}([-_.]?){_MM}\1{_DD}(?:[T_ -]?\d\d(?:[-_.:]?\d\d){{1,2}}Z?)?|"
    rf"{_YEAR}[-_.]\d\d?(?:[-_.]\d\d?)?|\d\d?[-_.]\d\d?[-_.]{_YEAR}|{_MM}[-_.]{_YEAR}|"
    rf"\d\d-\d\d-\d\d)(?!\d)|"
    rf"(?<![a-z])(?:{_MONTH}(?:[-_ ]?\d\d?)?|q[1-4]|"
    r"(?:part|page|chunk|week|day|month)[-_ ]?\d{1,5}|copy)(?![a-z\d])|"
    rf"(?<![a-z]){_MONTH}(?={_YEAR})|\(\d{{1,3}}\)",
    re.I,
)


@dataclass(frozen=True, eq=False)
class Unnamed:
    """A series with no id, from a file or a sheet."""

    path: Path
    name: str
    readings: Readings


def file_names(paths: list[Path]) -> list[str]:
    """Each file's name without its ending, or its whole path where that is not distinct."""
    stems = [Path(re.sub(r"\.(gz|bz2|xz)$", "", path.name, flags=re.I)).stem for path in paths]
    for names in (
        stems,
        [f"{path.parent.name}/{stem}" for path, stem in zip(paths, stems, strict=True)],
    ):
        if len(set(names)) == len(paths):
            return names
    return list(map(str, paths))


def shared_time(a: Readings, b: Readings) -> float:
    overlap_s = min(a.end_s, b.end_s) - max(a.first_s, b.first_s)
    return max(0, overlap_s) / min(a.end_s - a.first_s, b.end_s - b.first_s)


def repeats(a: Readings, b: Readings) -> bool:
    """Whether two series are the same where they overlap, but for some revisions."""
    return _agree(a, b, 1) or (
        a.first_s == b.first_s and np.array_equal(a.kw, b.kw, equal_nan=True)
    )


def customers(series: list[Unnamed], options: Options, notes: Notes) -> list[Readings]:
    """Join the series that are periods of one meter, and give each meter a name."""
    if len(series) < 2 or options.each_file == "customer":
        meters = [[one] for one in series]
    elif options.each_file == "period":
        meters = [series]
    else:
        alike = grouped(series, lambda one: _undated(str(one.path), one.readings))
        meters = [m for g in alike for m in ([g] if _are_periods(g) else [[one] for one in g])]
        if len(meters) > 1 and _follow_on(meters):
            if not (options.plant or _are_downloads(series)):
                raise OpenQuestionError(
                    f"{some([meter[0].name for meter in meters])} name no meter and cover "
                    "different times. Add ",
                    Option("each_file", ["period"]),
                    " if they are one meter's, or ",
                    Option("each_file", ["customer"]),
                    " if each is a customer.",
                )
            meters = [series]
        elif len(meters) > 1 and _are_downloads(series):
            meters = [series]
    names = [_name(meter) for meter in meters]
    uses, found = Counter(names), []
    for name, meter in zip(names, meters, strict=True):
        ids = (name if uses[name] == 1 else meter[0].name,)
        notes.count(
            "files or sheets joined as periods of a meter",
            len(meter) * (len(meter) > 1 and not options.each_file),
            Advice(Option("each_file", ["customer"]), " keeps them apart."),
        )
        found.append(
            merge([replace(one.readings, ids=ids) for one in meter], notes, downloads=True)
        )
    return found


def _undated(name: str, readings: Readings) -> str:
    """A name without its dates and counters. Bare digits are a date only in the readings' years."""
    ends = np.array([readings.first_s - 86_400, readings.end_s + 86_400], "datetime64[s]")
    first, last = ends.astype("datetime64[Y]").astype(int) + 1970
    year = f"(?:{'|'.join(map(str, range(first, last + 1)))})"
    bare = rf"(?<!\d)(?:{year}{_MM}?|(?:{_DD}{_MM}|{_MM}{_DD}){year})(?!\d)"
    return (
        re.sub(r"[-_ .]+", "_", re.sub(bare, "", _PERIOD.sub("", name)))
        .replace("_to_", "_")
        .strip("_")
    )


def _name(meter: list[Unnamed]) -> str:
    if len(meter) == 1:
        return meter[0].name
    names = {_undated(one.name, one.readings).strip("/_") for one in meter}
    return (
        (names.pop() if len(names) == 1 else "")
        or meter[0].path.absolute().parent.stem
        or meter[0].name
    )


def _in_order(series: list[Unnamed]) -> list[tuple[Readings, Readings]]:
    return list(
        pairwise(sorted((one.readings for one in series), key=lambda r: (r.first_s, r.end_s)))
    )


def _are_periods(series: list[Unnamed]) -> bool:
    """Whether files with like names barely overlap, or else agree where they do."""
    return all(
        shared_time(a, b) <= 1 - SAME_PERIOD or _agree(a, b, 1) for a, b in _in_order(series)
    )


def _are_downloads(series: list[Unnamed]) -> bool:
    """Whether each, whatever its name, repeats a stretch of the one before and goes on from it."""
    return all(b.end_s > a.end_s and _agree(a, b, TELLING_VALUES) for a, b in _in_order(series))


def _agree(a: Readings, b: Readings, distinct: int) -> bool:
    if a.slot_s != b.slot_s:
        return False
    _, in_a, in_b = np.intersect1d(a.starts_s, b.starts_s, assume_unique=True, return_indices=True)
    return mostly_equal(a.kw[in_a, 0], b.kw[in_b, 0], distinct)


def mostly_equal(a: np.ndarray, b: np.ndarray, distinct: int) -> bool:
    """Zeros prove nothing, since idle meters share them."""
    telling = ~np.isnan(a + b) & ((a != 0) | (b != 0))
    same = a[telling & np.isclose(a, b, rtol=1e-9, atol=0)]
    return bool(len(same) > telling.sum() / 2 and len(np.unique(same)) >= distinct)


def _follow_on(meters: list[list[Unnamed]]) -> bool:
    """Whether there is no time that more than half of them cover, their very ends apart."""
    firsts_s = np.array([min(one.readings.first_s for one in meter) for meter in meters])
    ends_s = np.array([max(one.readings.end_s for one in meter) for meter in meters])
    margins_s = (ends_s - firsts_s) * (1 - SAME_PERIOD)
    opened_s, closed_s = np.sort(firsts_s + margins_s), np.sort(ends_s - margins_s)
    running = np.arange(1, len(meters) + 1) - np.searchsorted(closed_s, opened_s, "right")
    return bool(running.max() <= len(meters) / 2)
