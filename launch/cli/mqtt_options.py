"""The options that lead to an MQTT broker, and to the devices behind it."""

import math
from collections.abc import Callable
from typing import Any

import click

from customer_node.mqtt.broker import PASSWORD_VARIABLE, Broker, broker_at
from customer_node.operation.gateway import Gateway, SetPoint
from customer_node.operation.pauses import Pauses
from launch.cli.options import PATH, require, together

broker_options = together(
    click.option(
        "--mqtt", metavar="URL", help="The broker: mqtt://HOST:PORT, or mqtts:// for TLS."
    ),
    click.option("--mqtt-user", metavar="NAME", help="The user to log in as."),
    click.option(
        "--mqtt-password-file",
        type=PATH,
        metavar="FILE",
        help=f"Holds the password.  [default: the variable {PASSWORD_VARIABLE}]",
    ),
    click.option(
        "--mqtt-ca",
        type=PATH,
        metavar="FILE",
        help="The certificates to trust, as PEM.  [default: the system's]",
    ),
)

gateway_options = together(
    broker_options,
    click.option(
        "--report-wait",
        type=click.FloatRange(min=0),
        metavar="S",
        help="Wait no longer for the devices' reports.  [default: as long as the LSE does]",
    ),
    click.option(
        "--assume-delivered", is_flag=True, help="With no report, take the set-point as delivered."
    ),
    click.option("--no-discovery", is_flag=True, help="Take the ids out of Home Assistant."),
)


def gateway_of(options: dict[str, Any], echo: Callable[[SetPoint], object]) -> Gateway | None:
    require(options, "mqtt", "mqtt_user mqtt_password_file mqtt_ca")
    require(options, "mqtt", "report_wait assume_delivered no_discovery")
    wait_s = math.inf if options["report_wait"] is None else options["report_wait"]
    if math.isnan(wait_s):
        raise click.UsageError("--report-wait must be a number of seconds.")
    if wait_s == 0 and not options["assume_delivered"]:
        raise click.UsageError("--report-wait 0 lets no report in. Add --assume-delivered.")
    if options["mqtt"] is None:
        return None
    broker = broker_of(options)
    from customer_node.mqtt.gateway import MqttGateway  # only now is paho known to be there

    discoverable, saved = not options["no_discovery"], Pauses(options["out"])
    return MqttGateway(broker, echo, wait_s, options["assume_delivered"], discoverable, saved)


def broker_of(options: dict[str, Any]) -> Broker:
    return broker_at(
        options["mqtt"], options["mqtt_user"], options["mqtt_password_file"], options["mqtt_ca"]
    )
