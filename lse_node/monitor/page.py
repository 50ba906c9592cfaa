"""A `Status` as a page, whose size does not grow with the fleet."""

from collections import Counter
from itertools import chain, islice
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from lse_node.monitor.status import NEAR_LIMIT, Status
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
    slots = [slot for slot in status.slots if slot.measured]
    if not (slots and status.period):
        return None
    capacity_kw = status.period.capacity_kw
    series = {name: [getattr(slot, field) for slot in slots] for name, field in SERIES.items()}
    top_kw = 1.05 * max(capacity_kw, *map(abs, chain(*series.values()))) or 1.0
    lines = {
        name: " ".join(
            f"{n + end},{-kw / top_kw:.4f}" for n, kw in enumerate(values) for end in (0, 1)
        )
        for name, values in series.items()
    }
    return {"slots": slots, "lines": lines, "top_kw": top_kw, "band": capacity_kw / top_kw}
