"""Options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from protocol.sockets import DEFAULT_ADDRESS

F = TypeVar("F", bound=Callable[..., Any])

PATH = click.Path(path_type=Path)
POSITIVE = click.FloatRange(min=0, min_open=True)
COUNT = click.IntRange(min=1)


def together(*options: Callable[[Any], Any]) -> Callable[[F], F]:
    def decorate(command: F) -> F:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON object and nothing else."
)

state_option = click.option(
    "--state", type=PATH, required=True, metavar="DIR", help="The LSE's keys and checkpoints."
)

bind_option = click.option(
    "--bind",
    default=DEFAULT_ADDRESS,
    metavar="tcp://HOST:PORT",
    help="Where to listen. The host 0.0.0.0 lets other machines in.",
)

output_options = together(
    json_option,
    click.option("--out", type=PATH, metavar="DIR", help="Keep the results in this folder."),
    click.option("--overwrite", is_flag=True, help="Replace an earlier run in that folder."),
)

negotiation_options = together(
    click.option(
        "--method",
        type=click.Choice(["auto", "subgradient", "admm"]),
        default="auto",
        help="The price rule.",
    ),
    click.option(
        "--tolerance",
        type=POSITIVE,
        help="ε on the consensus residual.  [default: 1e-6; 1e-3 for subgradient]",
    ),
    click.option(
        "--gap",
        type=POSITIVE,
        default=1e-4,
        help="Share of the LSE's outlay at which ADMM may stop.",
    ),
    click.option("--max-rounds", type=COUNT, help="[default: 500; 5000 for subgradient]"),
    click.option(
        "--join-timeout",
        type=POSITIVE,
        default=300.0,
        metavar="S",
        help="Wait this long for customers to join.",
    ),
    click.option(
        "--round-timeout",
        type=POSITIVE,
        default=30.0,
        metavar="S",
        help="A customer silent for this long is absent.",
    ),
)

case_options = together(
    click.argument("case_file", metavar="[CASE]", type=PATH, required=False),
    click.option("--customers", type=COUNT, help="Size of the synthetic example.  [default: 300]"),
    click.option(
        "--slots", type=click.IntRange(min=2), help="Its 15-minute slots.  [default: 2016]"
    ),
    click.option(
        "--seed", type=click.IntRange(min=0), default=0, help="For whatever is drawn at random."
    ),
)
