"""flexpact central"""

from typing import Any

import click

from launch.central.comparison import solve_centrally
from launch.cli.case_options import case_options, chosen_case
from launch.cli.finish import claim_output, finish
from launch.cli.headings import Headed
from launch.cli.options import output_options
from launch.cli.progress import status_line


@click.command(cls=Headed)
@case_options
@output_options
def central(**options: Any) -> None:
    """Find the best contracts with cvxpy, knowing every cost.

    With no CASE, a synthetic example is used.
    """
    claim_output(options)
    with status_line("Solving centrally"):
        data = solve_centrally(chosen_case(options))
    finish(data, options)
