"""What Home Assistant needs in order to show an id's set-point as a sensor."""

import json

from customer_node.mqtt.topics import object_id, topic


def discovery(customer: str) -> tuple[str, str]:
    """The topic and the payload. `online` and `offline` are Home Assistant's own defaults."""
    device, state = object_id(customer), topic(customer, "set_point")
    config = {
        "name": "Set-point",
        "unique_id": f"{device}_set_point",
        "state_topic": state,
        "value_template": "{{ value_json.set_point_kw }}",
        "json_attributes_topic": state,
        "availability_topic": topic(customer, "status"),
        "device_class": "power",
        "state_class": "measurement",
        "unit_of_measurement": "kW",
        "device": {"identifiers": [device], "name": f"flexpact {customer}"},
    }
    return f"homeassistant/sensor/{config['unique_id']}/config", json.dumps(config)
