"""A customer's statement in words: how its sum is made up, and how to check it."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from lse_node.dispatch.account import Account, net_due, paid_share, performance
from lse_node.records.slots import Slot
from protocol.terms import Array, ratio
from protocol.text import format_money

TITLE = "Statement for demand response"

_PERIOD = """\
Period {number}: the slots from {first} to {last}
  Hours under contract      {hours:14,.2f}
  Slots skipped             {skipped:14,.0f}
  Slots with no answer      {silent:14,.0f}
  Allowed, of those two     {allowance:14,.0f}{over}
  Slots paused              {paused:14,.0f}   neither paid nor penalised, and not in the CSV file
  Ordered (kWh)             {ordered_kwh:14,.4f}   less allowed skips
  Delivered of that (kWh)   {met_kwh:14,.4f}
  Performance               {performance:14.2%}   which earns {share:.2%} of the pay

  Amounts are in {currency}.
    Contract pay            {payment_due:z14,.4f}   {per_hour:z,.6g} an hour, on average
  + Trades                  {traded:z14,.4f}   for doing more or less than the contract asked
  - Deduction               {deduction:z14,.4f}   {lost:.2%} of those two, if above zero{beyond}
  + Waived                  {waived:z14,.4f}   {floor}
  = Due                     {net_due:z14,.4f}

  You are paid in full if you deliver at least {full:g}% of what is ordered. Below that you get
  {full:g}% of the pay, less {multiplier:g} points for each point that you are short of {full:g}%.
  Delivering nothing earns nothing.{unrun}
"""
_UNRUN = ": your pay for orders that did not run"
_RULES = {
    False: {"floor": "nothing is, under this period's rules", "unrun": ""},
    True: {
        "floor": "you never owe anything",
        "unrun": " Nor does a slot that a curve skips or does not answer,\n"
        "  or the rest of an order that you end early.",
    },
}
"""By whether a period is `bounded`."""
_CHECKING = """\
How to check this
  The CSV file of the same name has a row for each of your slots. Find each time in your log.
  A positive kW cuts load, and a negative one raises it.

  asked_kw       What your contract alone asked.
  ordered_kw     What you were told to do. It differs from asked_kw if you traded, or if your
                 curve covered for someone. It is the set_point_kw in your log, unless you
                 skipped, gave no answer or were at your limit.
  delivered_kw   What you reported. It is empty if no answer came in time. No meter was read.
  contract_pay   The slot's hours x your hourly rate. For a curve: hours x contract_price x
                 asked_kw, and any fixed rate of a store. The column adds up to Contract pay.
  trade_pay      Hours x price x (ordered_kw - asked_kw). If you were moved and fell short, then
                 delivered_kw takes the place of ordered_kw, unless that would pay you more.
                 With no answer it is at most 0. The column adds up to Trades.
  due_share      The part of the slot that was left when you were told. Its hours are that part.
  ran_share      The part of the slot in which your order ran. What you reported counts for that.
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
                currency=accounts[number].period.currency,
                **_RULES[accounts[number].period.bounded],
                beyond=_UNRUN * bool(tables[number]["past_rule"][row]),
                over=_over(tables[number], row),
                multiplier=accounts[number].period.multiplier,
                **{name: column[row] for name, column in tables[number].items()},
            )
            for number, row in found
        ]
        due = math.fsum(tables[number]["net_due"][row] for number, row in found)
        amount = format_money(abs(due), accounts[found[-1][0]].period.currency, digits=2)
        verdict = f"{'Due from' if round(due, 2) < 0 else 'Due to'} you: {amount}"
        yield i, "\n".join([f"{TITLE}\nCustomer {i!r}\n{verdict}\n", *parts, _CHECKING])


def _over(table: dict[str, Array], row: int) -> str:
    over = table["skipped"][row] + table["silent"][row] - table["allowance"][row]
    return f"   you are {over:,.0f} over" if over > 0 else ""


def _figures(account: Account) -> dict[str, Array]:
    columns, period = account.columns(), account.period
    share = paid_share(performance(columns), period.grace, period.multiplier)
    earned = columns["payment_due"] + columns["traded"]
    return columns | {
        "performance": performance(columns),
        "per_hour": ratio(columns["payment_due"], columns["hours"]),
        "share": share,
        "past_rule": columns["deduction"] > (1 + 1e-9) * (1 - share) * np.maximum(earned, 0),
        "lost": np.maximum(1 - share, ratio(columns["deduction"], np.maximum(earned, 0))),
        "net_due": net_due(columns),
    }
