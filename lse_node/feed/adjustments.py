"""From what a row says to what customers are told. Each step runs just before the signal."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import compress

import numpy as np

from lse_node.feed.repeats import JITTER
from lse_node.records.portfolio import Portfolio
from lse_node.records.slots import Row, Slot
from lse_node.state.ledger import Ledger
from protocol.errors import some
from protocol.log import log
from protocol.terms import Array
from protocol.text import kilowatts

Rows = Iterator[Row | None]


def before_response(rows: Rows, ledger: Ledger, portfolio: Portfolio, live: bool) -> Rows:
    """Add the last slot's deliveries back to rows that were metered while they were in force.

    A live order ends with its slot, so after a gap there is nothing to add. A report counts only
    as far as its order.
    """

    @cache
    def rows_in(period: int) -> list[int]:
        row_of = {i: row for row, i in enumerate(periods()[period].ids)}
        return [row_of.get(i, -1) for i in portfolio.period.ids]

    periods = cache(ledger.periods)
    for row in rows:
        last = ledger.latest() if row else None
        if row and last and (not live or _follows(row, last)):
            responses = ledger.responses(last, periods()[last.period])
            added_kw = np.append(responses.counted_kw, 0)[rows_in(last.period)]
            unread_kw = 0.0 if row.is_total else float(added_kw[np.isnan(row.errors_kw)].sum())
            kw = row.mismatch_kw + float(responses.counted_kw.sum()) - unread_kw
            row = replace(row, mismatch_kw=kw, signal_kw=kw, errors_kw=row.errors_kw + added_kw)
            if portfolio.network and row.flows_kw is not None:
                row = replace(
                    row, flows_kw=row.flows_kw + portfolio.network.flows_of(added_kw[None])[0]
                )
        yield row


def _follows(row: Row, slot: Slot) -> bool:
    return 0 < row.start_s - slot.start_s <= (1 + JITTER) * 60 * slot.minutes


def within(rows: Rows, bound_kw: float) -> Rows:
    """Signal a D that is beyond the bound at the bound."""
    for row in rows:
        if row and abs(row.signal_kw) > bound_kw:
            log.warning(
                f"The mismatch of {kilowatts(row.signal_kw)} at {row.time} is far beyond the "
                f"planning history, and is signalled as {kilowatts(bound_kw)} in size. If it is "
                "real, raise --bound."
            )
            row = replace(row, signal_kw=math.copysign(bound_kw, row.signal_kw), bounded=True)
        yield row


def flows_within(rows: Rows, ids: tuple[str, ...], bounds_kw: Array) -> Rows:
    """A faulty sensor must not order a street's homes to do many times what they ever have."""
    for row in rows:
        if row and row.flows_kw is not None and (wild := np.abs(row.flows_kw) > bounds_kw).any():
            log.warning(
                f"The flow of {some(list(compress(ids, wild)))} at {row.time} is far beyond its "
                "limit and its history, and is only partly relieved. If it is real, raise --bound."
            )
            row = replace(row, flow_bounds_kw=bounds_kw)
        yield row
