"""The Python interface. `docs/reference/python.md` describes it."""

import shutil
import warnings
import weakref
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

from customer_node.operation.commitment import DEFAULT_COST_RSD, NORMAL
from launch.cases.case import Case as Case
from launch.cases.case_file import read_case as read_case
from launch.cases.frames import make_case as make_case
from launch.cases.synthetic import example as example
from launch.central import comparison
from launch.processes.link import Link as Link
from launch.processes.placement import Placement
from launch.report.stored import save_with_report
from launch.result import Result as Result
from launch.result import Settlement as Settlement
from launch.results.folder import claim, claim_trace
from launch.simulation import experiment
from launch.simulation.replay import Replay, claim_ledger, drawn_costs
from lse_node.dispatch.tally import Tally
from lse_node.families.base import Method
from lse_node.records.outcome import Settings
from lse_node.service import detail
from lse_node.service import settle as statements
from lse_node.service.earnings import Pricing
from lse_node.service.job import Job
from lse_node.service.price_source import PriceSource
from protocol.advice import Advice, in_python
from protocol.cells.times import TimeReader
from protocol.errors import InputError, worded


def simulate(
    case: Case | str | Path,
    *,
    method: Method = Job.method,
    tolerance: float | None = None,
    gap: float = Settings.gap,
    max_rounds: int | None = None,
    step: float | None = None,
    in_process: bool = False,
    processes: int | None = None,
    link: Link | None = None,
    trace: str | Path | None = None,
    compare: bool = True,
    operate: bool = False,
    trade: bool = False,
    no_export: bool = False,
    cost_rsd: float | None = None,
    seed: int = 0,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> Result:
    """Negotiate a case or a case file as `flexpact simulate` does. Check the result's `status`.

    With `operate`, the held-out slots are then replayed into a ledger, which `settle` reads.
    `trade`, `no_export`, `cost_rsd` and `seed` shape that replay. `out` keeps the files.
    """
    case, folder = _as_case(case), None if out is None else Path(out)
    if not operate and (trade or no_export or cost_rsd is not None):
        raise InputError("trade, no_export and cost_rsd shape a replay. Add operate=True.")
    settings = Settings(tolerance, gap, max_rounds, step)
    job = Job(case.history, case.program, method, settings, trace=Path(trace) if trace else None)
    replay = _replay(case, no_export, cost_rsd, seed) if operate else None
    if folder:
        claim(folder, overwrite)
    claim_trace(job.trace, overwrite)
    with ExitStack() as cleanup:
        if replay:
            place = folder or Path(mkdtemp(prefix="flexpact-"))
            if not folder:
                cleanup.callback(shutil.rmtree, place, ignore_errors=True)
            job = replace(job, ledger=claim_ledger(place, overwrite), trade=trade)
        record = experiment.simulate(
            case, job, Placement(in_process, processes, link=link), replay=replay
        )
        record = comparison.compared(case, record) if compare else record
        result = Result(record.as_json(), job.ledger)
        weakref.finalize(result, cleanup.pop_all().close)
    if folder:
        save_with_report(result.data, folder)
    return result


def _replay(case: Case, no_export: bool, cost_rsd: float | None, seed: int) -> Replay:
    rsd = DEFAULT_COST_RSD if cost_rsd is None else cost_rsd
    if not 0 <= rsd <= 2 or seed < 0:
        raise InputError("Give a cost_rsd from 0 to 2, and a seed of 0 or more.")
    return Replay.of(case, drawn_costs(case, seed, rsd, NORMAL), no_export, Tally())


@worded(in_python)
def settle(
    source: Result | str | Path,
    *,
    prices: PriceSource | None = None,
    start: str | date | None = None,
    end: str | date | None = None,
    same_currency: bool = False,
) -> Settlement:
    """Settle a replay's result, or the ledger in a folder, as `flexpact settle` does.

    It takes the slots from `start` on and before `end`, and writes nothing. With `prices`, given
    as to `make_case`, it adds what the utility earned.
    """
    pricing = None if prices is None else Pricing(prices, same_currency)
    span = statements.Span(*(_as_time(time) for time in (start, end)))
    data, slots = statements.settle(_ledger_folder(source), span, pricing)
    for text in data.get("warnings", ()):
        warnings.warn(str(Advice(text, wording=in_python)), stacklevel=3)

    def deliveries() -> Iterator[dict[str, Any]]:
        with statements.opened(_ledger_folder(source)) as book:  # a result keeps its ledger alive
            yield from detail.deliveries(book, slots)

    return Settlement(data, slots, deliveries)


def _ledger_folder(source: object) -> Path:
    if isinstance(source, str | Path):
        return Path(source)
    if not (isinstance(source, Result) and source.ledger):
        raise InputError(
            "There is no ledger to settle. Give a folder, or the result of "
            "simulate(case, operate=True)."
        )
    return source.ledger.parent


def _as_time(time: str | date | None) -> datetime | None:
    return None if time is None else TimeReader().read(str(time).strip())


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
