"""What Home Assistant needs in order to show an id's set-point, and a switch that pauses it.

The configs, the status and the states are all retained, so a Home Assistant that restarts finds
them at the broker, and its birth message needs no answer.
"""

import json
import re

from customer_node.mqtt.endpoint import in_hex, topic

EXPIRE_AFTER_S = 3660
"""Ends the sensor's value if no last will does, as when the broker and the customer die together.

It is a minute more than an hourly slot. It is fixed because discovery is sent before the length of
a slot is known. Home Assistant warns that a retained state can revive an expired sensor, but a
set-point leaves the broker before it ends, and a release is 0.
"""
PAUSE_HOURS = 24


def discovery(customer: str) -> dict[str, str]:
    """Each config, by its topic."""
    device = _object_id(customer)
    shared = {
        "device": {"identifiers": [device], "name": f"flexpact {customer}"},
        "origin": {"name": "flexpact"},
    }
    entities = ("sensor", "set_point", _sensor(customer)), ("switch", "pause", _switch(customer))
    return {
        f"homeassistant/{kind}/{device}_{name}/config": json.dumps(
            config | shared | {"unique_id": f"{device}_{name}"}
        )
        for kind, name, config in entities
    }


def _sensor(customer: str) -> dict[str, object]:
    """It is unavailable until its first message, so it reads a topic that starts at 0 kW.

    `online` and `offline` are Home Assistant's own defaults.
    """
    return {
        "name": "Set-point",
        "state_topic": topic(customer, "sensor"),
        "value_template": "{{ value_json.set_point_kw }}",
        "json_attributes_topic": topic(customer, "sensor"),
        "availability_topic": topic(customer, "status"),
        "expire_after": EXPIRE_AFTER_S,
        "device_class": "power",
        "state_class": "measurement",
        "unit_of_measurement": "kW",
    }


def _switch(customer: str) -> dict[str, object]:
    """It also works while the customer is offline, when nothing confirms it: hence optimistic."""
    return {
        "name": "Pause",
        "command_topic": topic(customer, "pause"),
        "command_template": '{"hours": {{ value }}, "time": "{{ utcnow().isoformat() }}"}',
        "payload_on": str(PAUSE_HOURS),
        "payload_off": "0",
        "qos": 1,
        "retain": True,
        "optimistic": True,
        "state_topic": topic(customer, "paused"),
        "value_template": "{{ 'on' if value_json.paused else 'off' }}",
        "state_on": "on",
        "state_off": "off",
        "json_attributes_topic": topic(customer, "paused"),
    }


def _object_id(customer: str) -> str:
    """Home Assistant allows only ASCII letters, digits, `_` and `-`."""
    return "flexpact_" + re.sub(r"[^a-zA-Z0-9-]", lambda found: in_hex(found[0], "_"), customer)
