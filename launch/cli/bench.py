"""flexpact bench"""

from typing import Any

import click

from launch.bench import convergence as racing
from launch.bench import link_sweep as sweeping
from launch.bench import scale as scaling
from launch.bench import speed as timing
from launch.bench.live import faults as scheduling
from launch.bench.live import soak as soaking
from launch.bench.race import stepped
from launch.bench.reading import reading
from launch.cases import synthetic
from launch.cases.case_file import read_case
from launch.cli.case_options import case_options, chosen_case, names_a_case
from launch.cli.finish import claim_output, present
from launch.cli.headings import Headed
from launch.cli.link_options import chosen_link, link_options
from launch.cli.options import COUNT, PATH, POSITIVE, cluster_option, output_options
from launch.cli.progress import status_line
from launch.cli.terminal import Suggesting
from launch.processes.cluster import spread_over

repeats_option = click.option("--repeats", type=COUNT, default=3, help="Runs for each median.")
seed_option = click.option("--seed", type=click.IntRange(min=0), default=0, help="For the faults.")


@click.group(cls=Suggesting)
def bench() -> None:
    """Measure flexpact against baselines taken in the same run."""


@bench.command(cls=Headed)
@case_options
@click.option(
    "--method",
    multiple=True,
    metavar="NAME",
    help="Enter this rule too: a built-in one, or MODULE:NAME. Repeat it.",
)
@click.option("--step", type=POSITIVE, metavar="ZETA", help="ζ, for each --method that has one.")
@link_options
@cluster_option
@output_options
def convergence(**options: Any) -> None:
    """Race the paper's rule, tuned ADMM, auto and curves to the optimum.

    With no CASE, synthetic fleets of four cost families are used, or with --customers or --slots
    the synthetic example. --out keeps a report, CSV and plots.
    With a bad link, one case is raced on a clean link, on one half as bad, and on that one.
    """
    link, methods, seed = chosen_link(options), options["method"], options["seed"]
    with_step, step = stepped(methods), options["step"]  # a wrong name is refused before any race
    if step and not with_step:
        raise click.UsageError(
            "--step needs a --method with a step: printed, subgradient or a rule with a zeta."
        )
    claim_output(options)
    with status_line("Preparing the cases") as status, spread_over(options["cluster"]) as spread:
        case = chosen_case(options) if names_a_case(options) else None
        if link:
            case = case or synthetic.example(sweeping.CUSTOMERS, racing.SLOTS, seed)
            findings = sweeping.link_sweep(case, link, methods, status, spread, step)
        else:
            findings = racing.convergence(case, seed, status, spread, methods, step)
    present(findings, options)


@bench.command()
@click.option("--slots", type=COUNT, default=5000, help="Slots in the smaller file.")
@repeats_option
@output_options
def read(**options: Any) -> None:
    """Read meter files of one size and of ten times that."""
    claim_output(options)
    with status_line("Writing the files") as status:
        findings = reading(max(2, options["slots"]), options["repeats"], status)
    present(findings, options)


@bench.command()
@click.argument("case_file", metavar="[CASE]", type=PATH, required=False)
@click.option("--customers", type=COUNT, default=synthetic.CUSTOMERS, help="Homes, with no CASE.")
@click.option("--slots", type=COUNT, default=synthetic.SLOTS, help="Slots, with no CASE.")
@click.option(
    "--only",
    type=click.Choice(timing.TOPICS),
    multiple=True,
    help="What to time. Repeat it.  [default: all]",
)
@repeats_option
@output_options
def speed(**options: Any) -> None:
    """Time whole commands and slots, each against its baseline."""
    claim_output(options)
    with status_line("Reading the case") as status:
        if path := options["case_file"]:
            case, arguments = read_case(path), [str(path.absolute())]
        else:
            case = synthetic.example(options["customers"], options["slots"])
            arguments = [f"--{name}={options[name]}" for name in ("customers", "slots")]
        findings = timing.speed(
            case, arguments, options["repeats"], status, options["only"] or timing.TOPICS
        )
    present(findings, options)


@bench.command()
@click.option(
    "--customers",
    type=COUNT,
    help=f"The larger fleet.  [default: {scaling.CUSTOMERS}, or {scaling.METERED_CUSTOMERS} with "
    "--meters]",
)
@click.option(
    "--slots",
    type=COUNT,
    help=f"The longer history.  [default: {scaling.SLOTS}, or {synthetic.SLOTS} with --meters]",
)
@click.option("--processes", type=COUNT, default=2, help="Customer hosts.")
@click.option("--meters", is_flag=True, help="Plan full terms from single meters, not the total.")
@click.option(
    "--against",
    type=PATH,
    metavar="DIR",
    help=f"Also time the release unpacked there: the smaller fleet, on {synthetic.SLOTS} slots.",
)
@click.option("--repeats", type=COUNT, default=1, help="Runs for each median.")
@output_options
def scale(**options: Any) -> None:
    """Time a large synthetic fleet, a tenth of it, and a tenth of its slots.

    Each is run with linear terms and with curves. The default needs about 5 GB.
    """
    claim_output(options)
    meters = options["meters"]
    customers = options["customers"] or (scaling.METERED_CUSTOMERS if meters else scaling.CUSTOMERS)
    slots = options["slots"] or (synthetic.SLOTS if meters else scaling.SLOTS)
    with status_line("Starting") as status:
        sizes = customers, slots, options["processes"], options["repeats"]
        findings = scaling.scale(*sizes, status, meters, options["against"])
    present(findings, options)


@bench.command()
@click.option("--schedules", type=COUNT, default=10_000, help="Each has the next seed.")
@seed_option
@cluster_option
@output_options
def faults(**options: Any) -> None:
    """Play seeded schedules of faults on a fake clock, and check that operation stays safe."""
    claim_output(options)
    seeds = range(options["seed"], options["seed"] + options["schedules"])
    with status_line("Starting") as status, spread_over(options["cluster"]) as spread:
        findings = scheduling.faults(seeds, status, spread)
    present(findings, options)


@bench.command()
@click.option("--customers", type=COUNT, default=30, help="A process each.")
@click.option("--slots", type=COUNT, default=500, help="A second each.")
@seed_option
@output_options
def soak(**options: Any) -> None:
    """Run real processes live on loopback, kill them at random, and check that nothing is amiss."""
    claim_output(options)
    with status_line("Negotiating") as status:
        findings = soaking.soak(options["customers"], options["slots"], options["seed"], status)
    present(findings, options)
