"""flexpact customer. It must run with only pyzmq, msgpack, numpy and click installed."""

import json
import math
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from functools import partial
from typing import Any

import click

from customer_node.client import DEFAULT_WAIT_S, Client, Node
from customer_node.costs import Cost, FunctionCost, PowerCost
from customer_node.costs.cost_file import costs_for
from customer_node.costs.cost_import import import_function
from customer_node.costs.slot_costs import SlotCostFile
from customer_node.families import FAMILIES
from customer_node.mqtt.broker import Broker
from customer_node.mqtt.channel import Channel
from customer_node.mqtt.gateway import MqttGateway, Reporting
from customer_node.mqtt.session import connected
from customer_node.negotiation.contract_file import agreement_data, read_agreement, save_agreement
from customer_node.negotiation.customer import Agreement, Customer
from customer_node.operation.offers import SlotOffers, at_costs
from customer_node.operation.open_file import OpenFile
from customer_node.operation.participant import Callbacks, Participant
from customer_node.operation.set_points import Deliver, Devices, Gateway, SetPoint
from launch.cli import NOT_CONVERGED
from launch.cli.headings import CustomerHeaded
from launch.cli.mqtt_options import broker_of, broker_options
from launch.cli.options import PATH, POSITIVE, notation_options, output_options, require
from launch.cli.terminal import show_json, show_table, start_logging
from launch.results import folder
from protocol.cells import Answers
from protocol.invite import read_invite
from protocol.keys import Invite
from protocol.log import log
from protocol.messages import Briefing, Duty, Message, Offer, Pause, Standby
from protocol.text import yearly

SOURCES = ("cost", "costs", "cost_function")
SHAPE = ("increase_factor", "power", "limit_kw")


@click.command(cls=CustomerHeaded)
@click.argument("invite_file", metavar="INVITE", type=PATH)
@click.option(
    "--cost", type=float, metavar="A", help="A response of x kW costs you A·|x|^power per hour."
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
@broker_options
@click.option(
    "--report-wait",
    type=click.FloatRange(min=0),
    metavar="S",
    help="Wait no longer for the devices' reports.  [default: as long as the LSE does]",
)
@click.option(
    "--assume-delivered", is_flag=True, help="With no report, take the set-point as delivered."
)
@notation_options
@output_options
def customer(**options: Any) -> None:
    """Negotiate as the customer, or aggregator, that INVITE names.

    Your cost never leaves this machine. Either side may start first. With --operate, a contract
    that --out has saved is taken up again, and no cost is needed.
    """
    start_logging()
    invite, out = read_invite(options["invite_file"]), options["out"]
    require(options, "operate", "slot_costs trade mqtt")
    require(options, "mqtt", "mqtt_user mqtt_password_file mqtt_ca report_wait assume_delivered")
    if math.isnan(options["report_wait"] or 0):
        raise click.UsageError("--report-wait must be a number of seconds.")
    if options["report_wait"] == 0 and not options["assume_delivered"]:
        raise click.UsageError("--report-wait 0 lets no report in. Add --assume-delivered.")
    broker = None if options["mqtt"] is None else broker_of(options)
    saved = read_agreement(out / "result.json", invite.ids) if out and options["operate"] else None
    priced = any(options[name] is not None for name in (*SOURCES, *SHAPE))
    costs, key = _costs(invite.ids, options) if priced or not saved else {}, invite.keys.public
    if out and not saved:
        folder.claim(out, options["overwrite"] or folder.holds(out, "public_key", key))

    def keep(agreement: Agreement) -> None:
        if out:
            save_agreement(agreement, key, out / "result.json")

    if options["operate"]:
        _operate(invite, costs, saved, keep, broker, options)
        return
    node = Customer(costs, time.time_ns(), keep)
    _join(invite, node, options["wait"])
    assert node.agreement is not None
    _show(agreement_data(node.agreement, key), options["as_json"])
    if node.agreement.status != "converged":
        log.warning(
            "The LSE stopped before converging. The contract is still your own best answer."
        )
        sys.exit(NOT_CONVERGED)


def _join(invite: Invite, node: Node, wait_s: float) -> None:
    log.info(f"Joining {invite.address}; waiting up to {wait_s:g} s for an answer")
    with Client(invite, wait_s) as client:
        client.run(node, partial(_narrate, node, deque(maxlen=8)))


def _operate(
    invite: Invite,
    costs: dict[str, Cost],
    saved: Agreement | None,
    keep: Callable[[Agreement], None],
    broker: Broker | None,
    options: dict[str, Any],
) -> None:
    """Standard output is for set-points alone."""
    path, trade, answers = options["slot_costs"], options["trade"], _answers(options)
    schedule = SlotCostFile(path, invite.ids, log.warning, answers, trade) if path else None

    def show(agreement: Agreement) -> None:
        with redirect_stdout(sys.stderr):
            _show(agreement_data(agreement, ""), as_json=False)
        if agreement.commitment < 1 and not (schedule or broker):
            log.info("No slot is skipped unless --slot-costs says which are dear.")

    def agreed(agreement: Agreement) -> None:
        keep(agreement)
        show(agreement)

    if saved:
        show(saved)
    if trade and not costs:
        log.warning(
            "No cost is given, so a slot's cost is taken as that of a·x², and in a slot with none "
            "the contract alone is followed."
        )
    if not options["out"]:
        log.warning("Without --out the contract is not saved, and is lost if this process ends.")
    kept = OpenFile(options["out"]) if options["out"] else None
    scheduled = at_costs(schedule) if schedule else None
    with _gateway(invite.ids, broker, scheduled, options) as (gateway, offers):
        devices = Devices(gateway, kept, kept.read()) if kept else Devices(gateway)
        home = Callbacks(devices, offers, agreed)
        node = Participant(costs, home, saved, time.time_ns(), trade)
        _join(invite, node, options["wait"])


@contextmanager
def _gateway(
    ids: tuple[str, ...],
    broker: Broker | None,
    scheduled: SlotOffers | None,
    options: dict[str, Any],
) -> Iterator[tuple[Deliver | Gateway, SlotOffers | None]]:
    """Where set-points go, and where offers come from."""
    if broker is None:
        yield _print_set_point, scheduled
        return
    wait_s = math.inf if options["report_wait"] is None else options["report_wait"]
    channels = {i: Channel(i) for i in ids}
    gateway = MqttGateway(
        channels, Reporting(wait_s, options["assume_delivered"]), _print_set_point
    )
    with connected(broker, channels.values()):
        yield gateway, gateway.offers(scheduled)


def _answers(options: dict[str, Any]) -> Answers:
    return Answers(options["decimal"], options["dates"])


def _print_set_point(point: SetPoint) -> float:
    click.echo(json.dumps(point.as_json()))
    return point.set_point_kw


def _costs(ids: tuple[str, ...], options: dict[str, Any]) -> dict[str, Cost]:
    shape = {name: options[name] for name in SHAPE if options[name] is not None}
    if sum(options[name] is not None for name in SOURCES) != 1:
        raise click.UsageError("Give one of --cost, --costs and --cost-function.")
    if options["cost"] is not None:
        return dict.fromkeys(ids, PowerCost(options["cost"], **shape))
    limit_kw = shape.pop("limit_kw", math.inf) if options["cost_function"] else math.inf
    if shape:
        raise click.UsageError(f"--{next(iter(shape)).replace('_', '-')} goes with --cost.")
    if options["costs"]:
        return dict(costs_for(ids, options["costs"], allow_others=True, answers=_answers(options)))
    return dict.fromkeys(ids, FunctionCost(import_function(options["cost_function"]), limit_kw))


def _narrate(node: Node, said: deque[object], message: Message) -> None:
    """Messages may come twice, and are told once."""
    match message:
        case Briefing():
            text = "Joined. Bidding starts when the others are there."
        case Offer() if message.exchange.bit_count() == 1:  # 1, 2, 4, 8, ...
            text = f"Round {message.exchange}: bidding"
        case Duty():
            text = "On duty: the LSE is dispatching."
        case Pause():
            text = (
                "The LSE's feed has ended. Standing by for another, for as long as --wait allows."
            )
        case Standby() if not node.stays:
            text = f"Waiting: {message.detail}."
        case _:
            return
    if (event := (text, getattr(message, "run", ""))) not in said:
        said.append(event)
        log.info(text)


def _show(data: dict[str, Any], as_json: bool) -> None:
    if as_json:
        show_json(data)
        return
    summary, contracts = FAMILIES[data["family"]].summary(data["contracts"]), data["contracts"]
    click.echo(f"Agreed: in each slot, {summary.rule}.")
    show_table(summary.header, summary.rows)
    if summary.note:
        click.echo(summary.note)
    money = [
        [c["id"], *(yearly(c[k], data["currency"]) for k in ("payment", "own_cost", "surplus"))]
        for c in contracts
    ]
    show_table(["a year", "payment", "own cost", "surplus"], money)
    if data["commitment"] < 1:
        click.echo(f"You may skip up to {100 * (1 - data['commitment']):g}% of the slots.")
