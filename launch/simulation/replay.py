"""A simulation's second act: the held-out slots, dispatched to the customers that negotiated."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from customer_node.costs import Cost
from customer_node.operation.commitment import cost_factors
from launch.cases.case import Case
from launch.processes.customer_process import Role
from launch.results.folder import claim
from lse_node.dispatch.tally import Tally
from lse_node.state import checkpoint, ledger
from protocol.errors import InputError


@dataclass(frozen=True)
class Replay:
    """The customers' side of it, which the LSE is not shown."""

    cost_rsd: float
    seed: int
    tally: Tally

    def roles(self, case: Case, groups: list[Mapping[str, Cost]]) -> list[Role]:
        """Costs vary from slot to slot by the same draws as in a study with this seed."""
        if case.program.commitment == 1:
            return [Role(costs, operates=True) for costs in groups]
        slots = case.history.held_out
        factors = cost_factors(self.seed, slots.errors_kw.shape, self.cost_rsd)
        column, roles = {i: number for number, i in enumerate(slots.ids)}, []
        for costs in groups:
            own = factors[:, [column[i] for i in costs]]
            roles.append(Role(costs, True, dict(zip(slots.times, own, strict=True))))
        return roles


def claim_ledger(folder: Path, overwrite: bool) -> Path:
    if (folder / checkpoint.FILE).exists():
        raise InputError(f"{folder} is a real LSE's state folder. Choose another --out.")
    claim(folder, overwrite, ledger.FILE)
    return folder.absolute() / ledger.FILE
