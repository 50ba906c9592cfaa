"""What a result must say of stores that have hours, or are not planned for."""

from datetime import datetime, timedelta

from lse_node.history import History
from lse_node.problem.program import Program
from protocol.errors import some
from protocol.stores import Stores

UNPLANNED = (
    "The stores were not yet planned for. The capacity, its range and the planned costs ignore "
    "their energy limits, so do not rely on them."
)


def hours_warnings(stores: Stores, history: History, program: Program) -> list[str]:
    has_hours = stores.columns["opens_minute"] != stores.columns["closes_minute"]
    if not (ids := [history.ids[row] for row in stores.rows[has_hours]]):
        return []
    if program.terms != "curve":
        return [
            f"Stores with hours bid nothing, because linear terms bind in every slot: {some(ids)}. "
            'With curves (terms = "curve") they respond within their hours.'
        ]
    offsets = {datetime.fromisoformat(time).utcoffset() for time in history.times}
    if offsets not in ({None}, {timedelta()}):
        return []
    clock = "times as written, which have no zone" if None in offsets else "clock, which is UTC"
    return [
        f"The stores' hours (available) were read on the case's {clock}. If that is not their "
        "local time, give the meter files a timezone, or write their times with local offsets."
    ]
