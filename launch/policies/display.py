"""A sweep's rows as tables and charts."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from customer_node.operation.commitment import NORMAL
from launch.policies.scoring import ORDER
from launch.policies.sweeps import Sweep
from launch.report.charts import Chart, ChartSeries
from launch.report.page import PageTable
from protocol.terms import HOURS_PER_YEAR
from protocol.text import yearly

Row = dict[str, Any]

PANELS = {
    "social_cost": ("Social cost", "{currency} thousand a year", HOURS_PER_YEAR / 1000),
    "saving_share": ("Social saving", "% of the cost with no response", 100),
    "saving_per_year": ("Social saving in money", "{currency} thousand a year", 1 / 1000),
    "capacity_kw": ("Capacity", "kW", 1),
    "response_share": ("Demand response", "% of the mismatch", 100),
    "unbalanced_share": ("Left unbalanced", "% of the mismatch", 100),
    "exceeded_share": ("Over capacity", "% of held-out slots", 100),
}


@dataclass(frozen=True)
class Display:
    """Lays the rows of one sweep out as tables and charts."""

    sweep: Sweep
    rows: list[Row]
    currency: str

    @property
    def label(self) -> str:
        return self.sweep.label.format(currency=self.currency)

    @property
    def title(self) -> str:
        return f"{self.sweep.heading}: by {self.label}"

    def tables(self) -> list[PageTable]:
        return [self._scores(), *([self._savings()] if self._of_saving else [])]

    def charts(self) -> list[Chart]:
        return [self._chart(measure) for measure in self.sweep.panels]

    @property
    def _of_saving(self) -> bool:
        return "saving_share" in self.sweep.panels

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
        for name in ORDER:
            if line := [row for row in self.rows if row["policy"] == name]:
                lines["OPT, no delay" if late and name == "OPT" else name] = line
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
                f"{row['times_opt']:.2f}",
                f"{row['unbalanced_share']:.1%}",
                f"{row['exceeded_share']:.1%}",
                f"{row['capacity_kw']:,.1f}",
            ]
            for name, row in sorted(named, key=lambda pair: pair[1][field])
        ]
        money = ["cost a year", *(["social saving"] if self._of_saving else [])]
        header = ["value", "policy", *money, "× OPT", "unbalanced", "slots over", "capacity kW"]
        return PageTable(f"By {self.label}", header, cells, text_columns=2)

    def _cost(self, row: Row) -> str:
        """One draw has no spread."""
        cost = yearly(row["social_cost"], self.currency)
        if not any(each["social_cost_sd"] for each in self.rows):
            return cost
        return f"{cost} ± {row['social_cost_sd'] / (row['social_cost'] or 1):.1%}"

    def _savings(self) -> PageTable:
        """A row for each policy and a column for each value, so that a trend is read across."""
        cells = []
        for name, line in self._lines().items():
            if name != "NONE":
                saved = {row[self.sweep.field]: f"{row['saving_share']:z.1%}" for row in line}
                cells.append([name, *(saved.get(value, "n/a") for value in self._values)])
        header = ["policy", *map(_plain, self._values)]
        return PageTable(f"Social saving against no response, by {self.label}", header, cells)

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
            log_y=money and 0 < 3 * min(heights) < max(heights),
        )


def _plain(value: float) -> str:
    """With no exponent, so that a column of values can be compared by eye."""
    return np.format_float_positional(value, precision=6, fractional=False, trim="-")
