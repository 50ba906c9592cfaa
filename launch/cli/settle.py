"""flexpact settle"""

import os
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from launch.cli.headings import Headed
from launch.cli.options import PATH, output_options, require
from launch.cli.price_options import chosen_prices, price_file_options
from launch.cli.terminal import say, show_facts, show_json, show_table, start_logging, warn
from launch.results import folder
from launch.results.phrases import days
from lse_node.service import detail
from lse_node.service import settle as statements
from protocol.cells.times import TimeReader
from protocol.errors import InputError
from protocol.text import counted, format_money

if TYPE_CHECKING:
    from lse_node.service.earnings import Pricing

FILES = ("statements.csv", "slots.csv")
MOST_ROWS = 500
REMARKS = ("over_allowance", "flagged", "paused")
AMOUNTS = ("payment_due", "traded", "deduction", "waived", "payable")
HEADER = (
    *("id", "hours", "asked (kWh)", "delivered", "skipped", "silent", "allowed", "performance"),
    *("contract ({})", "traded", "deduction", "waived", "payable", ""),
)


def _time(_: click.Context, __: click.Parameter, text: str | None) -> datetime | None:
    try:
        return None if text is None else TimeReader().read(text.strip())
    except InputError:
        raise click.BadParameter(
            f"{text!r} is not a clear time. Write it as 2024-02-01 or 2024-02-01T00:00+01:00."
        ) from None


@click.command(cls=Headed)
@click.argument("source", metavar="DIR", type=PATH)
@click.option(
    "--from", "start", metavar="TIME", callback=_time, help="Bill slots from this time on."
)
@click.option("--to", "end", metavar="TIME", callback=_time, help="Bill slots before this time.")
@click.option(
    "--detail", is_flag=True, help="Also write every order, and a statement to send each id."
)
@price_file_options
@click.option(
    "--same-currency", is_flag=True, help="The prices are in the contracts' currency, by any label."
)
@output_options
def settle(source: Path, as_json: bool, out: Path | None, overwrite: bool, **options: Any) -> None:
    """Make a statement for each customer, from the ledger in DIR.

    statements.csv and slots.csv are written in DIR, or in --out. The ledger is only read, and may
    be in use. What an earlier --detail wrote there is removed. --prices adds what the utility
    saved or lost.
    """
    require(options, "prices", "same_currency")
    start_logging()
    if out:
        names = (*FILES, detail.FILE, detail.FOLDER) if options["detail"] else FILES
        folder.claim(out, overwrite or out.resolve() == source.resolve(), *names)
    span = statements.Span(options["start"], options["end"])
    data, slots = statements.settle(source, span, _pricing(options))
    if not out and not os.access(source, os.W_OK):
        raise InputError(f"{source} is read-only. Give --out a folder for the statements.")
    if as_json:
        show_json(data)
    else:
        _show(data)
        _show_earnings(data)
    warn(*data["warnings"])
    detail.remove(out or source)
    statements.save(data, slots, out or source)
    say(f"Saved {' and '.join(FILES)} in {out or source}")
    if options["detail"]:
        with statements.opened(source) as book:
            detail.save(book, slots, out or source)
        say(f"Saved {detail.FILE} there, and a statement to send each id in {detail.FOLDER}")


def _pricing(options: dict[str, Any]) -> "Pricing | None":
    if (market := chosen_prices(options)) is None:
        return None
    from lse_node.service.earnings import Pricing  # pandas is slow to load

    return Pricing(market, options["same_currency"])


def _show(data: dict[str, Any]) -> None:
    rows = [
        [
            row["id"],
            *(f"{row[key]:z,.2f}" for key in ("hours", "asked_kwh", "delivered_kwh")),
            *(f"{row[key]:,}" for key in ("skipped", "silent", "allowance")),
            f"{row['performance']:.1%}",
            *(f"{row[key]:z,.2f}" for key in AMOUNTS),
            ", ".join(key.replace("_", " ") for key in REMARKS if row[key]),
        ]
        for row in data["statements"][:MOST_ROWS]
    ]
    show_table([name.format(data["currency"]) for name in HEADER], rows)
    if more := len(data["statements"]) - len(rows):
        click.echo(f"and {more:,} more, in {FILES[0]}")
    span = f" from {data['first']} to {data['last']}" if data["slots"] else ""
    flagged = sum(row["flagged"] for row in data["statements"])
    periods = f" in {len(data['periods'])} periods" if len(data["periods"]) > 1 else ""
    click.echo(
        f"\n{counted(data['slots'], 'slot')}{span}{periods}, {counted(data['alarms'], 'alarm')}."
    )
    if data["missed"]:
        click.echo(f"Missed by the LSE, and not paid: {counted(data['missed'], 'slot')}.")
    contracts, traded, deduction, waived, net = (
        format_money(data[key], data["currency"], digits=2) for key in AMOUNTS
    )
    click.echo(f"Contracts come to {contracts}, trades to {traded}, deductions to {deduction}.")
    if data["waived"]:
        click.echo(f"{waived} is waived, since no bill is below zero.")
    click.echo(
        f"{net} is due, with each row to the cent. The audit flags {counted(flagged, 'customer')}."
    )
    click.echo(data["note"])


def _show_earnings(data: dict[str, Any]) -> None:
    if not (tested := data.get("backtest")):
        if "backtest" in data:
            click.echo("\nThere is no account: no slot is both priced and measured.")
        return

    def total(per_hour: float, part: dict[str, Any] = tested) -> str:
        return format_money(per_hour * part["hours"], data["currency"])

    def outcome(per_hour: float, part: dict[str, Any] = tested) -> str:
        word = "loss" if round(per_hour * part["hours"], 2) < 0 else "saving"
        return f"a {word} of {total(abs(per_hour), part)} in {days(part['hours'] / 24)}"

    idle_capacity = tested["capacity"] + tested["capacity_saving"]
    idle = {"leftover": tested["no_response"] - idle_capacity, "capacity": idle_capacity}
    facts = {
        name.capitalize(): f"{total(tested[name])}, against {total(cost)} with no response"
        for name, cost in idle.items()
    }
    facts["Payments"] = total(tested["payments"])
    for week in tested["weeks"] if len(tested["weeks"]) > 1 else ():
        facts[f"From {week['first'][:10]}"] = outcome(week["saving"], week)
    if (cash := data["saving_without_mismatch_cost"]) != tested["saving"]:
        facts["Prices alone"] = f"{outcome(cash)}, if mismatch_cost only stood in for them"
    click.echo()
    show_facts(f"At settled prices, the utility made {outcome(tested['saving'])}.", facts)
