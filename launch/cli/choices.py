"""Turns the shared options into the objects that they describe."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from customer_node.cost_import import import_function
from customer_node.costs import FunctionCost
from launch.cases import synthetic
from launch.cases.case import Case
from launch.cli.options import given, given_reading_options
from launch.fleet.job import Job
from lse_node.history import History
from lse_node.outcome import Settings
from lse_node.program import Program
from lse_node.timeouts import Timeouts
from protocol.errors import InputError

Options = dict[str, Any]
_PLANT = "column unit shift scale peak_kw"


def names_a_case(options: Options) -> bool:
    return any(options[name] for name in ("paths", "loads", "customers", "slots"))


def with_cost_function(case: Case, reference: str | None) -> Case:
    """Give every customer this function, within the limit that it already has."""
    if reference is None:
        return case
    function = import_function(reference)
    by_limit = {
        limit: FunctionCost(function, limit) for limit in {c.limit_kw for c in case.costs.values()}
    }
    return replace(case, costs={i: by_limit[cost.limit_kw] for i, cost in case.costs.items()})


def chosen_case(options: Options) -> Case:
    """A case file, meter files, or the synthetic example, with any prices that were given."""
    case = _from_files(options) if options["paths"] or options["loads"] else _example(options)
    return replace(
        case, program=replace(case.program, **given(options, "capacity_price mismatch_cost terms"))
    )


def _example(options: Options) -> Case:
    _refuse_file_options(options)
    return synthetic.example(**given(options, "customers slots seed"))


def _from_files(options: Options) -> Case:
    from launch.cases.case_file import case_from, read_case  # pandas is slow to load

    if given(options, "customers slots"):
        raise InputError(
            "--customers and --slots size the synthetic example. Drop them, or the files."
        )
    paths = list(options["paths"])
    if not options["loads"]:
        _refuse_file_options(options)
        if len(paths) > 1 or paths[0].lower().endswith(
            (".csv", ".gz", ".xlsx", ".parquet", ".xml")
        ):
            raise InputError("CASE is one TOML file. To use meter files, put --loads before them.")
        return read_case(Path(paths[0]), options["seed"])
    if any(path.endswith(".toml") for path in paths):
        raise InputError("--loads takes the place of a case file. Give one of the two.")
    files = [*options["loads"], *paths]  # a shell spreads a glob over both
    history = {
        "loads": {"path": files, **given_reading_options(options)},
        **given(options, "forecast"),
    }
    if options["renewable"]:
        history["renewable"] = {
            "path": options["renewable"],
            **given(options, _PLANT, "renewable_"),
        }
    name = Path(files[0]).name + (f" and {len(files) - 1} more" if len(files) > 1 else "")
    return case_from(
        {"history": history, "customers": given(options, "costs")}, name, Path(), options["seed"]
    )


def _refuse_file_options(options: Options) -> None:
    stray = [*given_reading_options(options), *given(options, "forecast costs renewable")]
    stray += [f"renewable-{name}" for name in given(options, _PLANT, "renewable_")]
    if stray:
        raise InputError(
            f"--{stray[0].replace('_', '-')} goes with --loads. A case file has its own keys."
        )


def chosen_job(history: History, program: Program, options: Options) -> Job:
    settings = Settings(options["tolerance"], options["gap"], options["max_rounds"])
    timeouts = Timeouts(options["join_timeout"], options["round_timeout"])
    return Job(history, program, options["method"], settings, timeouts)
