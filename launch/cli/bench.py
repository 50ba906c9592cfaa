"""flexpact bench"""

from typing import Any

import click

from launch.bench import convergence as racing
from launch.cli.choices import chosen_case, names_a_case
from launch.cli.finish import claim_output, present
from launch.cli.options import COUNT, case_options, output_options
from launch.cli.progress import status_line

repeats_option = click.option("--repeats", type=COUNT, default=3, help="Runs for each median.")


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


@bench.command()
@click.option("--slots", type=COUNT, default=5000, help="Slots in the smaller file.")
@repeats_option
@output_options
def read(**options: Any) -> None:
    """Read meter files of one size and of ten times that."""
    from launch.bench.reading import reading  # pandas is slow to load

    claim_output(options)
    with status_line("Writing the files") as status:
        findings = reading(max(2, options["slots"]), options["repeats"], status)
    present(findings, options)
