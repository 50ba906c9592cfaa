"""The result of a run, as the JSON object that `docs/results.md` describes."""

import platform
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from launch.fleet.job import Job
from launch.results.folder import claim, save_with_report
from lse_node.clearing import Market
from lse_node.holdout import Holdout, judge
from lse_node.outcome import Outcome
from lse_node.program import Program
from protocol.errors import some
from protocol.terms import Array, contract_records

if TYPE_CHECKING:
    from pandas import DataFrame

FORMAT = 1
MOST_POINTS = 4000
TOLERATED_SHARE = 0.01
"""A result warns when more held-out slots than this exceed the capacity."""


@dataclass(frozen=True, eq=False)
class Result:
    """What a simulation or the central solver found. Money is in $ per hour."""

    data: dict[str, Any]

    def __repr__(self) -> str:
        return (
            f"Result({self.status}, social_cost={self.social_cost:.6g}, "
            f"capacity_kw={self.capacity_kw:.6g})"
        )

    @property
    def status(self) -> str:
        return str(self.data["status"])

    @property
    def social_cost(self) -> float:
        return float(self.data["social_cost"])

    @property
    def capacity_kw(self) -> float:
        return float(self.data["capacity_kw"])

    @property
    def gap(self) -> float | None:
        """The certified gap. The central solver gives none."""
        return self.data.get("gap")

    @property
    def contracts(self) -> "DataFrame":
        return _frame(self.data["contracts"], "id")

    @property
    def rounds(self) -> "DataFrame":
        return _frame(self.data.get("trace", []), "round")

    def save(self, folder: str | Path, overwrite: bool = False) -> None:
        """Write the files that `--out` does."""
        claim(Path(folder), overwrite)
        save_with_report(self.data, Path(folder))


def _frame(rows: list[dict[str, Any]], index: str) -> "DataFrame":
    from pandas import DataFrame  # slow to load

    return DataFrame(rows).set_index(index) if rows else DataFrame()


def describe(
    name: str, job: Job, outcome: Outcome, leftover_kw: Array, seed: int | None = None
) -> dict[str, Any]:
    """Say all that the LSE can know. `leftover_kw` covers every slot, planned and held out."""
    history, program, final = job.history, job.program, outcome.final
    planned = len(history.planning.times)
    holdout = judge(
        history.held_out.mismatch_kw, leftover_kw[planned:], final.capacity_kw, history.slot_minutes
    )
    idle_kw, idle_cost = Market.unaided(history, program)
    capacity_cost = program.capacity_cost(final.capacity_kw)
    return {
        "format": FORMAT,
        "status": outcome.status,
        "stopped_by": outcome.stopped_by,
        "method": job.method_name,
        "rounds": len(outcome.rounds),
        "residual": final.residual,
        "gap": final.gap,
        "capacity_kw": final.capacity_kw,
        "absent": list(outcome.absent),
        "absent_reasons": outcome.absent,
        "holdout": asdict(holdout),
        "no_response": {"capacity_kw": idle_kw, "cost": idle_cost},
        "costs": {
            "capacity": capacity_cost,
            "leftover": final.lse_cost - capacity_cost,
            "payments": final.payments,
        },
        "warnings": [*history.warnings, *_warnings(outcome, holdout, program)],
        "inputs": {
            "case": name,
            "customers": len(history.ids),
            "planning_slots": planned,
            "slot_minutes": history.slot_minutes,
            "first": history.times[0],
            "last": history.times[-1],
            "seed": seed,
            **asdict(program),
        },
        "versions": {"python": platform.python_version()}
        | {p: version(p) for p in ("flexpact", "numpy", "scipy", "pyzmq")},
        "trace": [asdict(this) for this in outcome.rounds],
        "series": _series(history.times, history.mismatch_kw, leftover_kw, planned),
        "contracts": contract_records(history.ids, outcome.terms, outcome.prices),
    }


def _series(
    times: tuple[str, ...], mismatch_kw: Array, leftover_kw: Array, planned: int
) -> dict[str, Any]:
    """The slots to draw. A long history keeps, from each stretch, its extremes of D and of Δ."""
    slots = np.arange(len(times))
    if len(slots) > MOST_POINTS:
        stretches = np.array_split(slots, MOST_POINTS // 4)
        picks = [(kw, pick) for kw in (mismatch_kw, leftover_kw) for pick in (np.argmin, np.argmax)]
        slots = np.unique(
            [stretch[pick(kw[stretch])] for stretch in stretches for kw, pick in picks]
        )
    return {
        "time": [times[slot] for slot in slots],
        "planned": int((slots < planned).sum()),
        "mismatch_kw": [float(f"{kw:.6g}") for kw in mismatch_kw[slots]],
        "leftover_kw": [float(f"{kw:.6g}") for kw in leftover_kw[slots]],
    }


def _warnings(outcome: Outcome, holdout: Holdout, program: Program) -> list[str]:
    warnings = []
    if outcome.status in _REMEDIES:
        warnings.append(
            f"The negotiation did not converge. These are the best contracts seen, from round "
            f"{outcome.final.round}: feasible, and at most ${outcome.final.gap:.3g} per hour above "
            f"the optimum. {_REMEDIES[outcome.status]}"
        )
    for reason in dict.fromkeys(outcome.absent.values()):
        ids = [i for i, why in outcome.absent.items() if why == reason]
        warnings.append(f"Absent, with no contract ({reason}): {some(ids)}.")
    if program.commitment < 1:
        warnings.append(
            f"With a commitment of {program.commitment:g} customers may skip slots, but the "
            "capacity, costs and held-out figures are for no skips. `flexpact study` shows what "
            "skips cost."
        )
    if holdout.exceeded_share > TOLERATED_SHARE:
        remedy = 'terms = "global" stops β from fitting noise. ' if program.terms == "full" else ""
        warnings.append(
            f"The leftover exceeded the capacity in {holdout.exceeded_share:.1%} of the held-out "
            f"slots. {remedy}A longer history helps, as does buying "
            f"{holdout.sufficient_capacity_kw:,.4g} kW, which would have sufficed."
        )
    return warnings


_REMEDIES = {
    "max_rounds": "Try a higher --max-rounds, or another --method.",
    "stalled": (
        "Try another --method or a looser --gap or --tolerance, and check that every cost is "
        "convex."
    ),
    "interrupted": "No customer has accepted them.",
}
