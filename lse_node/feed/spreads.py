"""The spreads that each slot is cleared on, from the feed's columns of prices.

No price costs a slot: whatever cannot be read or believed counts as blank, and a slot with nothing
left is cleared at a spread of zero.
"""

import math
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lse_node.feed.header import Header
from lse_node.feed.repeats import JITTER
from lse_node.history.price_columns import (
    DAY_AHEAD,
    ESTIMATED,
    SETTLED,
    PriceUnit,
    currency_label,
    one_currency,
    sides,
    split_price_unit,
    units_of,
)
from lse_node.history.prices import SpreadForecast
from lse_node.meters.series.readings import DAY_S
from lse_node.records.slots import Row
from protocol.advice import Option
from protocol.cells import Answers
from protocol.cells.numbers import NumberReader, is_blank, without_currency
from protocol.errors import InputError, some

Warn = Callable[[str], None]
REMEMBERED_ROWS = 8
"""A live feed may correct a few rows, so the slot before is not always the row before."""


@dataclass(frozen=True)
class Pricing:
    """What slots that are cleared on market prices need to know of them. Spreads are per kWh."""

    forecast: SpreadForecast
    currency: str
    unit: PriceUnit | None = None
    """For columns that state none."""
    bound: float = math.inf
    """A larger spread is cleared as if it were of this size."""
    absurd: float = math.inf
    """A larger one counts as blank."""


class Spreads:
    """Gives each row its spreads, and reports each kind of trouble once for a day of slots."""

    def __init__(self, pricing: Pricing, answers: Answers, warn: Warn) -> None:
        self.counts: Counter[str] = Counter()
        """Of rows, by kind of trouble."""
        self._pricing, self._answers, self._warn = pricing, answers, warn
        self._columns: dict[str, tuple[int, float]] = {}
        self._numbers = NumberReader(",")
        self._day_ahead: deque[tuple[int, float]] = deque(maxlen=REMEMBERED_ROWS)
        self._told_s: dict[str, int] = {}
        self._troubles: dict[str, str] = {}

    def adopt(self, header: Header) -> None:
        columns = header.prices
        acted_on = [sides(names, columns) for names in (SETTLED, ESTIMATED)]
        if any(acted_on) and DAY_AHEAD not in columns:
            raise InputError(f"prices are measured from {DAY_AHEAD}, which has no column. Add one.")
        names = [header.cells[column] for column in columns.values()]
        units = units_of(names, self._pricing.unit, Option("prices_unit"))
        self._check_currency(one_currency([unit.currency for unit in units]))
        self._columns = {
            name: (column, unit.per_kwh)
            for (name, column), unit in zip(columns.items(), units, strict=True)
        }
        self._numbers = NumberReader(header.delimiter, self._answers, wary=True)

    def _check_currency(self, theirs: str | None) -> None:
        """A label that no header can state, such as kr, may well mean the feed's currency."""
        ours = self._pricing.currency
        if theirs in (None, currency_label(ours)):
            return
        text = f"the prices are in {theirs}, and the contracts in {ours}. Nothing is converted."
        if (unit := split_price_unit(f"{ours}/MWh")[1]) and unit.currency == currency_label(ours):
            raise InputError(
                f"{text} Give prices in {ours}, or if only the label differs, write their unit "
                f"with {ours}."
            )
        self._warn(text)

    def priced(self, row: Row, cells: list[str]) -> Row:
        """Rows that are already recorded come here too, for their day-ahead price."""
        self._troubles = {}
        prices = self._prices(cells)
        own = prices.get(DAY_AHEAD, math.nan)
        before = self._day_ahead_before(row, own)
        if math.isfinite(own):
            self._day_ahead.append((row.start_s, own))
        spreads = self._spreads(ESTIMATED, prices, own)
        if not spreads and (published := self._spreads(SETTLED, prices, before)):
            spreads = self._pricing.forecast(np.array(published)[:, None])[:, 0].tolist()
        if not spreads:
            columns = "" if len(prices) > 1 else " Add the columns day_ahead and imbalance."
            self._troubles["unpriced"] = (
                f"the slot has no price, and is cleared at a spread of zero.{columns}"
            )
            return row
        bound = self._pricing.bound
        if abs(largest := max(spreads, key=abs)) > bound:
            self._troubles["bounded"] = (
                f"a spread of {largest:.4g} per kWh is far beyond the planning history, and is "
                f"cleared as {bound:.4g} in size. If it is real, raise --bound."
            )
        return replace(row, spreads=tuple(np.clip(spreads, -bound, bound).tolist()))

    def report(self, row: Row) -> None:
        """Tell what was wrong with the prices of the row that was read last."""
        for kind, text in self._troubles.items():
            self.counts[kind] += 1
            if abs(row.start_s - self._told_s.get(kind, -math.inf)) >= DAY_S:
                self._told_s[kind] = row.start_s
                count = f" That makes {self.counts[kind]:,} such rows." * (self.counts[kind] > 1)
                self._warn(f"{text}{count} This is said once a day.")

    def _day_ahead_before(self, row: Row, otherwise: float) -> float:
        slot_s = 60 * row.minutes
        for start_s, price in reversed(self._day_ahead):
            if abs(row.start_s - start_s - slot_s) <= JITTER * slot_s:
                return price
        return otherwise

    def _prices(self, cells: list[str]) -> dict[str, float]:
        """Per kWh, with NaN for none."""
        texts = {
            name: without_currency(cells[column]) if column < len(cells) else ""
            for name, (column, _) in self._columns.items()
        }
        if self._numbers.mark is None:
            self._numbers.learn(texts.values())
        prices = dict.fromkeys(texts, math.nan)
        for name, text in texts.items():
            try:
                if not is_blank(text):
                    prices[name] = self._numbers.read(text) * self._columns[name][1]
            except InputError as error:
                self._troubles["unread"] = f"{name} counts as blank: {error}"
        return prices

    def _spreads(
        self, names: tuple[str, str, str], prices: dict[str, float], day_ahead: float
    ) -> list[float] | None:
        if not (columns := sides(names, prices)):
            return None
        short, long = (prices[column] - day_ahead for column in columns)
        if math.isnan(short) or math.isnan(long):
            return None
        if abs(largest := max(short, long, key=abs)) >= self._pricing.absurd:
            self._troubles["absurd"] = (
                f"{some([*dict.fromkeys(columns)])} less {DAY_AHEAD} is {largest:.4g} per kWh, "
                "which is far beyond the planning history, and counts as blank. Check its unit. "
                "If it is real, raise --bound."
            )
            return None
        if long > short:
            self._troubles["crossed"] = (
                f"{columns[1]} is above {columns[0]}, so both count as blank. Are they swapped?"
            )
            return None
        return [short, long]
