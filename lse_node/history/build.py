"""From readings to forecast errors.

The one rule for gaps: an error that cannot be known counts as zero, and a slot is left out when
the plant's error, or that of more than half of the customers, cannot be known. So is a slot with
no settled price, in a case that has prices.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from lse_node.history.forecast import fitted, previous_day
from lse_node.history.market import Market, slots_of, with_prices
from lse_node.history.plausibility import LIKE_LOADS, check_loads, errors_like_loads
from lse_node.history.silent_meters import without
from lse_node.history.table import History, planning_slots
from lse_node.history.total import Total
from lse_node.meters.plant import RENEWABLE
from lse_node.meters.series.readings import DAY_S, Readings, align
from protocol.advice import Advice, InputFile, Option
from protocol.errors import InputError, some
from protocol.terms import Array, Indices


def from_errors(
    table: Readings, holdout: float, leave_out: Collection[str] = (), market: Market | None = None
) -> History:
    """Use a table whose series are the plant's errors, as `renewable`, and each customer's."""
    plant = [i for i, name in enumerate(table.ids) if name.lower() == "renewable"]
    if not plant:
        notes = (*table.notes, "The errors have no column named renewable, so there is no plant.")
        errors, plant_kw = replace(table, notes=notes), np.zeros(len(table.kw))
    else:
        ids = table.ids[: plant[0]] + table.ids[plant[0] + 1 :]
        errors_kw = table.kw[:, 1:] if plant[0] == 0 else np.delete(table.kw, plant[0], axis=1)
        errors, plant_kw = replace(table, ids=ids, kw=errors_kw), table.kw[:, plant[0]]
    errors, left_out = without(errors, leave_out)
    errors = replace(errors, notes=(*errors.notes, *errors_like_loads(errors)))
    market = market and market.moved(errors.clock_s[0])
    return with_prices(replace(_close_gaps(errors, plant_kw, holdout), left_out=left_out), market)


def from_total(
    given: Total,
    ids: tuple[str, ...],
    holdout: float,
    accepted: Collection[str] = (),
    market: Market | None = None,
) -> History:
    """Use a table whose one series is D, for customers whose own meters are not known."""
    given.check(accepted)
    total = given.readings
    mismatch_kw, warnings = total.kw[:, 0], list(total.notes)
    kept = np.flatnonzero(~np.isnan(mismatch_kw))
    if gaps := len(mismatch_kw) - len(kept):
        warnings.append(
            f"Gaps: {gaps:,} of {len(mismatch_kw):,} slots were left out, because they have no "
            "mismatch."
        )
    if errors_like_loads(total):
        warnings.append(
            f"{LIKE_LOADS}: the mismatch is almost never below zero. Give the portfolio's actual "
            "load less its forecast, and not the load itself."
        )
    history = History.of_total(
        ids, mismatch_kw[kept], total.times(kept), total.slot_s / 60, holdout
    )
    history = replace(
        history, warnings=tuple(warnings), assumed=total.assumed, total_unit=given.unit
    )
    return with_prices(history.checked(), market and market.moved(total.clock_s[0]))


def from_loads(
    loads: Readings,
    forecast: str | Readings,
    plant: Readings | None,
    holdout: float,
    accepted: Collection[str] = (),
    leave_out: Collection[str] = (),
    market: Market | None = None,
) -> History:
    """Subtract forecasts from loads. `plant` has its actual output, and perhaps a forecast.

    `accepted` names the meters whose loads are real, however implausible.
    """
    _check_not_mixed(loads, forecast)
    loads, left_out = without(loads, leave_out)
    check_loads(loads, [name for name in accepted if name not in left_out])
    given = {"loads": loads, "forecast": forecast, "renewable": plant}
    named = {name: part for name, part in given.items() if isinstance(part, Readings)}
    aligned, notes = align(list(named.values()))
    notes = [note for part in aligned for note in part.notes] + notes
    loads = aligned[0]
    parts = {name: _over(loads, part, name) for name, part in zip(named, aligned, strict=True)}
    market = market and market.moved(loads.clock_s[0])
    method = forecast if isinstance(forecast, str) else "previous-day"
    plant = parts.get(
        "renewable", replace(loads, ids=("actual", "forecast"), kw=np.zeros((len(loads.kw), 2)))
    )
    output = replace(plant, kw=plant.kw[:, :1])

    # Only what is fitted depends on the split, and the split depends only on where readings exist.
    def errors(readings: Readings, stated_kw: Array | None, planning: Indices | None) -> Array:
        if stated_kw is not None:
            return readings.kw - stated_kw
        if method == "previous-day":
            return readings.kw - previous_day(readings)
        return readings.kw if planning is None else readings.kw - fitted(readings, method, planning)

    stated_kw = _columns(parts["forecast"], loads.ids) if "forecast" in parts else None
    plant_stated_kw = plant.kw[:, 1:] if len(plant.ids) > 1 else None
    errors_kw, plant_kw = errors(loads, stated_kw, None), errors(output, plant_stated_kw, None)
    if method != "previous-day":
        kept = _usable(errors_kw, plant_kw[:, 0])
        if market:
            market.require_some(slots_of(loads))
            kept = kept[market.covers(slots_of(loads))[kept]]
        planning = kept[: planning_slots(len(kept), holdout)]
        errors_kw, plant_kw = (
            errors(loads, stated_kw, planning),
            errors(output, plant_stated_kw, planning),
        )
    first_day = DAY_S // loads.slot_s if forecast == "previous-day" else 0
    history = _close_gaps(
        replace(loads, kw=errors_kw, notes=tuple(notes)),
        plant_kw[:, 0],
        holdout,
        first_day,
        loads.kw,
    )
    all_stated = stated_kw is not None and plant_stated_kw is not None
    assumed = tuple(sorted({name for part in named.values() for name in part.assumed}))
    history = replace(history, built_in_forecast=None if all_stated else method, assumed=assumed)
    return with_prices(replace(history, left_out=left_out), market)


def _check_not_mixed(loads: Readings, forecast: str | Readings) -> None:
    stated = set() if isinstance(forecast, str) else {role.role for role in forecast.roles}
    if {"load", "forecast"} <= stated:
        raise InputError(
            "The forecast file holds loads as well as their forecasts. Choose the forecasts with ",
            Option("column", ["NAME"], InputFile("forecast")),
            ".",
        )
    if names := [role.name or str(role.number) for role in loads.roles if role.role == "forecast"]:
        raise InputError(
            f"The loads hold a forecast, {some(names)}, which is no customer. Leave it out with ",
            Option("roles", [{names[0]: "ignore"}]),
            ", or make every column a customer with ",
            Option("column", ["*"]),
            ".",
        )


def _over(loads: Readings, part: Readings, name: str) -> Readings:
    if part.end_s <= loads.first_s or part.first_s >= loads.end_s:
        remedy = Advice("Move it with ", Option("shift", ["loads"], RENEWABLE), ".")
        raise InputError(
            f"The {name} file covers {part.span()} and the loads cover {loads.span()}, so they "
            "have no slot in common. ",
            remedy if name == RENEWABLE.key else "Use the same period.",
        )
    return part.on_grid(loads.first_s, loads.slot_s, len(loads.kw))


def _columns(forecast: Readings, ids: tuple[str, ...]) -> Array:
    column = {name: index for index, name in enumerate(forecast.ids)}
    if missing := [i for i in ids if i not in column]:
        raise InputError(f"The forecast file has no series for {some(missing)}. Add one for each.")
    return forecast.kw[:, [column[i] for i in ids]]


def _usable(errors_kw: Array, plant_kw: Array) -> Indices:
    return np.flatnonzero(
        (np.isnan(errors_kw).sum(axis=1) <= errors_kw.shape[1] / 2) & ~np.isnan(plant_kw)
    )


def _close_gaps(
    errors: Readings,
    plant_kw: Array,
    holdout: float,
    first_day: int = 0,
    loads_kw: Array | None = None,
) -> History:
    kept, warnings = _usable(errors.kw, plant_kw), list(errors.notes)
    if not len(kept):
        raise InputError(
            f"No slot of {errors.span()} has errors for the plant and half of the customers. Give "
            "series that overlap, and more than a day of them or ",
            Option("forecast", ["mean"]),
            ".",
        )
    if left_out := len(plant_kw) - first_day - len(kept):
        warnings.append(
            f"Gaps: {left_out:,} of {len(plant_kw) - first_day:,} slots were left out, because the "
            "plant or more than half of the customers had no reading or no forecast."
        )
    errors_kw = np.ascontiguousarray(errors.kw[kept])
    unknown = np.isnan(errors_kw)
    if unknown.any():
        errors_kw[unknown] = 0
        shares = unknown.mean(axis=0)
        warnings.append(
            f"Gaps: {unknown.sum():,} errors ({shares.mean():.2%}) of {np.count_nonzero(shares):,} "
            "customers had no reading or no forecast and were filled with zero. Most affected: "
            f"{errors.ids[shares.argmax()]!r}, {shares.max():.0%}."
        )
    times, slot_minutes = errors.times(kept), errors.slot_s / 60
    return History(
        errors.ids,
        errors_kw,
        plant_kw[kept],
        times,
        slot_minutes,
        holdout,
        tuple(warnings),
        None if loads_kw is None else np.nan_to_num(loads_kw[kept], copy=False),
    ).checked()
