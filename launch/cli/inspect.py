"""flexpact inspect"""

from pathlib import Path
from typing import Any

import click

from launch.cli.options import json_option
from launch.cli.reading_options import given_reading_options, reading_options
from launch.cli.terminal import show_json, show_table, warn
from lse_node.service.sources import read_source
from protocol.text import counted

MOST_SHOWN = 40


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@reading_options
@json_option
def inspect(files: tuple[str, ...], as_json: bool, **options: Any) -> None:
    """Show how meter or wind files are read. Times mark the start of a slot."""
    readings = read_source({"path": list(files), **given_reading_options(options)}, Path(), "loads")
    series, minutes = readings.summary(), readings.slot_s / 60
    if as_json:
        show_json(
            {
                "slot_minutes": int(minutes) if minutes.is_integer() else minutes,
                "series": series,
                "warnings": readings.notes,
            }
        )
    else:
        click.echo(f"{len(series):,} series in slots of {minutes:g} minutes")
        rows = [
            [
                s["id"],
                s["first"] or "-",
                s["last"] or "-",
                f"{s['readings']:,}",
                f"{s['missing']:,}",
                f"{s['mean_kw']:,.3f}",
            ]
            for s in series[:MOST_SHOWN]
        ]
        show_table(["id", "first", "last", "readings", "missing", "mean kW"], rows, text_columns=3)
        if len(series) > MOST_SHOWN:
            click.echo(f"and {counted(len(series) - MOST_SHOWN, 'other')}; --json lists them all")
    warn(*readings.notes)
