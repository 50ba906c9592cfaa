"""Devices behind an MQTT broker. Only `connection` needs paho-mqtt."""
