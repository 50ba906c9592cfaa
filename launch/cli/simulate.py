"""flexpact simulate"""

import sys
import time
from contextlib import ExitStack, redirect_stdout
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import click

from launch.cases.case import Case
from launch.central.comparison import compared
from launch.cli.case_options import (
    case_options,
    chosen_case,
    chosen_swing,
    swing_options,
    with_cost_function,
)
from launch.cli.finish import claim_output, finish
from launch.cli.headings import Headed
from launch.cli.link_options import chosen_link, link_options
from launch.cli.negotiation_options import chosen_job, negotiation_options
from launch.cli.options import COUNT, PATH, cluster_option, output_options, require
from launch.cli.progress import narrator, replay_narrator, stages, status_line
from launch.cli.terminal import say, warn
from launch.processes.cluster import Cluster
from launch.processes.fleet import ProcessFleet
from launch.processes.placement import Placement, Remote, remote_costs
from launch.results.folder import claim_trace
from launch.simulation import experiment
from launch.simulation.replay import Replay, claim_ledger, drawn_costs, listed_costs
from lse_node.dispatch.tally import Tally


@click.command(cls=Headed)
@case_options
@negotiation_options
@click.option("--no-compare", is_flag=True, help="Skip the central solver.")
@click.option("--in-process", is_flag=True, help="Use one process and no sockets.")
@click.option("--processes", type=COUNT, metavar="P", help="Share the customers among P processes.")
@click.option("--cost-function", metavar="MODULE:NAME", help="Give every customer this cost.")
@click.option(
    "--remote", multiple=True, metavar="ID", help="Leave this customer to another machine."
)
@click.option("--address", metavar="tcp://HOST:PORT", help="Where other machines reach this one.")
@click.option(
    "--bind", metavar="tcp://HOST:PORT", help="Where to listen.  [default: --address, or loopback]"
)
@cluster_option
@link_options
@click.option(
    "--operate", is_flag=True, help="Then replay the held-out slots, into a ledger in --out."
)
@click.option("--trade", is_flag=True, help="In that replay, everyone trades in each slot.")
@swing_options
@click.option(
    "--slot-costs",
    type=PATH,
    metavar="FILE",
    help="Each id's cost over time, in place of drawn ones.",
)
@click.option("--no-export", is_flag=True, help="In that replay, nobody cuts more than its load.")
@output_options
def simulate(**options: Any) -> None:
    """Start an LSE and its customers, negotiate, and compare with the central solver.

    With no CASE, a synthetic example is used.
    """
    require(options, "operate", "trade slot_costs no_export swing")
    if options["swing"] and options["slot_costs"]:
        raise click.UsageError("--swing draws the costs that --slot-costs lists. Give one of them.")
    claim_output(options)
    claim_trace(options["trace"], options["overwrite"])
    if options["operate"] and not options["out"]:
        raise click.UsageError("--operate keeps a ledger. Say where, with --out DIR.")
    ledger = claim_ledger(options["out"], options["overwrite"]) if options["operate"] else None
    began = time.perf_counter()
    with status_line("Reading the case") as status, ExitStack() as stack:
        stack.enter_context(redirect_stdout(sys.stderr))  # a user's cost or rule may print
        early = click.get_current_context().obj
        fleet = None if options["in_process"] else stack.enter_context(ProcessFleet(early))
        case = with_cost_function(chosen_case(options), options["cost_function"])
        reading_s = time.perf_counter() - began
        job = replace(
            chosen_job(case.history, case.program, options), ledger=ledger, trade=options["trade"]
        )
        placement = _placement(case, options, stack)
        tally = Tally(replay_narrator(status, len(case.history.held_out.times)))
        replay = _replay(case, options, tally) if ledger else None
        watcher, stage = narrator(status, case.program.currency), stages(status, len(case.costs))
        result = experiment.simulate(case, job, placement, watcher, fleet, replay, reading_s, stage)
        if not options["no_compare"]:
            status("Comparing with the central solver")
            result = compared(case, result)
        stage("Writing the result")
        data = result.as_json()
    finish(data, options)


def _replay(case: Case, options: dict[str, Any], tally: Tally) -> Replay:
    if options["slot_costs"]:
        costs = listed_costs(case, options["slot_costs"], warn)
    else:
        costs = drawn_costs(case, options["seed"], *chosen_swing(options))
    return Replay.of(case, costs, options["no_export"], tally)


def _placement(case: Case, options: dict[str, Any], stack: ExitStack) -> Placement:
    remote = cluster = None
    if options["remote"]:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="flexpact-")))
        remote = Remote(
            remote_costs(case.costs, options["remote"]),
            folder,
            say,
            [f"--{name}" for name in ("operate", "trade") if options[name]],
        )
    if options["cluster"]:
        cluster = stack.enter_context(Cluster(options["cluster"]))
        if not (cluster.is_local or options["address"] or options["bind"]):
            raise click.UsageError(
                "The workers must reach this machine: add --address tcp://THIS-HOST:7714."
            )
    return Placement(
        options["in_process"],
        options["processes"],
        remote,
        cluster,
        options["bind"],
        options["address"],
        chosen_link(options),
    )
