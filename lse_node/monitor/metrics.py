"""A `Status` as Prometheus metrics. None has a label for a customer or a feeder."""

from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from lse_node.monitor.status import Status

JOULES_PER_KWH = 3.6e6
COUNTERS = {
    "slots": "Slots in the ledger.",
    "alarms": "Slots in the ledger that raised an alarm.",
    "missed_slots": "Live slots that were over before they could be signalled.",
}


class StatusMetrics(Collector):
    """Collects one status, in Prometheus's base units. What is not known is left out."""

    def __init__(self, status: Status) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        status = self._status
        for name, count in status.counts.items():
            yield CounterMetricFamily(f"flexpact_{name}", COUNTERS[name], count)
        for name, text, value in _gauges(status):
            if value is not None:
                yield GaugeMetricFamily(f"flexpact_{name}", text, value)
        states = GaugeMetricFamily("flexpact_customers", "Customers by state.", labels=["state"])
        for state, rows in status.by_state.items():
            states.add_metric([state], len(rows))
        yield states


def _gauges(status: Status) -> Iterator[tuple[str, str, float | None]]:
    yield "healthy", "1 while the LSE is dispatching on time.", not status.faults
    yield "alarm", "1 if the last slot raised an alarm.", status.in_alarm
    yield "feed_age_seconds", "Time since the feed's last line.", status.feed_age_s
    yield "price", "The last slot's price, in the programme's currency per kWh.", status.price
    yield "net_due", "What customers are due for this period so far.", status.money.get("net_due")
    if period := status.period:
        yield "capacity_watts", "The backup capacity.", 1000 * period.capacity_kw
    if last := status.last_slot:
        yield "last_slot_timestamp_seconds", "When the last slot began.", last.start_s
    for slot in [slot for slot in status.slots if slot.measured][-1:]:
        yield "mismatch_watts", "The last measured slot's mismatch.", 1000 * slot.mismatch_kw
        yield "response_watts", "What customers delivered in it.", 1000 * slot.delivered_kw
        yield "leftover_watts", "What they left of the mismatch.", 1000 * slot.leftover_kw
    if status.seen.stores:
        stored_kwh, size_kwh = status.stored_kwh
        yield "stored_joules", "The energy in all stores.", JOULES_PER_KWH * stored_kwh
        yield "storage_joules", "What those stores can hold.", JOULES_PER_KWH * size_kwh
    for feeder in status.seen.feeders[:1]:
        yield "feeder_loading_ratio", "The highest flow, as a share of its limit.", feeder.loading
