"""Options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from protocol.cells import DATE_ORDERS, DECIMALS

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
    metavar="tcp://HOST:PORT",
    help="Where to listen. The host 0.0.0.0 lets other machines in.  [default: the last one "
    "given, or the invites' address]",
)

cluster_option = click.option(
    "--cluster", metavar="ADDRESS", help="Use the workers of this Dask scheduler."
)

notation_options = together(
    click.option(
        "--dates", type=click.Choice(DATE_ORDERS), help="How to read dates such as 03/04/2024."
    ),
    click.option("--decimal", type=click.Choice(DECIMALS), help="The decimal mark."),
)

output_options = together(
    json_option,
    click.option("--out", type=PATH, metavar="DIR", help="Keep the results in this folder."),
    click.option("--overwrite", is_flag=True, help="Replace an earlier run in that folder."),
)


def given(options: dict[str, Any], names: str, prefix: str = "") -> dict[str, Any]:
    """Those of the named options that the user set, as a case file would have them."""
    values = {name: options[prefix + name] for name in names.split()}
    return {
        k: list(v) if isinstance(v, tuple) else v for k, v in values.items() if v not in (None, ())
    }


def require(options: dict[str, Any], needed: str, by: str) -> None:
    """Refuse any of the options `by` without the one that they go with."""
    for name in by.split():
        if options[name] and not options[needed]:
            raise click.UsageError(f"--{name.replace('_', '-')} goes with --{needed}.")
