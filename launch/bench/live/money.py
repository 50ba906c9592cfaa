"""What must hold of the bills, whatever was bid or reported, and whatever the clocks showed."""

from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from launch.bench.live.invariants import Observations, Violation
from lse_node.dispatch import account
from lse_node.dispatch.corrections import WINDOW_S
from lse_node.dispatch.settlement import statements
from lse_node.records.slots import WHOLE_WITHIN, Period, Responses, Slot
from lse_node.state.ledger import Ledger

OVERPRICED = "slots that cost more than the cap allows"
WORSE_OFF = "customers worse off than offline"
UNRUN = "energy paid for that no order ran"
MONEY_CHECKS = (OVERPRICED, WORSE_OFF, UNRUN)
UNCORRECTED = "orders cut short whose correction could not arrive"
ROUNDING = 1e-6


def money_violations(
    path: Path, observed: Observations, price_cap: float, events: Counter[str]
) -> list[Violation]:
    if not path.exists():
        return []
    found: list[Violation] = []
    with closing(Ledger(path, reading=True)) as book:
        periods, slots = book.periods(), book.slots()
        for slot in slots:
            responses = book.responses(slot, period := periods[slot.period])
            found += _overpriced(period, slot, responses, price_cap)
            found += _unrun(period, slot, responses, observed, events)
            events["slots priced at the cap"] += bool((np.abs(responses.price) >= price_cap).any())
        for bill in statements(book, periods, slots) if slots else ():
            events["bills with a waiver"] += bill["waived"] > 0
            if bill["net_due"] < -ROUNDING:
                found.append(Violation(WORSE_OFF, f"{bill['id']} owes {-bill['net_due']:g}"))
    return found


def _overpriced(
    period: Period, slot: Slot, responses: Responses, price_cap: float
) -> Iterator[Violation]:
    """A linear contract's rate was agreed beforehand, so only what clears is counted."""
    on_curve = ~np.isnan(responses.contract_price)
    pay = account.contract_pay(period, slot, responses) * on_curve
    pay += account.trade_pay(period, slot, responses)
    kw = np.abs(responses.asked_kw) * on_curve + np.abs(responses.ordered_kw - responses.asked_kw)
    if pay.sum() > (1 + ROUNDING) * (allowed := price_cap * kw.sum() * slot.minutes / 60):
        yield Violation(OVERPRICED, f"the slot at {slot.start_s}: {pay.sum():g} for {allowed:g}")


def _unrun(
    period: Period, slot: Slot, responses: Responses, observed: Observations, events: Counter[str]
) -> Iterator[Violation]:
    """Compare the seconds that each customer is paid for with those that its device ran."""
    hours, ran = account.billed(period, slot, responses)
    pay = account.contract_pay(period, slot, responses)
    paid = np.where(responses.silent, 0, ran) * hours
    kept = (pay > 0) & (account.unearned_pay(period, slot, responses) < (1 - ROUNDING) * pay)
    unanswered = ~np.isnan(responses.contract_price) & (responses.silent | responses.skipped)
    for row, i in enumerate(period.ids):
        what, key = f"{i}, the slot at {slot.start_s}", (i, float(slot.start_s))
        if unanswered[row] and kept[row] and responses.ordered_kw[row]:
            yield Violation(UNRUN, f"{what}: paid with no delivery")
        if not responses.counted_kw[row]:
            continue
        ran_s, ended_s = _run_of(observed, i, slot.start_s)
        if 3600 * paid[row] <= ran_s + (WHOLE_WITHIN + ROUNDING) * observed.slot_s + 0.11:
            events["orders paid in part"] += bool(paid[row] < slot.minutes / 60)
        elif key not in observed.corrected and (
            key in observed.correcting or _was_cut_off(observed, i, ended_s, slot.start_s)
        ):
            events[UNCORRECTED] += 1
        else:
            yield Violation(UNRUN, f"{what}: {3600 * paid[row]:.1f} s paid, {ran_s:.1f} s run")


def _run_of(observed: Observations, i: str, start_s: float) -> tuple[float, float]:
    """For how long a device was under that slot's orders, and when that ended."""
    orders = observed.orders[i]
    ends_s = [*(order.at_s for order in orders[1:]), np.inf]
    spans = [
        (order.at_s, end_s)
        for order, end_s in zip(orders, ends_s, strict=False)
        if order.start_s == start_s and not order.released
    ]
    return sum(end - began for began, end in spans), max((end for _, end in spans), default=0)


def _was_cut_off(observed: Observations, i: str, ended_s: float, start_s: float) -> bool:
    """Whether either side was down at some time in which a correction could have been made."""
    last_s = start_s + observed.slot_s + WINDOW_S
    outages = (*observed.away[i], *observed.lse_down)
    return any(left_s <= last_s and ended_s <= back_s + WINDOW_S for left_s, back_s in outages)
