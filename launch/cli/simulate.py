"""flexpact simulate"""

from typing import Any

import click

from launch.central.comparison import compare
from launch.cli.choices import chosen_case, chosen_job, with_cost_function
from launch.cli.finish import claim_output, finish
from launch.cli.options import COUNT, case_options, negotiation_options, output_options
from launch.cli.progress import narrator, status_line
from launch.fleet import simulation


@click.command()
@case_options
@negotiation_options
@click.option("--no-compare", is_flag=True, help="Skip the central solver.")
@click.option("--in-process", is_flag=True, help="Use one process and no sockets.")
@click.option("--processes", type=COUNT, metavar="P", help="Share the customers among P processes.")
@click.option("--cost-function", metavar="MODULE:NAME", help="Give every customer this cost.")
@output_options
def simulate(**options: Any) -> None:
    """Start an LSE and its customers, negotiate, and compare with the central solver.

    With no CASE, a synthetic example is used.
    """
    claim_output(options)
    placement = simulation.Placement(options["in_process"], options["processes"])
    with status_line("Reading the case") as status:
        case = with_cost_function(chosen_case(options), options["cost_function"])
        job = chosen_job(case.history, case.program, options)
        result = simulation.simulate(case, job, placement, narrator(status))
        if not options["no_compare"]:
            status("Comparing with the central solver")
            compare(case, result)
    finish(result.data, options)
