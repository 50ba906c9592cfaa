"""Non-negative least squares.

scipy has it, but loading `scipy.optimize` takes a third of a small case's whole run. So small
systems are solved here, by Lawson and Hanson's active-set method, and only large ones by scipy.
"""

import numpy as np
import scipy

from protocol.terms import Array

SMALL_ROWS = 64
PASSES = 50
"""The limit on iterations, for each column."""


def nonnegative_least_squares(system: Array, target: Array) -> Array:
    """Minimise ‖system·x − target‖ over x ≥ 0. Columns and target have a length near 1."""
    rows, columns = system.shape
    if rows > SMALL_ROWS:
        return np.asarray(scipy.optimize.nnls(system, target, maxiter=PASSES * columns)[0])
    x, barred = np.zeros(columns), np.zeros(columns, dtype=bool)
    residual = target
    for _ in range(PASSES * columns):
        gain = np.where((x > 0) | barred, 0, residual @ system)
        if gain.max() <= 0:
            break
        tried = _with_column(system, target, x, int(gain.argmax()))
        change = system @ (tried - x)
        if tried[gain.argmax()] > 0 and change @ (2 * residual - change) > 0:
            x, residual, barred[:] = tried, target - system @ tried, False
        else:  # its gain was rounding
            barred[gain.argmax()] = True
    return x


def _with_column(system: Array, target: Array, x: Array, column: int) -> Array:
    """Free one more column, and walk toward the best fit, dropping those that reach zero."""
    x, free = x.copy(), np.append(np.flatnonzero(x), column)
    while len(free):
        best = np.linalg.lstsq(system[:, free], target)[0]
        if (best > 0).all():
            x[free] = best
            break
        falling = np.flatnonzero(best <= 0)
        shares = x[free[falling]] / (x[free[falling]] - best[falling] + np.finfo(float).tiny)
        x[free] = np.maximum(x[free] + shares.min() * (best - x[free]), 0)
        x[free[falling[shares.argmin()]]] = 0
        free = free[x[free] > 0]
    return x
