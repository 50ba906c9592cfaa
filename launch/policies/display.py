"""A sweep's rows as tables and charts."""

from dataclasses import dataclass

import numpy as np

from customer_node.operation.commitment import NORMAL
from launch.policies.scoring import ORDER, Row
from launch.policies.sweeps import PARTY_PANELS, Sweep
from launch.report.charts import Chart, ChartSeries
from launch.report.page import PageTable
from protocol.terms import HOURS_PER_YEAR
from protocol.text import format_money, yearly

THOUSANDS = "{currency} thousand a year"
PANELS = {
    "social_cost": ("Social cost", THOUSANDS, HOURS_PER_YEAR / 1000),
    "saving_share": ("Social saving", "% of the cost with no response", 100),
    "saving_per_year": ("Social saving in money", THOUSANDS, 1 / 1000),
    "utility_saving_per_year": ("Utility's saving after payments", THOUSANDS, 1 / 1000),
    "customer_surplus_per_year": ("Customers' surplus", THOUSANDS, 1 / 1000),
    "capacity_kw": ("Capacity", "kW", 1),
    "response_share": ("Demand response", "% of the mismatch", 100),
    "unbalanced_share": ("Left unbalanced", "% of the mismatch", 100),
    "exceeded_share": ("Over capacity", "% of held-out slots", 100),
}
TRENDS = {
    "saving_share": "Social saving against no response",
    "saving_per_year": "Social saving a year, against no response",
    "utility_saving_per_year": "The utility's saving a year, after payments",
    "customer_surplus_per_year": "The customers' surplus a year, after their own costs",
}


@dataclass(frozen=True)
class Display:
    """Lays the rows of one sweep out as tables and charts."""

    sweep: Sweep
    rows: list[Row]
    currency: str
    priced: bool = False
    """At market prices a cost may be near zero or below it: no ratio to one, and no log axis."""
    stores: bool = False

    @property
    def label(self) -> str:
        return self.sweep.label.format(currency=self.currency)

    @property
    def title(self) -> str:
        return f"{self.sweep.heading}: by {self.label}"

    def tables(self) -> list[PageTable]:
        trends = self._panels if self._of_parties else self._panels[:1]
        return [self._scores(), *(self._trend(measure) for measure in trends if measure in TRENDS)]

    def charts(self) -> list[Chart]:
        return [self._chart(measure) for measure in self._panels]

    @property
    def is_empty(self) -> bool:
        """Whether no policy that this sweep is about has a row."""
        return not self._lines()

    @property
    def _panels(self) -> list[str]:
        return [m for m in self.sweep.panels if not (self.priced and m == "saving_share")]

    @property
    def _of_parties(self) -> bool:
        return PARTY_PANELS[0] in self.sweep.panels

    @property
    def _of_saving(self) -> bool:
        return self.priced or "saving_share" in self.sweep.panels

    @property
    def _values(self) -> list[float]:
        return sorted({row[self.sweep.field] for row in self.rows})

    def _lines(self) -> dict[str, list[Row]]:
        lines: dict[str, list[Row]] = {}
        if self.sweep.field == "commitment":
            for row in self.rows:
                if row["policy"] == "LIN+":
                    swing = f"RSD {row['cost_rsd']:g}" if row["swing"] == NORMAL else row["swing"]
                    lines.setdefault(f"LIN+, {swing}", []).append(row)
            return lines
        late = any(row["delay_slots"] for row in self.rows)
        bound = "OPT" + ", no delay" * late + ", no energy limits" * self.stores
        for name in ORDER:
            if line := [row for row in self.rows if row["policy"] == name]:
                lines[bound if name == "OPT" else name] = line
        return lines

    def _scores(self) -> PageTable:
        field = self.sweep.field
        named = [(name, row) for name, line in self._lines().items() for row in line]
        cells = [
            [
                _plain(row[field]),
                name,
                self._cost(row),
                *([yearly(row["saving_per_hour"], self.currency)] if self._of_saving else []),
                _percent(row["share_of_opt_saving"]) if self.priced else f"{row['times_opt']:.2f}",
                f"{row['unbalanced_share']:.1%}",
                f"{row['exceeded_share']:.1%}",
                f"{row['capacity_kw']:,.1f}",
            ]
            for name, row in sorted(named, key=lambda pair: pair[1][field])
        ]
        money = ["cost a year", *(["social saving"] if self._of_saving else [])]
        versus = "of OPT's saving" if self.priced else "× OPT"
        header = ["value", "policy", *money, versus, "unbalanced", "slots over", "capacity kW"]
        return PageTable(f"By {self.label}", header, cells, text_columns=2)

    def _cost(self, row: Row) -> str:
        """One draw has no spread."""
        cost = yearly(row["social_cost"], self.currency)
        if not any(each["social_cost_sd"] for each in self.rows):
            return cost
        if self.priced:
            return f"{cost} ± {yearly(row['social_cost_sd'], self.currency)}"
        return f"{cost} ± {row['social_cost_sd'] / (row['social_cost'] or 1):.1%}"

    def _trend(self, measure: str) -> PageTable:
        """A row for each policy and a column for each value, so that a trend is read across."""
        cells = []
        for name, line in self._lines().items():
            if name != "NONE":
                saved = {row[self.sweep.field]: self._amount(row, measure) for row in line}
                cells.append([name, *(saved.get(value, "n/a") for value in self._values)])
        header = ["policy", *map(_plain, self._values)]
        return PageTable(f"{TRENDS[measure]}, by {self.label}", header, cells)

    def _amount(self, row: Row, measure: str) -> str:
        share = measure == "saving_share"
        return _percent(row[measure]) if share else format_money(row[measure], self.currency)

    def _chart(self, measure: str) -> Chart:
        (title, unit, scale), values = PANELS[measure], self._values
        series = []
        for name, line in self._lines().items():
            # NONE would flatten every other line, and a part of one misleads. The table has both.
            if name != "NONE" and len(line) == len(values):
                low, mean, high = (
                    [scale * (r[measure] + k * r[f"{measure}_sd"]) for r in line]
                    for k in (-1, 0, 1)
                )
                series.append(ChartSeries(name, values, mean, spread=(low, high)))
        heights = [y for one in series for y in one.y]
        log_x = self.sweep.log_x and values[0] > 0
        money = measure == "social_cost" or (measure == "saving_per_year" and log_x)
        return Chart(
            title,
            self.label,
            unit.format(currency=self.currency),
            series,
            log_x=log_x,
            log_y=money and not self.priced and 0 < 3 * min(heights, default=0) < max(heights),
        )


def _percent(share: float | None) -> str:
    return "n/a" if share is None else f"{share:z.1%}"


def _plain(value: float) -> str:
    """With no exponent, so that a column of values can be compared by eye."""
    return np.format_float_positional(value, precision=6, fractional=False, trim="-")
