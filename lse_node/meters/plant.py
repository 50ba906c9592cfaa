"""Makes a wind or solar file fit a case: which series is which, its dates, and its size."""

import math
from dataclasses import replace

import numpy as np

from lse_node.meters.language import words
from lse_node.meters.series.readings import DAY_S, Readings
from protocol.advice import InputFile, Option
from protocol.errors import InputError, OpenQuestionError, some

RENEWABLE = InputFile("renewable", flag_prefix="renewable-")


def as_plant(readings: Readings) -> Readings:
    """Return the series (actual) or (actual, forecast). Several plants are added up."""
    is_forecast = np.array([words.says(name, "forecast") for name in readings.ids])
    actual = [
        name for name, forecast in zip(readings.ids, is_forecast, strict=True) if not forecast
    ]
    if not actual or is_forecast.sum() not in (0, len(actual)):
        raise OpenQuestionError(
            f"The renewable file has {some(readings.ids)}. It needs actual output, with or without "
            "a forecast: choose them with ",
            Option("column", ["NAME"], RENEWABLE),
            " and ",
            Option("roles", [{"NAME": "forecast"}], RENEWABLE),
            ".",
        )
    sides = [side for side in (~is_forecast, is_forecast) if side.any()]
    kw = np.column_stack([readings.kw[:, side].sum(axis=1) for side in sides])
    notes = (f"The renewable series {some(actual)} were added up.",) if len(actual) > 1 else ()
    return replace(
        readings, ids=("actual", "forecast")[: len(sides)], kw=kw, notes=readings.notes + notes
    )


def days_to_move(shift: str | int, series: Readings, first_clock_s: float, whose: str) -> int:
    """A shift is a number of days, or "loads" for as many as lead to the loads' first day."""
    if shift == "loads":
        return int(first_clock_s // DAY_S - series.clock_s[0] // DAY_S)
    try:
        days = int(shift)
    except ValueError:
        raise InputError(
            f'The {whose} shift is {shift!r}; give a number of days, or "loads".'
        ) from None
    if abs(days) > 100_000:
        raise InputError(f"The {whose} shift is out of range. Give a plausible one.")
    return days


def fit(
    plant: Readings, loads: Readings, shift: str | int, scale: float | None, peak_kw: float | None
) -> Readings:
    """Move a plant by whole days, which keeps its time of day, and resize it."""
    days = days_to_move(shift, plant, loads.clock_s[0], "renewable")
    if scale is not None and peak_kw is not None:
        raise InputError("The renewable plant has both a scale and a peak. Keep one.")
    if peak_kw is not None:
        scale = peak_kw / (float(np.nanmax(np.abs(plant.kw[:, 0]), initial=0)) or 1)
    if scale is not None and not 0 <= scale < math.inf:
        raise InputError("The renewable scale or peak is out of range. Give a plausible one.")
    factor = 1.0 if scale is None else scale
    notes = (f"The renewable output was moved by {days:,} days and scaled by {factor:.4g}.",) * (
        bool(days) or factor != 1
    )
    return replace(
        plant, first_s=plant.first_s + days * DAY_S, kw=plant.kw * factor, notes=plant.notes + notes
    )
