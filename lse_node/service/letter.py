"""A customer's statement in words: how its sum is made up, and how to check it."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping

from lse_node.dispatch.account import Account, paid_share, performance
from lse_node.records.slots import Slot
from protocol.terms import Array

TITLE = "Statement for demand response"

_PERIOD = """\
Period {number}: the slots from {first} to {last}
  Hours under contract      {hours:14,.2f}
  Slots skipped             {skipped:14,.0f}   {allowance:,.0f} allowed
  Slots with no answer      {silent:14,.0f}
  Ordered (kWh)             {ordered_kwh:14,.4f}   less allowed skips
  Delivered of that (kWh)   {met_kwh:14,.4f}
  Performance               {performance:14.2%}   which earns {share:.2%} of the pay

    Contract pay ($)        {payment_due:z14,.4f}   the sum of contract_pay
  + Trades                  {traded:z14,.4f}   the sum of trade_pay
  - Deduction               {deduction:z14,.4f}   {lost:.2%} of those two, if they are above zero
  = Due                     {net_due:z14,.4f}

  A performance of {full:g}% earns full pay. Below that it earns {full:g}%, less {multiplier:g}
  points for each point short of {full:g}%. Delivering nothing earns nothing.
"""
_CHECKING = """\
How to check this
  The CSV file of the same name has a row for each of your slots. Find its time in your log:
  ordered_kw is your set_point_kw, unless you skipped, gave no answer or were at your limit.
  asked_kw is what your contract alone asked. A positive kW cuts load.
  delivered_kw is what you reported, and is empty if no answer came in time. No meter was read.
  contract_pay is the slot's hours times your rate, or times contract_price x asked_kw.
  trade_pay is the slot's hours times price x (ordered_kw - asked_kw). If those two differ and
  delivered_kw gives less in place of ordered_kw, that is used. With no answer it is at most 0.
"""


def letters(accounts: Mapping[int, Account], slots: list[Slot]) -> Iterator[tuple[str, str]]:
    """Each id that had a slot, and its statement."""
    first = {slot.period: slot.time for slot in reversed(slots)}
    last = {slot.period: slot.time for slot in slots}
    tables = {number: _figures(account) for number, account in accounts.items()}
    places: dict[str, list[tuple[int, int]]] = defaultdict(list)
    for number, account in accounts.items():
        for row, i in enumerate(account.period.ids):
            if tables[number]["hours"][row]:
                places[i].append((number, row))
    for i, found in places.items():
        parts = [
            _PERIOD.format(
                number=number,
                first=first[number],
                last=last[number],
                full=100 * (1 - accounts[number].period.grace),
                multiplier=accounts[number].period.multiplier,
                **{name: column[row] for name, column in tables[number].items()},
            )
            for number, row in found
        ]
        due = math.fsum(tables[number]["net_due"][row] for number, row in found)
        verdict = f"{'Due from' if round(due, 2) < 0 else 'Due to'} you: ${abs(due):,.2f}"
        yield i, "\n".join([f"{TITLE}\nCustomer {i!r}\n{verdict}\n", *parts, _CHECKING])


def _figures(account: Account) -> dict[str, Array]:
    columns, period = account.columns(), account.period
    share = paid_share(performance(columns), period.grace, period.multiplier)
    return columns | {
        "performance": performance(columns),
        "share": share,
        "lost": 1 - share,
        "net_due": columns["payment_due"] + columns["traded"] - columns["deduction"],
    }
