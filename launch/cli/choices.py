"""Turns the shared options into the objects that they describe."""

from typing import Any

from launch.cases import synthetic
from launch.cases.case import Case
from launch.fleet.job import Job
from lse_node.history import History
from lse_node.outcome import Settings
from lse_node.program import Program
from lse_node.timeouts import Timeouts
from protocol.errors import InputError

Options = dict[str, Any]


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
