"""The baseline script: read a case, and solve the cvxpy model of (11) with every slot in it."""

import json
import time
from typing import Any

import click

from launch.central.model import solve
from launch.cli.choices import chosen_case
from launch.cli.options import case_options


@click.command()
@case_options
def main(**options: Any) -> None:
    case = chosen_case(options)
    began, optimum = time.perf_counter(), solve(case, every_slot=True)
    click.echo(
        json.dumps({"solve_s": time.perf_counter() - began, "social_cost": optimum.social_cost})
    )


if __name__ == "__main__":
    main()
