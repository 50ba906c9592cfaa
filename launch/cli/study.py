"""flexpact study"""

from typing import Any

import click

from launch.cli.case_options import case_options, chosen_case, chosen_swing, swing_options
from launch.cli.finish import claim_output, present
from launch.cli.headings import Headed
from launch.cli.options import COUNT, cluster_option, output_options
from launch.cli.progress import status_line
from launch.cli.terminal import printable
from launch.policies import study as studies
from launch.policies.sweeps import SWEEPS, chosen_sweeps
from launch.processes.cluster import spread_over


@click.command(cls=Headed)
@case_options
@click.option(
    "--sweep",
    type=click.Choice([*SWEEPS, "all"]),
    multiple=True,
    help='What to vary. Repeat it. "all" is the first four, which are the paper\'s figures. The '
    "others show what the saving depends on.  [default: all]",
)
@click.option(
    "--value",
    type=float,
    multiple=True,
    help="A value to sweep, in place of the defaults. Repeat it. For enrolled and margin it is "
    "a share from 0 to 1, and for delay a number of slots.",
)
@swing_options
@click.option(
    "--commitment",
    type=click.FloatRange(0, 1),
    help=f"ρ for LIN+.  [default: the case's if below 1, or {studies.Design.commitment}]",
)
@click.option(
    "--seeds", type=COUNT, default=len(studies.Design.seeds), help="Draws of the customers' costs."
)
@click.option(
    "--bootstrap", type=COUNT, metavar="N", help="Make N customers from the case's homes."
)
@cluster_option
@output_options
def study(**options: Any) -> None:
    """Compare the paper's policies, curves and trading on held-out slots.

    With no CASE, a synthetic example is used. --out keeps a report, the plots and CSV.
    """
    claim_output(options)
    cost_rsd, swing = chosen_swing(options)
    sweeps = chosen_sweeps(options["sweep"] or ["all"], swing)
    seeds = range(options["seed"], options["seed"] + options["seeds"])
    with status_line("Reading the case") as status, spread_over(options["cluster"]) as spread:
        case = chosen_case(options)
        commitment = options["commitment"]
        if commitment is None:
            own = case.program.commitment
            commitment = own if own < 1 else studies.Design.commitment
        design = studies.Design(
            sweeps, options["value"], cost_rsd, commitment, seeds, swing, options["bootstrap"]
        )
        findings = studies.study(case, design, status, spread)
    if findings.caveat and not options["as_json"]:
        click.secho(findings.caveat, bold=True, fg="yellow")
        click.echo("".join(f"  {printable(line)}\n" for line in findings.wanted))
    present(findings, options)
