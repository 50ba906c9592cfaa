"""A `Status` as a page, whose size does not grow with the fleet."""

from collections import Counter
from datetime import datetime
from itertools import chain, islice
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from lse_node.monitor.folder import RECENT_SLOTS
from lse_node.monitor.status import NEAR_LIMIT, Status
from lse_node.records.slots import seconds
from protocol.text import kilowatts

MOST_CUSTOMERS = 50
LEVELS = 5
SERIES = {"mismatch": "mismatch_kw", "response": "delivered_kw", "leftover": "leftover_kw"}

_PAGES = Environment(
    loader=PackageLoader("lse_node.monitor", "web"), autoescape=True, undefined=StrictUndefined
)


def page(status: Status, search: str = "") -> str:
    """`search` keeps to the customers whose id contains it."""
    wanted = search.strip().casefold()
    rows = [row for row in chain(*status.by_state.values()) if wanted in status.ids[row].casefold()]
    shares = (kwh / size for kwh, size in status.seen.stores.values())
    levels = Counter(min(int(LEVELS * share), LEVELS - 1) for share in shares)
    return _PAGES.get_template("page.html").render(
        status=status,
        search=search,
        found=len(rows),
        customers=map(status.customer, islice(rows, MOST_CUSTOMERS)),
        levels={
            f"{n / LEVELS:.0%} to {(n + 1) / LEVELS:.0%}": levels[n]
            for n in reversed(range(LEVELS))
        },
        chart=_chart(status),
        near_limit=NEAR_LIMIT,
        kilowatts=kilowatts,
    )


def _chart(status: Status) -> dict[str, Any] | None:
    """A step for each slot, in a box that is one unit wide for each and spans ±1."""
    places = _places(status)
    if not (places and status.period):
        return None
    slots = {places[s.time]: s for s in status.slots if s.measured and s.time in places}
    capacity_kw = status.period.capacity_kw
    sizes_kw = [abs(getattr(slot, field)) for slot in slots.values() for field in SERIES.values()]
    top_kw = 1.05 * max([capacity_kw, *sizes_kw]) or 1.0
    lines = {
        name: " ".join(
            f"{'L' if x - 1 in slots else 'M'}{x},{-getattr(slot, field) / top_kw:.4f} h1"
            for x, slot in slots.items()
        )
        for name, field in SERIES.items()
    }
    return {
        "width": max(places.values()) + 1,
        "ends": [end(places, key=places.__getitem__) for end in (min, max)],
        "shaded": {
            "alarm": [x for x, slot in slots.items() if slot.alarm],
            "missed": [places[time] for time in status.missed if time in places],
        },
        "lines": lines,
        "top_kw": top_kw,
        "band": capacity_kw / top_kw,
    }


def _places(status: Status) -> dict[str, int]:
    """Where each slot goes, by its time. Live ones go by the clock, so that a gap stays open."""
    times = [slot.time for slot in status.slots if slot.measured]
    if not status.seen.live:
        return {time: x for x, time in enumerate(times)}
    starts_s = {time: seconds(datetime.fromisoformat(time)) for time in times + status.missed}
    last_s, slot_s = max(starts_s.values(), default=0), 60 * status.seen.slot_minutes
    ages = {time: round((last_s - start_s) / slot_s) for time, start_s in starts_s.items()}
    recent = {time: age for time, age in ages.items() if age < RECENT_SLOTS}
    oldest = max(recent.values(), default=0)
    return {time: oldest - age for time, age in recent.items()}
