"""Warnings of a plan whose money is not what its user would take it for."""

import numpy as np

from lse_node.families.base import Trajectory
from lse_node.history import History
from lse_node.problem.burdens import ENERGIES
from lse_node.problem.holdout import ROUNDING, Review, moved_kwh_per_day
from lse_node.problem.program import Program
from lse_node.records.result import ResultRecord
from protocol.errors import some
from protocol.terms import HOURS_PER_YEAR, Array, Mask
from protocol.text import counted, format_money, labelled

TIMES_THE_NEXT = 5
"""A plan leans on a customer that gives most of the response, and this many times the next one."""


def leaning_warning(ids: tuple[str, ...], review: Review) -> list[str]:
    moved_kwh = moved_kwh_per_day(review.burdens)
    others_kwh, largest_kwh = np.delete(moved_kwh, moved_kwh.argmax()), moved_kwh.max()
    if not len(others_kwh) or largest_kwh <= max(
        others_kwh.sum(), TIMES_THE_NEXT * others_kwh.max()
    ):
        return []
    return [
        f"The plan leans on {some([ids[moved_kwh.argmax()]])}, which gives "
        f"{largest_kwh / moved_kwh.sum():.0%} of the response. Check that it can deliver that, or "
        "have it bid with a limit_kw."
    ]


def loss_warning(result: ResultRecord) -> list[str]:
    final, idle = result.outcome.final, result.no_response.cost_per_hour
    losses = {"planning": final.lse_cost_per_hour + final.payments_per_hour - idle}
    if tested := result.details.get("backtest"):
        losses["held-out"] = -tested["saving"]
    found = [
        f"{format_money(loss * HOURS_PER_YEAR, result.program.currency)} a year on the {part} slots"
        for part, loss in losses.items()
        if loss > ROUNDING * (abs(idle) + abs(final.payments_per_hour))
    ]
    relieves = result.details.get("network", {}).get("overloaded_slots_without")
    unpriced = " That puts no value on relieving overloads." if relieves else ""
    text = f"The utility is worse off than with no response, by {' and '.join(found)}.{unpriced}"
    return [text] if found else []


def cap_warning(result: ResultRecord) -> list[str]:
    if not (slots := result.details.get("capped_slots", {}).get("planning")):
        return []
    cap = labelled(f"{result.program.price_cap:g}", result.program.currency)
    uncertified = ", and the certified gap leaves out what that costs"
    return [
        f"The price cap of {cap} per kWh binds in {counted(slots, 'planning slot')}. Dearer "
        f"response is not bought{uncertified * (result.outcome.stores is None)}. To buy it, raise "
        "price_cap."
    ]


def overpaid_warning(
    history: History, program: Program, asked: Trajectory, rates_per_hour: Array
) -> list[str]:
    """A fixed rate is no cleared price, so a cap that the user gave does not hold it down."""
    if program.price_cap is None:
        return []
    slots = slice(len(history.planning.times))
    mean_kw = asked.burdens(slots, 0)[ENERGIES].sum(axis=0) / 24
    rounding = ROUNDING * np.abs(rates_per_hour).max()
    over = _named(history.ids, rates_per_hour > program.price_cap * mean_kw + rounding)
    text = (
        f"The contracts pay more per kWh than price_cap to {over}. Under linear terms the cap "
        'governs only trading. Curves (terms = "curve") keep to it.'
    )
    return [text] if over else []


def waiver_warning(ids: tuple[str, ...], waived_per_hour: Array, pay_per_hour: Array) -> list[str]:
    size = max(pay_per_hour.max(), waived_per_hour.max())
    owing = _named(ids, waived_per_hour > ROUNDING * size)
    text = (
        f"On the held-out slots, pay comes to less than zero for {owing}. Settlement waives that, "
        "and so does the backtest, but they would respond for nothing."
    )
    return [text] if owing else []


def _named(ids: tuple[str, ...], chosen: Mask) -> str:
    return some([ids[row] for row in np.flatnonzero(chosen)]) if chosen.any() else ""
