"""Hands a problem to Clarabel."""

import warnings
from contextlib import suppress

import cvxpy as cp

from protocol.errors import RunError

PRECISIONS = (1e-10, 1e-8)
"""The solver's tolerances, tried in turn."""


def solve_closely(problem: cp.Problem) -> None:
    for precision in PRECISIONS:
        tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), precision)
        with warnings.catch_warnings(), suppress(cp.SolverError):
            warnings.simplefilter("ignore")  # the status says the same, and is checked
            problem.solve(solver=cp.CLARABEL, **tolerances)
        if problem.status == cp.OPTIMAL:
            return
    raise RunError(
        f"The central solver ended as {problem.status or 'failed'}. Check the costs' units."
    )
