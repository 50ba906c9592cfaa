"""A portfolio's total mismatch as it was read, and the checks that it passes before planning."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

import numpy as np

from lse_node.history.plausibility import EVERY_METER, FEWEST_READINGS
from lse_node.meters.language.words import keywords
from lse_node.meters.series.grid import NO_DATA_CODES
from lse_node.meters.series.readings import Readings
from lse_node.meters.series.source import kw_per
from protocol.advice import InputFile, Option
from protocol.errors import InputError, some
from protocol.terms import Array, Mask
from protocol.text import counted

MISMATCH = InputFile("mismatch", flag_prefix="")
CODES = (
    *{-code + part for code in NO_DATA_CODES for part in (0, 0.9, 0.99)},
    *(2**15 - 1, 2**15, 2**16 - 1),
)
"""The sizes of what loggers write for no data, with either sign."""
TIMES_AS_OFTEN, NEIGHBOURS = 4, 10
"""A code among the real values gives itself away by recurring more often than those next to it."""
TIMES_THE_REST, OUTLYING_SHARE = 5, 0.05
"""Up to this share of the distinct sizes may stand apart from all the others, by this factor."""
_NEEDLESS = {
    "leave_out": "a meter's share of it is not known. Take those customers out of the total and "
    "the ids",
    "forecast": "it is already actual less forecast. Drop that",
    "renewable": "it must already include the plant. Subtract the plant's error from the total",
}


@dataclass(frozen=True)
class Total:
    """The series that was given as D, and the unit that it was written in."""

    readings: Readings
    stated_unit: str | None = None

    @property
    def unit(self) -> str:
        return self.stated_unit or "kw"

    def noting(self, *notes: str) -> "Total":
        return replace(self, readings=replace(self.readings, notes=(*self.readings.notes, *notes)))

    def check(self, accepted: Collection[str] = ()) -> None:
        """Refuse all but one series, and implausible readings unless they are `accepted`."""
        _check_one_series(self.readings.ids)
        if others := sorted(set(accepted) - {EVERY_METER}):
            raise InputError(
                f"A total has no meter {some(others)} to accept. To accept its readings, write ",
                Option("accept_loads", [[EVERY_METER]], table="history"),
                ".",
            )
        if not accepted:
            self._check_plausible()

    def _check_plausible(self) -> None:
        slots = np.flatnonzero(~np.isnan(self.readings.kw[:, 0]))
        written = self.readings.kw[slots, 0] / kw_per(self.unit, self.readings.slot_s)
        if not (odd := _codes(written) | _dwarfing(written)).any():
            return
        first, more = odd.argmax(), int(odd.sum()) - 1
        raise InputError(
            f"The mismatch reads {written[first]:.12g} at {self.readings.times(slots[[first]])[0]}",
            f", and is as implausible in {counted(more, 'more slot')}" if more else "",
            f". The rest stays within ±{abs(written[~odd]).max(initial=0):.6g}. If that is a code "
            "for no data or a fault, blank each such cell. If it is real, add ",
            Option("accept_loads", [[EVERY_METER]], table="history"),
            ".",
        )


def refuse_beside_total(given: Iterable[str]) -> None:
    """Say why an option for single meters has no use, if one is among those `given`."""
    for name in given:
        if why := _NEEDLESS.get(name):
            raise InputError(Option(name), f" does not go with a total mismatch, since {why}.")


def _check_one_series(names: tuple[str, ...]) -> None:
    if len(names) == 2 and any(keywords(name).has("forecast") for name in names):
        raise InputError(
            f"The mismatch is actual less forecast, and the table has {some(names)}. Give it one "
            "column, with the actual load less its forecast."
        )
    if len(names) > 1:
        raise InputError(
            f"The mismatch could be any of {some(names)}. Name the one that holds actual less "
            "forecast with ",
            Option("column", ["NAME"], MISMATCH),
            ".",
        )


def _codes(written: Array) -> Mask:
    """A code counts if it lies beyond all else, or recurs too often to be chance."""
    values, places, counts = np.unique(written, return_inverse=True, return_counts=True)
    coded = np.isin(abs(values).round(6), np.round(CODES, 6))
    peak = abs(values[~coded]).max(initial=0)
    for n in np.flatnonzero(coded & (abs(values) <= peak)):
        nearest = np.argsort(abs(values - values[n]))[1 : NEIGHBOURS + 1]
        coded[n] = counts[n] > TIMES_AS_OFTEN * np.median(counts[nearest]) + 1
    return np.asarray(coded[places])


def _dwarfing(written: Array) -> Mask:
    sizes = np.unique(abs(written))
    if len(sizes) >= FEWEST_READINGS:
        top = sizes[-2 - int(OUTLYING_SHARE * len(sizes)) :]
        if (leaps := top[1:] > TIMES_THE_REST * top[:-1]).any():
            return np.asarray(abs(written) > top[leaps.argmax()])
    return np.zeros(len(written), bool)
