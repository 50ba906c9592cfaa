"""The options that lead to an MQTT broker."""

from typing import Any

import click

from customer_node.mqtt.broker import PASSWORD_VARIABLE, Broker, broker_at
from launch.cli.options import PATH, together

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


def broker_of(options: dict[str, Any]) -> Broker:
    return broker_at(
        options["mqtt"], options["mqtt_user"], options["mqtt_password_file"], options["mqtt_ca"]
    )
