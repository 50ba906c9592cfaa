"""Finds many roots at once by Chandrupatla's method, which scipy has only from 1.15."""

from collections.abc import Callable

import numpy as np

from protocol.terms import Array

MAX_STEPS = 2100
"""Enough for bisection alone to close a bracket as wide as the floats. Ten or so are usual."""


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
