"""What the contracts earn the utility: the figures that a result leads with, and their words."""

from dataclasses import dataclass
from datetime import date
from typing import Any, Self

import numpy as np

from launch.results import phrases
from lse_node.records.backtest import takes_part
from protocol.terms import HOURS_PER_YEAR
from protocol.text import counted, format_money, yearly

Data = dict[str, Any]

WHOLE_WEEK_HOURS = 160
"""A week that lacks only a few slots still counts as whole."""


@dataclass(frozen=True)
class Week:
    """One week of a backtest, or the part of it that was held out."""

    first: date
    hours: float
    saving: float
    """In those hours, and not scaled."""

    @property
    def is_whole(self) -> bool:
        return self.hours >= WHOLE_WEEK_HOURS


@dataclass(frozen=True)
class Earnings:
    """The utility's account over some slots. Amounts are per hour, and a loss is below zero."""

    currency: str
    hours: float
    no_response: float
    saving: float
    capacity_saving: float
    payments: float
    taking_part: int
    pay: dict[str, float]
    """The lowest, typical and highest of the homes that take part."""
    has_share: bool
    """Whether the cost with no response is a base for a percentage. At market prices it is not."""
    weeks: tuple[Week, ...] = ()
    """Only a backtest has them."""

    @classmethod
    def leading(cls, data: Data) -> Self:
        """The backtest, if there is one."""
        if not (tested := data.get("backtest")):
            return cls.planned(data)
        alike = ("hours", "no_response", "saving", "capacity_saving", "payments", "taking_part")
        return cls(
            currency=data["inputs"]["currency"],
            **{name: tested[name] for name in alike},
            pay=tested["payment"],
            has_share=phrases.is_a_base(data, tested["no_response"]),
            weeks=tuple(
                Week(date.fromisoformat(w["first"][:10]), w["hours"], w["saving"] * w["hours"])
                for w in tested["weeks"]
            ),
        )

    @classmethod
    def planned(cls, data: Data) -> Self:
        idle, costs = data["no_response"], data["costs"]
        idle_capacity = phrases.program_of(data).capacity_cost(idle["capacity_kw"])
        return cls(
            currency=data["inputs"]["currency"],
            hours=24 * data["basis"]["days"],
            no_response=idle["cost"],
            saving=data["utility"]["saving"],
            capacity_saving=idle_capacity - costs["capacity"],
            payments=costs["payments"],
            taking_part=int(takes_part(np.array([c["payment"] for c in data["contracts"]])).sum()),
            pay=data["per_home"]["payment"],
            has_share=phrases.is_a_base(data, idle["cost"]),
        )

    @property
    def leftover_saving(self) -> float:
        return self.saving - self.capacity_saving + self.payments

    @property
    def is_loss(self) -> bool:
        return round(self.saving * HOURS_PER_YEAR, 2) < 0

    @property
    def verb(self) -> str:
        return "loses" if self.is_loss else "saves"

    @property
    def length(self) -> str:
        return phrases.days(self.hours / 24)

    @property
    def total(self) -> str:
        """The size of the saving or loss in these slots alone."""
        return format_money(abs(self.saving) * self.hours, self.currency)

    @property
    def a_year(self) -> str:
        return yearly(abs(self.saving), self.currency)

    @property
    def yearly_outcome(self) -> str:
        return self.outcome(self.saving * HOURS_PER_YEAR)

    @property
    def pay_range(self) -> str:
        """To follow a home's typical pay in a year."""
        low, high = (yearly(self.pay[end], self.currency) for end in ("lowest", "highest"))
        return "each" if low == high else f"typically ({low} to {high})"

    @property
    def share(self) -> str:
        """A clause to follow the amount, if a percentage means anything."""
        if not self.has_share:
            return ""
        return f", {abs(self.saving) / self.no_response:.1%} of its cost with no response"

    def outcome(self, amount: float) -> str:
        """Such as "a loss of €12.30"."""
        word = "loss" if round(amount, 2) < 0 else "saving"
        return f"a {word} of {format_money(abs(amount), self.currency)}"

    def change(self, per_hour: float) -> str:
        """Of one cost in a year, such as "€120.00 less"."""
        word = "more" if round(per_hour * HOURS_PER_YEAR, 2) < 0 else "less"
        return f"{yearly(abs(per_hour), self.currency)} {word}"

    @property
    def whole_weeks(self) -> list[Week]:
        return [week for week in self.weeks if week.is_whole]

    @property
    def by_week(self) -> str:
        """The range over whole weeks. A part week is never scaled up to stand for one."""
        whole = self.whole_weeks
        if len(self.weeks) < 2:
            return f"{self.length} is too short to show a range"
        if len(whole) < 2:
            ordered = sorted(self.weeks, key=lambda week: week.saving / week.hours)
            ends = sorted((ordered[0], ordered[-1]), key=lambda week: week.first)
            shown = (f"{self.outcome(w.saving)} in {phrases.days(w.hours / 24)}" for w in ends)
            return f"{', and '.join(shown)}; too few whole weeks for a range"
        savings = [week.saving for week in whole]
        low, high = self.outcome(min(savings)), self.outcome(max(savings))
        return f"from {low} to {high}; {self.losing_weeks}"

    @property
    def losing_weeks(self) -> str:
        whole = self.whole_weeks
        losses = sum(round(week.saving, 2) < 0 for week in whole)
        text = f"{losses or 'none'} of {len(whole)} whole weeks lost money"
        parts = len(self.weeks) - len(whole)
        return f"{text} ({counted(parts, 'part week')} left out)" if parts else text
