"""flexpact settle"""

import os
from datetime import datetime
from pathlib import Path
from typing import Any

import click

from launch.cli.options import PATH, output_options
from launch.cli.terminal import say, show_json, show_table, start_logging, warn
from launch.results import folder
from lse_node.service import detail
from lse_node.service import settle as statements
from protocol.cells.times import TimeReader
from protocol.errors import InputError
from protocol.text import counted, format_money, kilowatts

FILES = ("statements.csv", "slots.csv")
HEADER = (
    *("id", "hours", "asked (kWh)", "delivered", "skipped", "silent", "allowed", "performance"),
    *("contract ({})", "traded", "deduction", "net due", ""),
)


def _time(_: click.Context, __: click.Parameter, text: str | None) -> datetime | None:
    try:
        return None if text is None else TimeReader().read(text.strip())
    except InputError:
        raise click.BadParameter(
            f"{text!r} is not a clear time. Write it as 2024-02-01 or 2024-02-01T00:00+01:00."
        ) from None


@click.command()
@click.argument("source", metavar="DIR", type=PATH)
@click.option(
    "--from", "start", metavar="TIME", callback=_time, help="Bill slots from this time on."
)
@click.option("--to", "end", metavar="TIME", callback=_time, help="Bill slots before this time.")
@click.option(
    "--detail", is_flag=True, help="Also write every order, and a statement to send each id."
)
@output_options
def settle(source: Path, as_json: bool, out: Path | None, overwrite: bool, **options: Any) -> None:
    """Make a statement for each customer, from the ledger in DIR.

    statements.csv and slots.csv are written in DIR, or in --out. The ledger is only read, and may
    be in use. What an earlier --detail wrote there is removed.
    """
    start_logging()
    if out:
        names = (*FILES, detail.FILE, detail.FOLDER) if options["detail"] else FILES
        folder.claim(out, overwrite or out.resolve() == source.resolve(), *names)
    data, slots = statements.settle(source, statements.Span(options["start"], options["end"]))
    if not out and not os.access(source, os.W_OK):
        raise InputError(f"{source} is read-only. Give --out a folder for the statements.")
    if as_json:
        show_json(data)
    else:
        _show(data)
    for row in data["statements"]:
        if row["flagged"]:
            warn(
                f"{row['id']!r} skips when the mismatch is large: |D| averages "
                f"{kilowatts(row['skip_mismatch_kw'])} in its skips, and "
                f"{kilowatts(data['mean_mismatch_kw'])} over all slots (z = {row['audit_z']:.1f})."
            )
    detail.remove(out or source)
    statements.save(data, slots, out or source)
    say(f"Saved {' and '.join(FILES)} in {out or source}")
    if options["detail"]:
        with statements.opened(source) as book:
            detail.save(book, slots, out or source)
        say(f"Saved {detail.FILE} there, and a statement to send each id in {detail.FOLDER}")


def _show(data: dict[str, Any]) -> None:
    rows = [
        [
            row["id"],
            *(f"{row[key]:z,.2f}" for key in ("hours", "asked_kwh", "delivered_kwh")),
            *(f"{row[key]:,}" for key in ("skipped", "silent", "allowance")),
            f"{row['performance']:.1%}",
            *(f"{row[key]:z,.2f}" for key in statements.MONEY),
            ", ".join(key.replace("_", " ") for key in ("over_allowance", "flagged") if row[key]),
        ]
        for row in data["statements"]
    ]
    show_table([name.format(data["currency"]) for name in HEADER], rows)
    span = f" from {data['first']} to {data['last']}" if data["slots"] else ""
    flagged = sum(row["flagged"] for row in data["statements"])
    periods = f" in {len(data['periods'])} periods" if len(data["periods"]) > 1 else ""
    click.echo(
        f"\n{counted(data['slots'], 'slot')}{span}{periods}, {counted(data['alarms'], 'alarm')}."
    )
    if data["missed"]:
        click.echo(f"Missed by the LSE, and not paid: {counted(data['missed'], 'slot')}.")
    contracts, traded, deduction, net = (
        format_money(data[key], data["currency"], digits=2) for key in statements.MONEY
    )
    click.echo(f"Contracts come to {contracts}, trades to {traded}, deductions to {deduction}.")
    click.echo(f"{net} is due. The audit flags {counted(flagged, 'customer')}.")
    click.echo(data["note"])
