"""The forecasts that the LSE can make from the readings themselves."""

import numpy as np

from lse_node.meters.series.readings import DAY_S, Readings
from protocol.advice import Option
from protocol.errors import InputError
from protocol.terms import Array, Indices

METHODS = ("previous-day", "profile", "mean")


def previous_day(readings: Readings) -> Array:
    """The same slot 24 hours earlier."""
    lag, rest = divmod(DAY_S, readings.slot_s)
    if rest:
        raise InputError(
            f"Slots of {readings.slot_s / 60:g} minutes do not divide a day, so there is no "
            "previous-day forecast. Use ",
            Option("forecast", ["mean"]),
            ".",
        )
    forecast_kw = np.full_like(readings.kw, np.nan)
    forecast_kw[lag:] = readings.kw[:-lag]
    return forecast_kw


def fitted(readings: Readings, method: str, planning: Indices) -> Array:
    """The mean over the planning slots: of all of them, or of those at the same time of day."""
    groups = readings.clock_s % DAY_S if method == "profile" else np.zeros(len(readings.kw), int)
    forecast_kw = np.empty_like(readings.kw)
    for group in np.unique(groups):
        sample_kw = readings.kw[planning[groups[planning] == group]]
        with np.errstate(invalid="ignore"):
            forecast_kw[groups == group] = np.nansum(sample_kw, axis=0) / (
                ~np.isnan(sample_kw)
            ).sum(axis=0)
    return forecast_kw
