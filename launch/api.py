"""The Python interface. `docs/reference/python.md` describes it."""

from pathlib import Path

from launch.cases.case import Case as Case
from launch.cases.case_file import read_case as read_case
from launch.cases.frames import make_case as make_case
from launch.cases.synthetic import example as example
from launch.central import comparison
from launch.processes.placement import Placement
from launch.result import Result as Result
from launch.simulation import experiment
from lse_node.families.base import Method
from lse_node.records.outcome import Settings
from lse_node.service.job import Job
from protocol.errors import InputError


def simulate(
    case: Case | str | Path,
    *,
    method: Method = Job.method,
    tolerance: float | None = None,
    gap: float = Settings.gap,
    max_rounds: int | None = None,
    in_process: bool = False,
    processes: int | None = None,
    compare: bool = True,
) -> Result:
    """Negotiate a case or a case file as `flexpact simulate` does. Check the result's `status`."""
    case = _as_case(case)
    job = Job(case.history, case.program, method, Settings(tolerance, gap, max_rounds))
    record = experiment.simulate(case, job, Placement(in_process, processes))
    return Result((comparison.compared(case, record) if compare else record).as_json())


def solve_centrally(case: Case | str | Path) -> Result:
    """Solve a case or a case file knowing every cost, as `flexpact central` does."""
    return Result(comparison.solve_centrally(_as_case(case)))


def _as_case(case: object) -> Case:
    if isinstance(case, str | Path):
        return read_case(case)
    if not isinstance(case, Case):
        raise InputError(
            f"A {type(case).__name__} is no case. Give a case file's path, or a Case from "
            "make_case."
        )
    return case
