"""Finds series that are unlikely to be loads, such as a meter's number or a column in watts."""

from collections.abc import Collection

import numpy as np

from lse_node.meters.series.readings import Readings
from protocol.advice import Advice, Option
from protocol.errors import InputError, some
from protocol.terms import ratio

EVERY_METER = "all"
IDLE_KW = 0.01
"""A meter that stays below this is as good as one that reads zero, which is common and harmless."""
LIKE_LOADS = "These errors look like loads"
FEWEST_READINGS = 12
"""Fewer may all be equal by chance."""
LARGEST_LOAD_KW = 1e7
"""Several times the largest smelter."""
TIMES_TYPICAL = 500
"""Measured fleets reach 310 times their median meter. Watts taken for kW make 1,000."""
PEAK_TIMES_TYPICAL = 20_000
SMALL_KW = 100
"""A load below this is believed, however empty the homes beside it are."""
MOST_NAMED = 5
LOADS_BELOW_ZERO = 0.05
"""Errors with less than this share below zero are more likely loads."""


def implausible_loads(loads: Readings) -> list[str]:
    """Return a warning for each series that planning would refuse."""
    return [
        Advice(f"{name!r} {why}, so planning will refuse it. ", _remedy([name]))
        for name, why in _findings(loads).items()
    ]


def check_loads(loads: Readings, accepted: Collection[str] = ()) -> None:
    """Refuse implausible series, other than those that the user has vouched for."""
    if EVERY_METER in accepted:
        return
    if unknown := sorted(set(accepted) - set(loads.ids)):
        raise InputError(f"There is no meter {some(unknown)} to accept. Correct the id.")
    if found := {name: why for name, why in _findings(loads).items() if name not in accepted}:
        named = [f"{name!r} {why}" for name, why in found.items()][:MOST_NAMED]
        more = f"; and {len(found) - MOST_NAMED:,} more" if len(found) > MOST_NAMED else ""
        raise InputError(f"Implausible loads: {'; '.join(named)}{more}. ", _remedy(list(found)))


def _remedy(names: list[str]) -> str:
    name = names[0] if len(names) == 1 else EVERY_METER
    return Advice(
        "Check the columns and the unit with `flexpact inspect`. If the readings are real, add ",
        Option("accept_loads", [[name]], table="history"),
        ".",
    )


def errors_like_loads(errors: Readings) -> list[str]:
    """Errors fall on both sides of zero about equally, and loads nearly all on one."""
    above, below = (errors.kw > 0).sum(axis=0), (errors.kw < 0).sum(axis=0)
    judged = above + below >= FEWEST_READINGS
    one_sided = judged & (below <= LOADS_BELOW_ZERO * (above + below))
    drawn, fed = (errors.kw.sum(where=side) for side in (errors.kw > 0, errors.kw < 0))
    if 2 * one_sided.sum() > judged.sum():
        sign = f"{one_sided.sum():,} of {judged.sum():,} series are almost never below zero"
    elif judged.any() and -fed < LOADS_BELOW_ZERO * drawn:
        sign = f"{drawn / (drawn - fed):.0%} of their energy is above zero"
    else:
        return []
    return [
        f"{LIKE_LOADS}: {sign}. The whole load is then taken for a mismatch. If "
        'they are loads, give make_case a forecast such as "previous-day", or in a case file write '
        "loads in place of errors."
    ]


def _findings(loads: Readings) -> dict[str, str]:
    if not loads.kw.size:
        return {}
    known = ~np.isnan(loads.kw)
    counts = known.sum(axis=0)
    lows_kw, highs_kw = np.fmin.reduce(loads.kw), np.fmax.reduce(loads.kw)
    planning_facts = np.fmax(-lows_kw, highs_kw)
    # The mean of |kW|, with no copy of a table that may fill the memory.
    drawn, fed = (loads.kw.sum(axis=0, where=side) for side in (loads.kw > 0, loads.kw < 0))
    means_kw = ratio(drawn - fed, counts)
    live = planning_facts > IDLE_KW
    # For a meter in the upper half, this is the lower median of the others.
    ranked_kw = np.sort(means_kw[live])
    typical_kw = ranked_kw[len(ranked_kw) // 2 - 1] if len(ranked_kw) > 1 else np.inf
    beside = f"where a typical meter averages {typical_kw:.3g} kW"

    found = {}
    for n in np.flatnonzero(live):
        name = loads.ids[n]
        if planning_facts[n] > LARGEST_LOAD_KW:
            found[name] = f"reaches {planning_facts[n]:.3g} kW, more than any customer draws"
        elif counts[n] >= FEWEST_READINGS and highs_kw[n] - lows_kw[n] <= 1e-9 * planning_facts[n]:
            found[name] = f"reads {highs_kw[n]:g} kW in every slot"
        elif means_kw[n] > max(SMALL_KW, TIMES_TYPICAL * typical_kw):
            found[name] = f"averages {means_kw[n]:,.0f} kW, {beside}"
        elif planning_facts[n] > max(10 * SMALL_KW, PEAK_TIMES_TYPICAL * typical_kw):
            found[name] = f"reaches {planning_facts[n]:,.0f} kW, {beside}"
    return found
