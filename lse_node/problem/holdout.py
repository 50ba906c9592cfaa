"""How contracts fare in slots that planning never saw."""

from dataclasses import dataclass

import numpy as np

from protocol.terms import Array

ROUNDING = 1e-6
"""A slot exceeds the capacity only by more than this share of the largest |D|."""
TOLERATED_SHARE = 0.01
"""A result warns when more held-out slots than this exceed the capacity."""


@dataclass(frozen=True)
class Holdout:
    slots: int
    exceeded_share: float
    unbalanced_kwh: float
    """The energy beyond the capacity."""
    unbalanced_share: float
    """That energy as a share of the energy in |D|."""
    sufficient_capacity_kw: float


def judge(
    mismatch_kw: Array, leftover_kw: Array, capacity_kw: float, slot_minutes: float
) -> Holdout:
    if not len(mismatch_kw):
        return Holdout(0, 0.0, 0.0, 0.0, 0.0)
    beyond_kw = np.abs(leftover_kw) - capacity_kw
    exceeded = beyond_kw > ROUNDING * np.abs(mismatch_kw).max()
    unbalanced_kw = float(beyond_kw[exceeded].sum())
    return Holdout(
        slots=len(mismatch_kw),
        exceeded_share=float(exceeded.mean()),
        unbalanced_kwh=unbalanced_kw * slot_minutes / 60,
        unbalanced_share=unbalanced_kw / (float(np.abs(mismatch_kw).sum()) or 1),
        sufficient_capacity_kw=float(np.abs(leftover_kw).max()),
    )
