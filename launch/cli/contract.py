"""flexpact contract. It must run from a customer's small install."""

import re
import textwrap
import time
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from customer_node.client import TELLING_S
from customer_node.costs.store import STORE_FIELDS
from customer_node.families import FAMILIES
from customer_node.negotiation.plain_words import local_time, plain_words, standing
from customer_node.operation.gateway import Gateway, SetPoint
from customer_node.operation.presence import StartNote
from customer_node.operation.set_points import FILE as OPEN_ORDER
from customer_node.saved_contract import Change, SavedContract
from customer_node.service import way_back
from launch.cli.mqtt_options import broker_of
from launch.cli.options import PATH
from launch.cli.terminal import printable, show_json, show_table, start_logging
from protocol.errors import FlexpactError, RunError, some
from protocol.log import log
from protocol.text import yearly

WIDTH, INDENT = 88, 16
BROKER_TEXTS, BROKER_PATHS = ("mqtt", "mqtt_user"), ("mqtt_password_file", "mqtt_ca")
NEXT_START = "The customer will tell it at its next start with --operate."
NEWS = {
    "running": (
        "The customer is running, and takes this up within a second. The LSE may not know yet: "
        "the customer passes it on once it can reach the LSE."
    ),
    "told": "The LSE has been told.",
    "unreached": f"The LSE could not be reached, or is not dispatching. {NEXT_START}",
    "no_invite": f"The LSE was not told: no invite was found, so give --invite. {NEXT_START}",
    "refused": "The LSE no longer accepts this invite. Taking part needs a new one.",
}


def _hours(text: str) -> float:
    if not (found := re.fullmatch(r"(\d+\.?\d*|\.\d+) *(?:h|hours?|(m|min|minutes?))?", text)):
        raise click.BadParameter(
            f"{text!r} is no length of time. Give hours, as 2, 1.5 or 2h, or minutes, as 30min."
        )
    return float(found[1]) / (60 if found[2] else 1)


@click.command()
@click.argument("folder", metavar="DIR", type=PATH)
@click.option(
    "--pause", type=_hours, metavar="HOURS", help="Take no part for this long: 2, 2h or 30min."
)
@click.option(
    "--resume", is_flag=True, help="Take part again. With --all, those who left stay out."
)
@click.option("--leave", is_flag=True, help="Leave for good. Coming back takes a new invite.")
@click.option("--id", "ids", multiple=True, metavar="ID", help="Only this home. Repeat it.")
@click.option("--all", "every", is_flag=True, help="Act for every home of an aggregator.")
@click.option("--invite", type=PATH, metavar="FILE", help="If it has moved since the customer ran.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def contract(folder: Path, **options: Any) -> None:
    """Say in plain words what was agreed, or pause, resume or leave.

    DIR is the --out of `flexpact customer`, which need not be running.
    """
    start_logging()
    hours, ids = options["pause"], options["ids"]
    wishes = (hours is not None) + options["resume"] + options["leave"]
    if wishes > 1:
        raise click.UsageError("Give one of --pause, --resume and --leave.")
    if ids and options["every"]:
        raise click.UsageError("Give --id or --all, not both.")
    gateway = _gateway(folder) if wishes else None
    if wishes and not (ids or options["every"]) and len(ids := SavedContract(folder).ids) > 1:
        raise click.UsageError(f"{folder} is for {some(ids)}. Say which with --id, or --all.")
    saved = SavedContract(folder, ids or None, invite=options["invite"], deliver=gateway)
    if not wishes:
        show_contract(saved.as_json(), options["as_json"])
        return
    had_left = any(home["state"] == "left" for home in saved.as_json()["homes"])
    if hours is not None:
        change = saved.pause(hours)
    else:
        change = saved.leave() if options["leave"] else saved.resume()
    data = saved.as_json()
    if options["as_json"]:
        show_json(data | asdict(change))
        return
    lines = [*standing(data["homes"]), *_news(change)]
    if left := [home["id"] for home in data["homes"] if home["state"] == "left"]:
        lines.append(way_back(folder, left))
    elif had_left and change.lse != "refused":
        lines.append("If the LSE had heard that you left, you also need a new invite.")
    click.echo("\n".join(map(printable, lines)))


def noted_broker(options: dict[str, Any]) -> dict[str, str]:
    """The way to the broker. Of its password, only the file's path is kept."""
    if not options["mqtt"] or "@" in options["mqtt"]:
        return {}
    texts = {name: options[name] for name in BROKER_TEXTS if options[name]}
    return texts | {name: str(options[name].absolute()) for name in BROKER_PATHS if options[name]}


def _gateway(folder: Path) -> Gateway | None:
    """The customer's own, if it may have left an order open there."""
    noted = StartNote.read(folder).broker
    if "mqtt" not in noted or not (folder / OPEN_ORDER).exists():
        return None
    paths = {name: Path(noted[name]) if name in noted else None for name in BROKER_PATHS}
    try:
        broker = broker_of({name: noted.get(name) for name in BROKER_TEXTS} | paths)
    except FlexpactError as error:
        log.warning(f"This command cannot use the broker: {error}")
        return None
    from customer_node.mqtt.gateway import MqttGateway  # only now is paho known to be there

    def confirm(point: SetPoint) -> None:
        if not gateway.endpoints[point.id].reached_broker(time.monotonic() + TELLING_S):
            raise RunError(f"the broker at {broker} has not taken the release.")

    gateway = MqttGateway(broker, confirm)
    return gateway


def _news(change: Change) -> list[str]:
    lines = (
        [f"Released the order left open for {some(change.released)}."] if change.released else []
    )
    if change.open_until:
        end = local_time(change.open_until)
        lines.append(f"An order is still open, and cannot be released from here. It ends at {end}.")
    return [*lines, NEWS[change.lse]]


def _plain(value: float | str | None) -> str:
    return f"{value:g}" if isinstance(value, float) else value or "-"


def show_contract(data: dict[str, Any], as_json: bool) -> None:
    if as_json:
        show_json(data)
        return
    for topic, text in plain_words(data):
        click.echo(
            textwrap.fill(
                printable(text),
                WIDTH,
                initial_indent=topic.ljust(INDENT),
                subsequent_indent=" " * INDENT,
            )
        )
    click.echo()
    summary, contracts = FAMILIES[data["family"]].summary(data["contracts"]), data["contracts"]
    click.echo(f"Agreed: in each slot, {summary.rule}.")
    show_table(summary.header, summary.rows)
    if summary.note:
        click.echo(summary.note)
    if stores := [c for c in contracts if "energy_kwh" in c]:
        click.echo("A store is asked only for what its level allows.")
        rows = [[c["id"], *(_plain(c[name]) for name in STORE_FIELDS)] for c in stores]
        show_table(["store", *STORE_FIELDS], rows)
    money = [
        [c["id"], *(yearly(c[k], data["currency"]) for k in ("payment", "own_cost", "surplus"))]
        for c in contracts
    ]
    show_table(["a year", "payment", "own cost", "surplus"], money)
    if data["commitment"] < 1:
        click.echo(f"You may skip up to {100 * (1 - data['commitment']):g}% of the slots.")
