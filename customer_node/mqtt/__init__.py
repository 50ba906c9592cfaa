"""Devices behind an MQTT broker. Only `connection`, and so `gateway`, needs paho-mqtt."""
