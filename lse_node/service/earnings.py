"""What the slots of a ledger really earned the utility, at settled prices."""

from dataclasses import dataclass, replace
from datetime import datetime
from itertools import compress
from typing import Any

import numpy as np

from lse_node.dispatch.settlement import net_pay
from lse_node.history.price_columns import currency_label
from lse_node.problem.balancing import Balancing
from lse_node.problem.program import Program
from lse_node.records.backtest import Backtest, CashFlows
from lse_node.records.slots import Period, Slot
from lse_node.service.price_source import PriceSource, settled_spreads
from lse_node.state.ledger import Ledger
from protocol.advice import Option
from protocol.errors import InputError
from protocol.terms import Array
from protocol.text import counted

Data = dict[str, Any]

MARKET_ONLY = Program(capacity_price=0, mismatch_cost=0)
_WHY = {"unpriced": "with no settled price", "unmeasured": "whose mismatch is not yet measured"}


@dataclass(frozen=True)
class Pricing:
    """The market prices at which a ledger's slots are counted."""

    source: PriceSource
    same_currency: bool = False
    """Whether they are in the contracts' currency, however the two are labelled."""

    def earnings(self, book: Ledger, periods: dict[int, Period], slots: list[Slot]) -> Data:
        """The fields that prices add to a settlement. A slot counts if it has D and a price."""
        warnings: list[str] = []
        spreads = self._spreads(slots, periods[max(periods)].currency, warnings)
        lacking: dict[str, Any] = {
            "unpriced": ~np.isfinite(spreads).all(axis=0),
            "unmeasured": np.array([not slot.measured for slot in slots], bool),
        }
        left_out = {why: [s.time for s in compress(slots, mask)] for why, mask in lacking.items()}
        warnings += [_gap(times, _WHY[why]) for why, times in left_out.items() if times]
        counts = ~np.any(list(lacking.values()), axis=0)
        tested = saving = None
        if kept := list(compress(slots, counts)):
            numbers = sorted({slot.period for slot in kept})
            programs = {number: _known_costs(periods[number], warnings) for number in numbers}
            cash_only = {n: replace(program, mismatch_cost=0) for n, program in programs.items()}
            pay, spreads = net_pay(book, periods, slots, counts), spreads[:, counts]
            tested = _backtest(periods, programs, kept, spreads, pay)
            saving = _backtest(periods, cash_only, kept, spreads, pay)["saving"]
        return {
            "backtest": tested,
            "saving_without_mismatch_cost": saving,
            "left_out": left_out,
            "warnings": warnings,
        }

    def _spreads(self, slots: list[Slot], currency: str, warnings: list[str]) -> Array:
        starts = (datetime.fromisoformat(slot.time) for slot in slots)
        minutes = [slot.minutes for slot in slots]
        spreads, theirs = settled_spreads(self.source, starts, minutes, warnings.append)
        if theirs not in (None, currency_label(currency)) and not self.same_currency:
            raise InputError(
                f"The prices are in {theirs} and the contracts are in {currency}, and nothing is "
                f"converted. Give prices in {currency}, or if only the label differs, add ",
                Option("same_currency", [True]),
                ".",
            )
        return spreads


def _gap(times: list[str], why: str) -> str:
    when = ", ".join(times) if len(times) <= 3 else f"the first at {times[0]}, the last {times[-1]}"
    return f"The account leaves out {counted(len(times), 'slot')} {why}, pay included: {when}."


def _known_costs(period: Period, warnings: list[str]) -> Program:
    """The period's own costs, less any that an earlier release kept too little to count."""
    program = period.program
    if program and (period.idle_capacity_kw is not None or program.capacity_is_free):
        return program
    what = "capacity" if program else "capacity and mismatch cost"
    lost = "the capacity planned with no response" if program else "their prices"
    warnings.append(
        f"The account leaves out the {what} of negotiation {period.negotiation}, with and without "
        f"response, because the release that ran it did not keep {lost}."
    )
    free = replace(program, capacity_price=0, capacity_price_quadratic=0) if program else None
    return free or MARKET_ONLY


def _backtest(
    periods: dict[int, Period],
    programs: dict[int, Program],
    slots: list[Slot],
    spreads: Array,
    pay: tuple[Array, Array],
) -> Data:
    """`pay` is by slot, and by customer."""
    numbers, starts_s, hours, mismatch_kw, leftover_kw = np.array(
        [(s.period, s.start_s, s.minutes / 60, s.mismatch_kw, s.leftover_kw) for s in slots]
    ).T
    flows = CashFlows._make([*np.zeros((4, len(slots))), pay[0] / hours])
    for number, program in programs.items():
        own, period = numbers == number, periods[number]
        cost = Balancing.at(mismatch_kw[own], program, settled=spreads[:, own]).settled_cost
        flows.idle_leftover[own] = cost(mismatch_kw[own])
        flows.idle_capacity[own] = program.capacity_cost(period.idle_capacity_kw or 0.0)
        flows.leftover[own] = cost(leftover_kw[own])
        flows.capacity[own] = program.capacity_cost(period.capacity_kw)
    times = [slot.time for slot in slots]
    return Backtest(times, starts_s, hours, flows, pay[1] / hours.sum()).as_json()
