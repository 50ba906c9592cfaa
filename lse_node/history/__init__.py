"""Forecast errors over time, and how they are made from meter readings."""

from lse_node.history.table import History as History
