"""flexpact battery. It must run from a customer's small install, with paho-mqtt added."""

import math
import time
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
    "--capacity-kwh", type=POSITIVE, default=BatteryRating.capacity_kwh, help="What it holds."
)
@click.option(
    "--power-kw", type=POSITIVE, default=BatteryRating.power_kw, help="Its most, either way."
)
@click.option(
    "--slot-minutes",
    type=POSITIVE,
    default=BatteryRating.slot_minutes,
    help="It offers what it can keep up for this long.",
)
def battery(customer: str, **options: Any) -> None:
    """Simulate a battery that follows the set-points of ID, and print each change as JSON."""
    if options["mqtt"] is None:
        raise click.UsageError("Give the broker's URL in --mqtt.")
    rating = BatteryRating(options["capacity_kwh"], options["power_kw"], options["slot_minutes"])
    if not all(map(math.isfinite, vars(rating).values())):
        raise click.UsageError("The capacity, the power and the slot's length must be finite.")
    broker = broker_of(options)
    from customer_node.mqtt.connection import connected  # only now is paho known to be there

    start_logging()
    device = Battery(customer, rating, show_json)
    log.info(f"Following the set-points on {device.subscriptions[0]}.")
    with connected(broker, [device]):
        while True:
            device.tick()
            time.sleep(TICK_S)
