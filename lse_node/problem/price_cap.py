"""The cap on every price that clears. Its default follows from the LSE's own side alone."""

import math
from dataclasses import replace

import numpy as np

from lse_node.history import History
from lse_node.problem.balancing import Balancing
from lse_node.problem.program import Program
from protocol.terms import HOURS_PER_MONTH


def with_price_cap(program: Program, history: History) -> Program:
    """Unless one was given, the cap is just above the dearest price that planning could want."""
    return replace(program, price_cap=price_cap(program, history))


def price_cap(program: Program, history: History) -> float:
    return program.price_cap or _just_above(
        max(
            Balancing.of(history.planning, program).dearest_useful_price,
            Balancing.of(history.planning, replace(program, margin=0), True).dearest_useful_price,
        )
    )


def price_cap_from_peaks(
    program: Program, peak_kw: float, spread_peak: float, slot_minutes: float
) -> float:
    """For contracts that were kept without a cap or a planning span, which is taken as a month."""
    slots = math.ceil(HOURS_PER_MONTH * 60 / slot_minutes)
    month = Balancing.at(np.full(slots, peak_kw), program, None, np.full((2, slots), spread_peak))
    return _just_above(month.dearest_useful_price)


def _just_above(price: float) -> float:
    """The next number of two significant figures."""
    exponent = math.floor(math.log10(price)) - 1
    return float(f"{math.floor(price / 10.0**exponent + 1e-3) + 1}e{exponent}")
