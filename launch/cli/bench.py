"""flexpact bench"""

from typing import Any

import click

from launch.bench import convergence as racing
from launch.cli.choices import chosen_case, names_a_case
from launch.cli.finish import claim_output, present
from launch.cli.options import case_options, output_options
from launch.cli.progress import status_line


@click.group()
def bench() -> None:
    """Measure flexpact against baselines taken in the same run."""


@bench.command()
@case_options
@output_options
def convergence(**options: Any) -> None:
    """Race the paper's rule, tuned ADMM and auto to the central optimum.

    With no CASE, synthetic fleets of four cost families are used. --out keeps CSV and plots.
    """
    claim_output(options)
    with status_line("Preparing the cases") as status:
        case = chosen_case(options) if names_a_case(options) else None
        findings = racing.convergence(case, options["seed"], status)
    present(findings, options)
