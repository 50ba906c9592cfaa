"""Whose reports keep straying from their orders: by delivering nothing, or far too much."""

from itertools import compress

import numpy as np

from lse_node.records.slots import Period, Responses
from protocol.errors import some
from protocol.log import log
from protocol.terms import Mask

FAILED_ORDERS, NEXT_TO_NOTHING = 3, 0.1
"""This many orders in a row, each met to less than this share, make a customer doubtful."""


class NonDelivery:
    """Counts each customer's failed orders in a row, to tell which are doubtful."""

    def __init__(self, period: Period) -> None:
        self._period = period
        self._failed, self._passed = np.zeros((2, len(period.ids)), dtype=int)

    @property
    def doubtful(self) -> Mask:
        return self._failed >= FAILED_ORDERS

    def note(self, responses: Responses, ordered: Mask | None) -> None:
        """`ordered` are those that a clearing gave an order, if there was one."""
        self._passed = (self._passed + 1) * responses.beyond_order
        if (new := self._passed == FAILED_ORDERS).any():
            log.warning(
                f"The reports of {self._named(new)} were far outside {FAILED_ORDERS} orders in a "
                "row. They count only as far as each order. Check their sign and their unit."
            )
        if ordered is not None:
            self._note_failures(responses, ordered)

    def _note_failures(self, responses: Responses, ordered: Mask) -> None:
        """Too small an order tells nothing."""
        size_kw, before = np.abs(responses.ordered_kw), self.doubtful
        met_kw = np.sign(responses.ordered_kw) * np.nan_to_num(responses.delivered_kw)
        counts = np.where(met_kw < NEXT_TO_NOTHING * size_kw, self._failed + 1, 0)
        self._failed = np.where(
            ordered & (size_kw > self._period.rounding_kw), counts, self._failed
        )
        if (new := self.doubtful & ~before).any():
            log.warning(
                f"Next to nothing came from {self._named(new)} on {FAILED_ORDERS} orders in a "
                "row. Others cover for that until there is a delivery."
            )
        if (back := before & ~self.doubtful).any():
            log.info(f"Delivering again: {self._named(back)}.")

    def _named(self, which: Mask) -> str:
        return some(list(compress(self._period.ids, which)))
