"""Turns the shared options into the objects that they describe."""

from dataclasses import replace
from typing import Any

from customer_node.cost_import import import_function
from customer_node.costs import FunctionCost
from launch.cases import synthetic
from launch.cases.case import Case
from launch.fleet.job import Job
from lse_node.history import History
from lse_node.outcome import Settings
from lse_node.program import Program
from lse_node.timeouts import Timeouts
from protocol.errors import InputError

Options = dict[str, Any]


def names_a_case(options: Options) -> bool:
    return any(options[name] for name in ("case_file", "customers", "slots"))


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
    size = {name: options[name] for name in ("customers", "slots") if options[name]}
    if options["case_file"] is None:
        return synthetic.example(**size, seed=options["seed"])
    if size:
        raise InputError(
            "--customers and --slots size the synthetic example. Drop them, or the files."
        )
    from launch.cases.case_file import read_case  # pandas is slow to load

    return read_case(options["case_file"], options["seed"])


def chosen_job(history: History, program: Program, options: Options) -> Job:
    settings = Settings(options["tolerance"], options["gap"], options["max_rounds"])
    timeouts = Timeouts(options["join_timeout"], options["round_timeout"])
    return Job(history, program, options["method"], settings, timeouts)
