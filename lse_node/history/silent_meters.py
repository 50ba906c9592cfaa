"""Meters that are dead or have stopped, and leaving meters out of a case."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from lse_node.meters.series.readings import DAY_S, Readings
from protocol.advice import Advice, Option
from protocol.errors import InputError, some, suggestion
from protocol.terms import Indices
from protocol.text import counted

DEAD, STOPPED = "dead", "stopped"
MISSING_S, MISSING_SHARE = DAY_S, 0.25
"""A meter has stopped if it has no reading for this long at the end, or this share of the slots."""
ZERO_S, ZERO_SHARE = 3 * DAY_S, 0.75
"""Zeros must last longer: a shop shuts for the weekend, and a solar roof for the night."""
FEWEST_SLOTS = 12
MOST_NAMED = 20


def without(meters: Readings, names: Collection[str]) -> tuple[Readings, tuple[str, ...]]:
    """Return the meters that stay, with a note on any silent one, and the ids left out.

    A name is an id, or else DEAD or STOPPED for all of that kind.
    """
    kinds = _silent(meters)
    known, unwanted = set(meters.ids), set[str]()
    for name in names:
        if name not in known and name not in kinds:
            hint = suggestion(name, [*kinds, *meters.ids])
            raise InputError(f"There is no meter {name!r} to leave out. {hint}")
        unwanted.update([name] if name in known else kinds[name])
    left_out = tuple(i for i in meters.ids if i in unwanted)
    notes = list(meters.notes)
    if left_out:
        if len(left_out) == len(meters.ids):
            raise InputError("Every meter is left out. Keep at least one.")
        notes.append(
            f"Left out, with no contract and no part in D or in any flow: "
            f"{some(left_out, MOST_NAMED)}."
        )
        kept = [n for n, i in enumerate(meters.ids) if i not in unwanted]
        meters = replace(meters, ids=tuple(meters.ids[n] for n in kept), kw=meters.kw[:, kept])
    for kind, found in kinds.items():
        if staying := {i: since for i, since in found.items() if i not in unwanted}:
            notes.append(_warning(kind, staying))
    return replace(meters, notes=tuple(notes)), left_out


def _silent(meters: Readings) -> dict[str, dict[str, str]]:
    """The ids of each kind, with the day of the last sign of life. Export is such a sign."""
    if not meters.kw.size:
        return {DEAD: {}, STOPPED: {}}
    read, active = _ends(~np.isnan(meters.kw)), _ends((meters.kw > 0) | (meters.kw < 0))
    slots = int(read.max())

    def lasts(ends: Indices, seconds: int, share: float) -> np.ndarray:
        return slots - ends >= min(seconds / meters.slot_s, max(FEWEST_SLOTS, share * slots))

    ended = lasts(read, MISSING_S, MISSING_SHARE) & (slots - read > 1)
    stopped = np.flatnonzero((active > 0) & (ended | lasts(active, ZERO_S, ZERO_SHARE)))
    times = meters.times(active[stopped] - 1)
    return {
        DEAD: {meters.ids[n]: "" for n in np.flatnonzero(active == 0)},
        STOPPED: {meters.ids[n]: time[:10] for n, time in zip(stopped, times, strict=True)},
    }


def _ends(marked: np.ndarray) -> Indices:
    """For each column, the number of slots up to its last marked one."""
    return np.where(marked.any(axis=0), len(marked) - marked[::-1].argmax(axis=0), 0)


def _warning(kind: str, found: dict[str, str]) -> str:
    named = [f"{i!r} after {day}" if day else repr(i) for i, day in found.items()][:MOST_NAMED]
    more = f" and {len(found) - MOST_NAMED:,} more" if len(found) > MOST_NAMED else ""
    what = "never read anything but zero" if kind == DEAD else "stopped reporting or stuck at zero"
    return Advice(
        f"{counted(len(found), 'meter')} {what}: {', '.join(named)}{more}. Such a meter is still "
        "offered a contract and paid. To prevent that, add ",
        Option("leave_out", [[kind]]),
        ".",
    )
