"""flexpact customer. It must run with only pyzmq, msgpack, numpy and click installed."""

import shlex
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import click

from customer_node.client import DEFAULT_WAIT_S
from customer_node.costs import Cost, FunctionCost, PowerCost
from customer_node.costs.cost_file import costs_for
from customer_node.costs.slot_costs import SlotCostFile
from customer_node.costs.store import STORE_FIELDS
from customer_node.negotiation.contract_file import agreement_data, read_agreement
from customer_node.negotiation.customer import Agreement
from customer_node.operation.gateway import Gateway, PrintingGateway
from customer_node.operation.levels import zone_named
from customer_node.operation.offers import at_costs
from customer_node.operation.presence import StartNote
from customer_node.service import CustomerService
from launch.cli import NOT_CONVERGED
from launch.cli.contract import noted_broker, show_contract
from launch.cli.headings import CustomerHeaded
from launch.cli.mqtt_options import gateway_of, gateway_options
from launch.cli.options import PATH, POSITIVE, notation_options, output_options, require
from launch.cli.terminal import start_logging
from launch.results import folder
from protocol.cells import Answers
from protocol.imports import import_named
from protocol.invite import read_invite
from protocol.log import log
from protocol.text import counted

SOURCES = ("cost", "costs", "cost_function")
SHAPE = ("increase_factor", "power", "limit_kw", "cost_per_kwh", *STORE_FIELDS)
MOST_SHOWN = 500
_PRINTER = PrintingGateway(click.echo)


@click.command(cls=CustomerHeaded)
@click.argument("invite_file", metavar="INVITE", type=PATH)
@click.option(
    "--cost", type=float, metavar="A", help="A response of x kW costs you A·|x|^power per hour."
)
@click.option(
    "--cost-per-kwh",
    type=float,
    metavar="PRICE",
    help="Each kWh that you move costs you this, on top of any --cost. Alone, it needs --limit-kw.",
)
@click.option(
    "--increase-factor",
    type=float,
    help=f"Multiplies the cost of raising load.  [default: {PowerCost.increase_factor:g}]",
)
@click.option(
    "--power", type=float, help=f"The exponent of the cost.  [default: {PowerCost.power:g}]"
)
@click.option("--limit-kw", type=float, help="The most that you can move, either way.")
@click.option(
    "--energy-kwh",
    type=float,
    help="What your battery, car or heat store holds, from empty to full. It needs --limit-kw.",
)
@click.option("--efficiency", type=float, metavar="SHARE", help="Of a round trip.  [default: 1]")
@click.option(
    "--recovery-hours", type=float, help="In this time, stored heat leaks to 37% of itself."
)
@click.option(
    "--available", metavar="HH:MM-HH:MM", help="The hours in which it can respond, in local time."
)
@click.option(
    "--timezone",
    metavar="ZONE",
    help="That of those hours in operation, such as Europe/Dublin.  [default: the LSE's, or this "
    "machine's if a live LSE uses UTC]",
)
@click.option(
    "--costs", type=PATH, metavar="FILE", help="A costs.csv with a row for each of your ids."
)
@click.option(
    "--cost-function", metavar="MODULE:NAME", help="A convex Python function of your own."
)
@click.option(
    "--wait",
    type=POSITIVE,
    default=DEFAULT_WAIT_S,
    metavar="S",
    help="Give up when the LSE is silent this long.",
)
@click.option(
    "--operate", is_flag=True, help="Stay on, and print each slot's set-point as a JSON line."
)
@click.option(
    "--slot-costs", type=PATH, metavar="FILE", help="Your cost over time, to trade or skip by."
)
@click.option("--trade", is_flag=True, help="Also offer in each slot, if the LSE trades.")
@gateway_options
@notation_options
@output_options
def customer(**options: Any) -> None:
    """Negotiate as the customer, or aggregator, that INVITE names.

    Your cost never leaves this machine. Either side may start first. With --operate, a contract
    that --out has saved is taken up again, and no cost is needed.
    """
    start_logging()
    invite, out = read_invite(options["invite_file"]), options["out"]
    require(options, "operate", "slot_costs trade mqtt timezone")
    zone = zone_named(options["timezone"])
    gateway = gateway_of(options, _PRINTER.print)
    file = out / "result.json" if out else None
    saved = read_agreement(file, invite.ids) if file and options["operate"] else None
    priced = any(options[name] is not None for name in (*SOURCES, *SHAPE))
    costs, key = _costs(invite.ids, options) if priced or not saved else {}, invite.keys.public
    if out and not saved:
        folder.claim(out, options["overwrite"] or folder.holds(out, "public_key", key))

    note = StartNote(str(options["invite_file"].absolute()), key, noted_broker(options))
    service = CustomerService(invite, costs, file, options["wait"], zone, note)
    if options["operate"]:
        _operate(service, saved, gateway, options)
        return
    if service.has_left():
        service.take_leave()
        return
    agreement = service.negotiate()
    _show(agreement, out, key, options["as_json"])
    if agreement.status != "converged":
        log.warning(
            "The LSE stopped before converging. The contract is still your own best answer."
        )
        sys.exit(NOT_CONVERGED)


def _operate(
    service: CustomerService,
    saved: Agreement | None,
    gateway: Gateway | None,
    options: dict[str, Any],
) -> None:
    """Standard output is for set-points alone."""
    path, trade, answers = options["slot_costs"], options["trade"], _answers(options)
    schedule = SlotCostFile(path, service.invite.ids, log.warning, answers, trade) if path else None

    def show(agreement: Agreement) -> None:
        with redirect_stdout(sys.stderr):
            _show(agreement, options["out"])
        if agreement.commitment < 1 and not (schedule or gateway):
            log.info("No slot is skipped unless --slot-costs says which are dear.")

    if saved and not service.has_left():
        show(saved)
    if trade and not service.costs:
        log.warning(
            "No cost is given, so a slot's cost is taken as that of a·x², and in a slot with none "
            "the contract alone is followed."
        )
    if not service.contract_file:
        log.warning("Without --out the contract is not saved, and is lost if this process ends.")
    scheduled = at_costs(schedule) if schedule else None
    service.operate(saved, gateway or _PRINTER, scheduled, trade, show)


def _answers(options: dict[str, Any]) -> Answers:
    return Answers(options["decimal"], options["dates"])


def _show(agreement: Agreement, out: Path | None, key: str = "", as_json: bool = False) -> None:
    if as_json or len(agreement.ids) <= MOST_SHOWN:
        show_contract(agreement_data(agreement, key), as_json)
        return
    saved = f"They are saved in {out}" if out else "--out DIR saves them"
    click.echo(
        f"Agreed {counted(len(agreement.ids), 'contract')}. {saved}, and "
        f"`flexpact contract {shlex.quote(str(out or 'DIR'))} --id ID` shows one."
    )


def _costs(ids: tuple[str, ...], options: dict[str, Any]) -> dict[str, Cost]:
    shape = {name: options[name] for name in SHAPE if options[name] is not None}
    sources = [name for name in SOURCES if options[name] is not None]
    if sources == ["cost"] or (not sources and "cost_per_kwh" in shape):
        return dict.fromkeys(ids, PowerCost(options["cost"] or 0.0, **shape))
    if len(sources) != 1:
        raise click.UsageError(
            "Give one of --cost, --costs and --cost-function, or --cost-per-kwh with --limit-kw."
        )
    allowed = ("limit_kw", *STORE_FIELDS) if options["cost_function"] else ()
    if stray := [name for name in shape if name not in allowed]:
        column = f" With --costs, give it a column {stray[0]}." if options["costs"] else ""
        raise click.UsageError(f"--{stray[0].replace('_', '-')} goes with --cost.{column}")
    if options["costs"]:
        return dict(costs_for(ids, options["costs"], allow_others=True, answers=_answers(options)))
    return dict.fromkeys(ids, FunctionCost(import_named(options["cost_function"]), **shape))
