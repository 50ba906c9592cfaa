"""The baseline script: read a case, and solve the cvxpy model of (11) with every slot in it."""

import json
import time
from dataclasses import replace

import click

from launch.cases import synthetic
from launch.cases.case import with_linear_terms
from launch.central.model import solve


@click.command()
@click.argument("path", required=False)
@click.option("--customers", default=synthetic.CUSTOMERS)
@click.option("--slots", default=synthetic.SLOTS)
@click.option("--capacity-price", type=float, required=True)
def main(path: str | None, customers: int, slots: int, capacity_price: float) -> None:
    if path:
        from launch.cases.case_file import read_case  # pandas is slow to load

    case = with_linear_terms(read_case(path) if path else synthetic.example(customers, slots))
    case = replace(case, program=replace(case.program, capacity_price=capacity_price))
    began, optimum = time.perf_counter(), solve(case, every_slot=True)
    solve_s = time.perf_counter() - began
    click.echo(json.dumps({"solve_s": solve_s, "social_cost": optimum.social_cost_per_hour}))


if __name__ == "__main__":
    main()
