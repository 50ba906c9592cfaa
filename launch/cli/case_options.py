"""The options that name a case with its costs, and the case that they make."""

from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import click

from customer_node.costs import FunctionCost
from customer_node.costs.store import store_fields
from customer_node.operation.commitment import DEFAULT_COST_RSD, NORMAL, SPIKES, SPIKES_RSD, SWINGS
from launch.cases import synthetic
from launch.cases.case import Case
from launch.cli.negotiation_options import contract_options
from launch.cli.options import COUNT, given, together
from launch.cli.price_options import MARKET, chosen_prices, market_options, price_file_options
from launch.cli.reading_options import (
    NAMES,
    given_reading_options,
    plant_reading_options,
    reading_options,
)
from lse_node.history.table import DEFAULT_HOLDOUT
from protocol.advice import on_command_line
from protocol.errors import InputError
from protocol.imports import import_named

Options = dict[str, Any]
_KEYS = {
    "leave-out": "leave_out in [history]",
    "accept-load": "accept_loads in [history]",
    "forecast": "forecast in [history]",
    "renewable": "renewable in [history]",
    "costs": "costs in [customers]",
    "feeders": "feeders in [network]",
}
_FILE_KEYS = "a key beside the file's path, as in loads = { path = ..., unit = ... }"
_PLANT = f"{NAMES} shift scale peak_kw"

swing_options = together(
    click.option(
        "--swing",
        type=click.Choice(SWINGS),
        help="How costs vary from slot to slot: by a normal draw, or with a tenth of slots ten "
        f"times dearer.  [default: {NORMAL}]",
    ),
    click.option(
        "--cost-rsd",
        type=click.FloatRange(0, 2),
        help=f"The normal draw's relative standard deviation.  [default: {DEFAULT_COST_RSD}]",
    ),
)

case_options = together(
    click.argument("paths", metavar="[CASE]", nargs=-1),
    click.option(
        "--customers",
        type=COUNT,
        help=f"Size of the synthetic example.  [default: {synthetic.CUSTOMERS}]",
    ),
    click.option(
        "--slots",
        type=click.IntRange(min=2),
        help=f"Its 15-minute slots.  [default: {synthetic.SLOTS}]",
    ),
    click.option("--total-only", is_flag=True, help="Give it a total mismatch, and no meters."),
    click.option(
        "--seed", type=click.IntRange(min=0), default=0, help="For whatever is drawn at random."
    ),
    click.option("--capacity-price", type=float, help="Per kW-month, in place of the case's."),
    click.option(
        "--mismatch-cost",
        type=float,
        help="Per hour, times the leftover kW to the mismatch_power (2 by default), in "
        "place of the case's.",
    ),
    click.option(
        "--price-cap",
        type=float,
        help="The most that any price may be, per kWh.  [default: from the LSE's own costs]",
    ),
    contract_options,
    price_file_options,
    market_options,
    click.option("--currency", metavar="LABEL", help="Labels amounts. Nothing is converted."),
    click.option(
        "--holdout",
        type=click.FloatRange(0, 1, max_open=True),
        metavar="SHARE",
        help=f"The last slots, kept out of planning.  [default: the case's, or {DEFAULT_HOLDOUT}]",
    ),
    click.option(
        "--loads", multiple=True, metavar="FILES", help="Meter files, in place of a CASE."
    ),
    click.option(
        "--mismatch",
        metavar="FILE",
        help="The portfolio's total mismatch over time, in place of --loads.",
    ),
    click.option("--ids", metavar="FILE", help="Its customers: any table with an id column."),
    reading_options,
    click.option(
        "--accept-load",
        multiple=True,
        metavar="ID|all",
        help="Plan on this meter although its load looks implausible. Repeat it for each. For a "
        "total, give all.",
    ),
    click.option(
        "--leave-out",
        multiple=True,
        metavar="ID|dead|stopped",
        help="Plan without this meter, or all of this kind. Repeat it for each.",
    ),
    click.option(
        "--forecast",
        metavar="previous-day|profile|mean|FILE",
        help="What errors are measured from.  [default: previous-day]",
    ),
    click.option("--costs", metavar="FILE", help="A costs.csv for those meters.  [default: drawn]"),
    click.option("--feeders", metavar="FILE", help="A feeders.csv: the network of those meters."),
    click.option("--renewable", metavar="FILE", help="A plant's output, and perhaps its forecast."),
    plant_reading_options,
    click.option("--renewable-shift", metavar="loads|DAYS", help="Move the plant's dates."),
    click.option("--renewable-scale", type=float, help="Multiply the plant's output."),
    click.option("--renewable-peak-kw", type=float, help="Or scale it to this largest output."),
)


def names_a_case(options: Options) -> bool:
    return any(
        options[name] for name in ("paths", "loads", "mismatch", "customers", "slots", "total_only")
    )


def chosen_swing(options: Options) -> tuple[float, str]:
    """The costs' relative standard deviation, and the kind of swing."""
    rsd = options["cost_rsd"]
    if options["swing"] != SPIKES:
        return DEFAULT_COST_RSD if rsd is None else rsd, NORMAL
    if rsd is not None:
        raise InputError("--cost-rsd sizes the normal swing, and spikes have one size. Drop one.")
    return SPIKES_RSD, SPIKES


def with_cost_function(case: Case, reference: str | None) -> Case:
    """Give every customer this function, within the limit and the store that it already has."""
    if reference is None:
        return case
    function = import_named(reference)
    checked = cache(partial(FunctionCost, function))  # once for all devices that are alike
    costs = {i: checked(cost.limit_kw, **store_fields(cost)) for i, cost in case.costs.items()}
    return replace(case, costs=costs)


def chosen_case(options: Options) -> Case:
    """A case file, meter files, or the synthetic example, with any prices that were given."""
    if bool(options["mismatch"]) != bool(options["ids"]):
        raise InputError("--mismatch and --ids go together. Give both.")
    case = _from_files(options) if given(options, "paths loads mismatch") else _example(options)
    costs = "capacity_price mismatch_cost price_cap"
    changes = given(options, f"{costs} terms delay_slots currency {MARKET}")
    history = case.history.undelayed.in_currency(options["currency"])
    return replace(case, history=history, program=replace(case.program, **changes))


def _example(options: Options) -> Case:
    _refuse_file_options(options)
    case = synthetic.example(
        **given(options, "customers slots seed"), total_only=options["total_only"]
    )
    history = replace(case.history, **given(options, "holdout"))
    if market := chosen_prices(options):
        from lse_node.history.market import with_prices  # pandas is slow to load

        history = with_prices(history, market)
    return replace(case, history=history)


def _from_files(options: Options) -> Case:
    from launch.cases.case_file import case_from, read_case  # pandas is slow to load

    if options["total_only"]:
        raise InputError("--total-only is for the synthetic example. For files, use --mismatch.")
    if given(options, "customers slots"):
        raise InputError(
            "--customers and --slots size the synthetic example. Drop them, or the files."
        )
    paths = list(options["paths"])
    if not (options["loads"] or options["mismatch"]):
        _refuse_file_options(options)
        if len(paths) > 1 or paths[0].lower().endswith(
            (".csv", ".gz", ".bz2", ".xz", ".xlsx", ".parquet", ".xml")
        ):
            raise InputError("CASE is one TOML file. To use meter files, put --loads before them.")
        return read_case(
            Path(paths[0]),
            options["seed"],
            holdout=options["holdout"],
            prices=chosen_prices(options),
        )
    key, files = _named_files(options)
    history = {
        key: {"path": files, **given_reading_options(options)},
        **given(options, "ids forecast holdout leave_out"),
    }
    if options["accept_load"]:
        history["accept_loads"] = list(options["accept_load"])
    if not options["renewable"] and given(options, _PLANT, "renewable_"):
        raise InputError("The --renewable-* options describe a file. Add --renewable FILE.")
    if options["renewable"]:
        history["renewable"] = {
            "path": options["renewable"],
            **given(options, _PLANT, "renewable_"),
        }
    name = Path(files[0]).name + (f" and {len(files) - 1} more" if len(files) > 1 else "")
    document = {"history": history, "customers": given(options, "costs")}
    if network := given(options, "feeders"):
        document["network"] = network
    case = case_from(document, name, Path(), options["seed"], "options", chosen_prices(options))
    return replace(case, history=case.history.undelayed.worded(on_command_line))


def _named_files(options: Options) -> tuple[str, list[str]]:
    """The files that take the place of a case file, and their key in one."""
    paths = options["paths"]
    if options["mismatch"]:
        if paths or options["loads"]:
            other = "--loads" if options["loads"] else "a CASE"
            raise InputError(f"--mismatch takes the place of {other}. Give one of the two.")
        return "mismatch", [options["mismatch"]]
    if any(path.endswith(".toml") for path in paths):
        raise InputError("--loads takes the place of a case file. Give one of the two.")
    return "loads", [*options["loads"], *paths]  # a shell spreads a glob over both


def _refuse_file_options(options: Options) -> None:
    stray = [
        *given(options, "leave_out"),
        *given_reading_options(options),
        *given(options, "accept_load forecast costs feeders renewable"),
    ]
    stray += [f"renewable-{name}" for name in given(options, _PLANT, "renewable_")]
    if stray:
        flag = stray[0].replace("_", "-").replace("roles", "role")
        raise InputError(
            f"--{flag} goes with --loads. In a case file, use {_KEYS.get(flag, _FILE_KEYS)}."
        )
