"""What Home Assistant needs in order to show an id's set-point as a sensor.

The config, the status and the set-point are all retained, so a Home Assistant that restarts finds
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


def discovery(customer: str) -> tuple[str, str]:
    """The topic and the payload. `online` and `offline` are Home Assistant's own defaults."""
    device, state = _object_id(customer), topic(customer, "set_point")
    config = {
        "name": "Set-point",
        "unique_id": f"{device}_set_point",
        "state_topic": state,
        "value_template": "{{ value_json.set_point_kw }}",
        "json_attributes_topic": state,
        "availability_topic": topic(customer, "status"),
        "expire_after": EXPIRE_AFTER_S,
        "device_class": "power",
        "state_class": "measurement",
        "unit_of_measurement": "kW",
        "device": {"identifiers": [device], "name": f"flexpact {customer}"},
        "origin": {"name": "flexpact"},
    }
    return f"homeassistant/sensor/{config['unique_id']}/config", json.dumps(config)


def _object_id(customer: str) -> str:
    """Home Assistant allows only ASCII letters, digits, `_` and `-`."""
    return "flexpact_" + re.sub(r"[^a-zA-Z0-9-]", lambda found: in_hex(found[0], "_"), customer)
