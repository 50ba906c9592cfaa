"""flexpact battery. It must run from a customer's small install, with paho-mqtt added."""

import math
import time
from dataclasses import fields
from typing import Any

import click

from customer_node.mqtt.battery import Battery, BatteryRating
from launch.cli.mqtt_options import broker_of, broker_options
from launch.cli.options import POSITIVE
from launch.cli.terminal import show_json, start_logging
from protocol.log import log

TICK_S = 0.1


@click.command()
@click.argument("customer", metavar="ID")
@broker_options
@click.option(
    "--energy-kwh",
    "--capacity-kwh",
    "capacity_kwh",
    type=POSITIVE,
    default=BatteryRating.capacity_kwh,
    help="What it holds.",
)
@click.option(
    "--power-kw",
    "--limit-kw",
    "power_kw",
    type=POSITIVE,
    default=BatteryRating.power_kw,
    help="Its most, either way.",
)
@click.option(
    "--efficiency",
    type=click.FloatRange(0, 1, min_open=True),
    default=BatteryRating.efficiency,
    help="Of a round trip.",
)
@click.option(
    "--slot-minutes",
    type=POSITIVE,
    default=BatteryRating.slot_minutes,
    help="It offers what it can keep up for this long. Give the length of the LSE's slots.",
)
def battery(customer: str, **options: Any) -> None:
    """Simulate a battery that follows the set-points of ID, and print each change as JSON."""
    if options["mqtt"] is None:
        raise click.UsageError("Give the broker's URL in --mqtt.")
    rating = BatteryRating(**{field.name: options[field.name] for field in fields(BatteryRating)})
    if not all(map(math.isfinite, vars(rating).values())):
        raise click.UsageError("Each of the battery's numbers must be finite.")
    broker = broker_of(options)
    from customer_node.mqtt.connection import connected  # only now is paho known to be there

    start_logging()
    device = Battery(customer, rating, show_json)
    log.info(f"Following the set-points on {device.subscriptions[0]}.")
    with connected(broker, [device]):
        while True:
            device.tick()
            time.sleep(TICK_S)
