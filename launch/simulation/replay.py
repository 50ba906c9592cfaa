"""Dispatches a simulation's held-out slots to the customers that negotiated."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from customer_node.costs import Cost
from customer_node.costs.slot_costs import SlotCostFile
from customer_node.operation.commitment import cost_factors
from launch.cases.case import Case
from launch.processes.customer_process import ReplayedCosts, Role
from launch.results.folder import claim
from lse_node.dispatch.tally import Tally
from lse_node.meters.series.readings import MOST_CELLS
from lse_node.state import checkpoint, ledger
from protocol.errors import InputError
from protocol.terms import Array
from protocol.text import counted


@dataclass(frozen=True, eq=False)
class Replay:
    """The customers' costs and limits in the replayed slots, which the LSE is not shown."""

    costs: Array
    """Each customer's cost in each held-out slot, as in a `SlotOffer`."""
    cut_kw: Array | None
    tally: Tally

    @classmethod
    def of(cls, case: Case, costs: Array, no_export: bool, tally: Tally) -> Self:
        loads_kw = case.history.held_out.loads_kw
        if no_export and loads_kw is None:
            case.history.require_meters("--no-export")
            raise InputError(
                "--no-export needs the loads, and this case has only errors. Give loads."
            )
        return cls(
            costs, np.fmax(loads_kw, 0) if no_export and loads_kw is not None else None, tally
        )

    def roles(self, case: Case, groups: list[Mapping[str, Cost]], trade: bool) -> list[Role]:
        if case.program.commitment == 1 and not trade and self.cut_kw is None:
            return [Role(costs, operates=True) for costs in groups]
        slots, roles = case.history.held_out, []
        slot_of = {time: number for number, time in enumerate(slots.times)}
        column = {i: number for number, i in enumerate(slots.ids)}
        for costs in groups:
            own = [column[i] for i in costs]
            cut_kw = None if self.cut_kw is None else self.cut_kw[:, own]
            roles.append(
                Role(costs, True, ReplayedCosts(slot_of, self.costs[:, own], cut_kw), trade)
            )
        return roles


def usual_costs(case: Case) -> Array:
    """The slot costs that leave each customer's cost as it is."""
    return case.fleet_costs.columns.cost


def drawn_costs(case: Case, seed: int, rsd: float, swing: str) -> Array:
    """By the same draws as in a study with this seed."""
    return usual_costs(case) * cost_factors(seed, _shape(case), rsd, swing)


def listed_costs(case: Case, path: Path, warn: Callable[[str], None]) -> Array:
    """An empty cell, and a slot before the file's first row, have the usual cost."""
    slots, usual = case.history.held_out, usual_costs(case).tolist()
    shape = _shape(case)
    file = SlotCostFile(path, slots.ids, warn, pricing=True)
    rows = [file(time, slots.ids) for time in slots.times]
    if early := rows.count(None):
        warn(f"{path}: it has no costs for {counted(early, 'slot')}, which keep the usual ones.")
    costs = np.array([row or usual for row in rows], float).reshape(shape)
    return np.where(np.isnan(costs), usual, costs)


def _shape(case: Case) -> tuple[int, int]:
    slots, customers = len(case.history.held_out.times), len(case.costs)
    if slots * customers > MOST_CELLS:
        raise InputError(
            f"A replay keeps each customer's response in each slot, and {customers:,} customers in "
            f"{slots:,} held-out slots are too many. Lower --holdout to replay at most "
            f"{MOST_CELLS // customers:,}, or drop --operate: the result has a backtest without it."
        )
    return slots, customers


def claim_ledger(folder: Path, overwrite: bool) -> Path:
    if (folder / checkpoint.FILE).exists():
        raise InputError(f"{folder} is a real LSE's state folder. Choose another --out.")
    claim(folder, overwrite, ledger.FILE)
    return folder.absolute() / ledger.FILE
