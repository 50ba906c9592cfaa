"""How contracts fare in slots that planning never saw, as planned and under stress."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from lse_node.history import History
from lse_node.problem.burdens import BURDENS
from lse_node.problem.planning import column_blocks
from lse_node.problem.store_paths import StorePaths
from protocol.terms import Array

ROUNDING = 1e-6
"""A slot exceeds the capacity only by more than this share of the largest |D|."""
TOLERATED_SHARE = 0.01
"""A result warns when more held-out slots than this exceed the capacity."""


@dataclass(frozen=True)
class Holdout:
    """How often, and by how much, the held-out slots pass the capacity."""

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


class Responses(Protocol):
    """What the customers do in the slots of a history."""

    @property
    def leftover_kw(self) -> Array: ...

    def responses_kw(self, rows: slice, slots: slice = slice(None)) -> Array:
        """These slots by these customers."""

    def burdens(self, slots: slice, least_kw: float) -> Array:
        """BURDENS by customers. Wherever it can, it makes no table of slots by customers."""


@dataclass(frozen=True)
class Stress:
    """The hold-out again, under conditions that the plan did not assume."""

    one_slot_late: Holdout
    """Had each response come one slot later."""
    within_load: Holdout | None
    """Had no home cut more than its load. It needs the loads."""
    beyond_load_share: float | None
    """The share of the energy cut that is above that."""
    largest_absent: Holdout
    """Had the customer with the largest response delivered nothing, with nobody to cover."""


@dataclass(frozen=True, eq=False)
class Review:
    """The stress trials, and what is asked of each home."""

    stress: Stress | None
    burdens: dict[str, Array]
    """Each of BURDENS, for each customer."""


def moved_kwh_per_day(burdens: dict[str, Array]) -> Array:
    """The size of each customer's response, cut and raised."""
    return burdens["cut_kwh_per_day"] + burdens["raise_kwh_per_day"]


def review(
    history: History,
    responses: Responses,
    capacity_kw: float,
    paths: StorePaths | None = None,
) -> Review:
    """Go through the held-out slots, or through the planning ones if none is held out."""
    held, planned = history.held_out, len(history.planning.times)
    slots = slice(planned if held.times else None, None)
    responses_kw, leftover_kw = responses.responses_kw, responses.leftover_kw
    burdens = responses.burdens(slots, ROUNDING * history.peak_kw / len(history.ids))
    named = dict(zip(BURDENS, burdens, strict=True))
    if not held.times:
        return Review(None, named)

    def judged(leftover_kw: Array) -> Holdout:
        return judge(held.mismatch_kw, leftover_kw, capacity_kw, history.slot_minutes)

    earlier = slice(planned - 1, -1)
    late_kw = held.mismatch_kw - (history.mismatch_kw - leftover_kw)[earlier]
    late = judged(late_kw + (paths.shortfall_kw(paths.x_kw[earlier]) if paths else 0))
    largest = int(moved_kwh_per_day(named).argmax())
    absent = judged(leftover_kw[slots] + responses_kw(slice(largest, largest + 1), slots)[:, 0])
    if held.loads_kw is None:
        return Review(Stress(late, None, None, absent), named)
    beyond_kw = np.zeros(len(held.times))
    for block in column_blocks(held.loads_kw):
        loads_kw = np.maximum(held.loads_kw[:, block], 0)
        beyond_kw += np.maximum(responses_kw(block, slots) - loads_kw, 0).sum(axis=1)
    cut_kw = float(named["cut_kwh_per_day"].sum()) / 24
    share = float(beyond_kw.mean()) / cut_kw if cut_kw else 0.0
    if paths:  # a store that cut less has less room to raise
        loads_kw = np.maximum(held.loads_kw[:, paths.stores.rows], 0)
        beyond_kw += paths.shortfall_kw(np.minimum(paths.x_kw[slots], loads_kw))
    return Review(Stress(late, judged(leftover_kw[slots] + beyond_kw), share, absent), named)
