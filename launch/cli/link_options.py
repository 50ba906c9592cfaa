"""The options of a simulated link."""

from typing import Any

import click

from launch.cli.options import given, together
from launch.processes.link import Link

link_options = together(
    click.option("--loss", type=float, metavar="SHARE", help="Lose this share of the messages."),
    click.option("--latency-ms", type=float, metavar="MS", help="Delay each one, one way."),
    click.option("--stragglers", type=float, metavar="SHARE", help="Make these customers slow."),
    click.option(
        "--straggler-ms",
        type=float,
        metavar="MS",
        help=f"How much later they answer.  [default: {Link.straggler_ms:g}]",
    ),
)


def chosen_link(options: dict[str, Any]) -> Link | None:
    chosen = given(options, "loss latency_ms stragglers straggler_ms")
    return Link(**chosen, seed=options["seed"]) if chosen else None
