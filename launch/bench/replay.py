"""Times a case's last slots as `simulate --operate` replays them, with a process per customer."""

import json
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import click

from customer_node.operation.commitment import DEFAULT_COST_RSD, NORMAL
from launch.cases import synthetic
from launch.cases.case import with_linear_terms
from launch.processes.placement import Placement
from launch.simulation import experiment
from launch.simulation.replay import Replay, claim_ledger, drawn_costs
from lse_node.dispatch.tally import Tally
from lse_node.service.job import Job

TIMED_SLOTS = 150
"""Enough for a steady median."""


@click.command()
@click.argument("path", required=False)
@click.option("--customers", default=synthetic.CUSTOMERS)
@click.option("--slots", default=synthetic.SLOTS)
@click.option("--trade", is_flag=True)
def main(path: str | None, customers: int, slots: int, trade: bool) -> None:
    if path:
        from launch.cases.case_file import read_case  # pandas is slow to load

    case = with_linear_terms(read_case(path) if path else synthetic.example(customers, slots))
    holdout = min(case.history.holdout, TIMED_SLOTS / len(case.history.times))
    case = replace(case, history=replace(case.history, holdout=holdout))
    replay = Replay.of(case, drawn_costs(case, 0, DEFAULT_COST_RSD, NORMAL), False, Tally())
    with TemporaryDirectory(prefix="flexpact-") as folder:
        job = Job(case.history, case.program, ledger=claim_ledger(Path(folder), False), trade=trade)
        times = experiment.simulate(case, job, Placement(), replay=replay).as_json()["operation"]
    click.echo(json.dumps(times | {"slot_ms": times["round_trip_ms"] + times["recording_ms"]}))


if __name__ == "__main__":
    main()
