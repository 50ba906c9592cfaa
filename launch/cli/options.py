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

cost_rsd_option = click.option(
    "--cost-rsd",
    type=click.FloatRange(0, 2),
    default=0.3,
    help="How much costs vary from slot to slot.",
)

dates_option = click.option("--dates", type=click.Choice(["day-first", "month-first"]))

cluster_option = click.option(
    "--cluster", metavar="ADDRESS", help="Use the workers of this Dask scheduler."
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

reading_options = together(
    click.option("--column", multiple=True, metavar="NAME", help="The column that holds the load."),
    click.option("--unit", metavar="W|kW|MW|Wh|kWh|MWh", help="The unit of the readings."),
    click.option("--cumulative/--no-cumulative", default=None, help="Readings are running totals."),
    click.option(
        "--timezone", metavar="ZONE", help="For times with no offset, such as Europe/Dublin."
    ),
    click.option(
        "--label", type=click.Choice(["start", "end"]), help="Which end of a slot a time marks."
    ),
    dates_option,
    click.option("--decimal", type=click.Choice(["point", "comma"])),
)


def given(options: dict[str, Any], names: str, prefix: str = "") -> dict[str, Any]:
    """Those of the named options that the user set, as a case file would have them."""
    values = {name: options[prefix + name] for name in names.split()}
    return {
        k: list(v) if isinstance(v, tuple) else v for k, v in values.items() if v not in (None, ())
    }


def given_reading_options(options: dict[str, Any]) -> dict[str, Any]:
    return given(options, "column unit cumulative timezone label dates decimal")


case_options = together(
    click.argument("paths", metavar="[CASE]", nargs=-1),
    click.option("--customers", type=COUNT, help="Size of the synthetic example.  [default: 300]"),
    click.option(
        "--slots", type=click.IntRange(min=2), help="Its 15-minute slots.  [default: 2016]"
    ),
    click.option(
        "--seed", type=click.IntRange(min=0), default=0, help="For whatever is drawn at random."
    ),
    click.option("--capacity-price", type=float, help="$ per kW-month, in place of the case's."),
    click.option("--mismatch-cost", type=float, help="$ per hour per kW², in place of the case's."),
    click.option("--terms", type=click.Choice(["full", "global"]), help="global holds β at 0."),
    click.option(
        "--loads", multiple=True, metavar="FILES", help="Meter files, in place of a CASE."
    ),
    reading_options,
    click.option("--forecast", metavar="previous-day|profile|mean|FILE"),
    click.option("--costs", metavar="FILE", help="A costs.csv for those meters.  [default: drawn]"),
    click.option("--renewable", metavar="FILE", help="A plant's output, and perhaps its forecast."),
    click.option("--renewable-column", multiple=True, metavar="NAME"),
    click.option("--renewable-unit", metavar="UNIT"),
    click.option("--renewable-shift", metavar="loads|DAYS", help="Move the plant's dates."),
    click.option("--renewable-scale", type=float, help="Multiply the plant's output."),
    click.option("--renewable-peak-kw", type=float, help="Or scale it to this largest output."),
)
