"""The Python interface. `docs/python.md` describes it."""

from launch.cases.case import Case as Case
from launch.cases.case_file import read_case as read_case
from launch.cases.frames import make_case as make_case
from launch.cases.synthetic import example as example
from launch.central import comparison
from launch.central.comparison import solve_centrally as solve_centrally
from launch.fleet import simulation
from launch.fleet.job import Job, Method
from launch.fleet.placement import Placement
from launch.results.result import Result as Result
from lse_node.outcome import Settings


def simulate(
    case: Case,
    *,
    method: Method = "auto",
    tolerance: float | None = None,
    gap: float = Settings.gap,
    max_rounds: int | None = None,
    in_process: bool = False,
    processes: int | None = None,
    compare: bool = True,
) -> Result:
    """Negotiate a case as `flexpact simulate` does. Check the result's `status`."""
    job = Job(case.history, case.program, method, Settings(tolerance, gap, max_rounds))
    result = simulation.simulate(case, job, Placement(in_process, processes))
    if compare:
        comparison.compare(case, result)
    return result
