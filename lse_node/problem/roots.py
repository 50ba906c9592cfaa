"""Finds many roots at once by Chandrupatla's method, which scipy has only from 1.15."""

from collections.abc import Callable

import numpy as np

from protocol.terms import Array

MAX_STEPS = 2100
"""Enough for bisection alone to close a bracket as wide as the floats. Ten or so are usual."""
SECANT_STEPS = 14


def piecewise_roots(
    function: Callable[[Array, np.ndarray], Array],
    at_zero: Array,
    guess: Array,
    high: Array,
    rows: np.ndarray,
    near: Array,
) -> Array:
    """The same, for functions of a few straight pieces, which are below zero at 0.

    A secant through two points of the right piece is exact, so from a good guess a few steps bring
    each value within `near` of zero. The rest are left to the slower search.
    """
    roots, pending, high = high.copy(), np.arange(len(rows)), high.copy()
    low, last, at_last, x = np.zeros_like(high), np.zeros_like(high), at_zero, guess
    for _ in range(SECANT_STEPS):
        top = high[pending]
        halfway = (low + top) / 2  # or nearer, since `high` may begin vastly too far out
        instead = np.where((low != 0) & (3 * np.abs(low) < np.abs(halfway)), 3 * low, halfway)
        with np.errstate(invalid="ignore"):
            x = np.where((x - low) * (top - x) > 0, x, instead)
        roots[pending], at_x = x, function(x, rows[pending])
        high[pending], low = np.where(at_x > 0, (x, low), (top, x))
        if not (far := np.abs(at_x) > near[pending]).any():
            return roots
        with np.errstate(all="ignore"):
            step = at_x * (x - last) / (at_x - at_last)
        pending = pending[far]
        low, last, at_last, x = (v[far] for v in (low, x, at_x, x - step))
    roots[pending] = find_roots(function, high[pending], rows[pending])
    return roots


def find_roots(
    function: Callable[[Array, np.ndarray], Array], high: Array, rows: np.ndarray, within: float = 0
) -> Array:
    """For each row, the x between 0 and `high` at which `function(x, rows)` changes sign."""
    roots, pending = high.copy(), np.arange(len(rows))
    # The root lies between a, the newest point, and b. c is the point that was last dropped.
    a, b = high, np.zeros_like(high)
    fa, fb, step = function(a, rows), function(b, rows), np.full_like(high, 0.5)
    for _ in range(MAX_STEPS):
        if not len(pending):
            break
        x = a + step * (b - a)
        fx = function(x, rows[pending])
        same_side = np.sign(fx) == np.sign(fa)
        c, fc, b, fb = np.where(same_side, (a, fa, b, fb), (b, fb, a, fa))
        a, fa = x, fx
        roots[pending] = best = np.where(np.abs(fa) < np.abs(fb), a, b)
        tolerance = 2 * np.finfo(float).eps * np.abs(best) + max(within, np.finfo(float).tiny)
        wide = (np.abs(b - a) > 2 * tolerance) & (fa != 0) & (fb != 0)
        pending = pending[wide]
        a, b, c, fa, fb, fc, tolerance = (v[wide] for v in (a, b, c, fa, fb, fc, tolerance))
        with np.errstate(all="ignore"):  # a flat stretch divides by zero, and is bisected
            along, rise = (a - b) / (c - b), (fa - fb) / (fc - fb)
            smooth = (rise**2 < along) & ((1 - rise) ** 2 < 1 - along)
            step = fa / (fb - fa) * fc / (fb - fc)
            step += (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
        least = tolerance / np.abs(b - a)
        step = np.clip(np.where(smooth, step, 0.5), least, 1 - least)
    return roots
