"""flexpact inspect"""

from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import click

from launch.cli.headings import Headed
from launch.cli.options import json_option
from launch.cli.reading_options import given_reading_options, reading_options
from launch.cli.terminal import printable, show_json, show_table, warn
from lse_node.history.plausibility import implausible_loads
from lse_node.meters.series.readings import in_words
from lse_node.meters.series.source import ColumnRole, Notes
from lse_node.service.declaration import Declaration, as_lines, declaration, so_far
from lse_node.service.sources import LOADS, read_source
from protocol.errors import InputError
from protocol.text import counted

MOST_SHOWN, MOST_LAYOUTS = 40, 3


@click.command(cls=Headed)
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@reading_options
@json_option
def inspect(files: tuple[str, ...], as_json: bool, **options: Any) -> None:
    """Show how meter or wind files are read. Times mark the start of a slot."""
    paths, notes = [str(Path(file).absolute()) for file in files], Notes()
    given = {"path": list(files), **given_reading_options(options)}
    anywhere = {"path": paths if len(paths) > 1 else paths[0]}
    try:
        readings = read_source(given, Path(), LOADS, notes)
    except InputError as error:
        if notes.declarations:
            _show_open(so_far(given, notes) | anywhere, error, as_json)
        raise
    declared = declaration(given, notes, readings) | anywhere
    series, minutes = readings.summary(), readings.slot_s / 60
    warnings = [*readings.notes, *implausible_loads(readings)]
    if as_json:
        show_json(
            {
                "slot_minutes": int(minutes) if minutes.is_integer() else minutes,
                "series": series,
                "columns": [vars(role) for role in readings.roles],
                "assumed": readings.assumed,
                "declaration": declared,
                "warnings": warnings,
            }
        )
    else:
        _show_roles(readings.roles)
        click.echo(f"{len(series):,} series in slots of {in_words(readings.slot_s)}")
        _show_series(series)
        click.echo(
            "\n".join(
                ["", "# To paste into a case, and edit:", *as_lines(declared, readings.assumed)]
            )
        )
    warn(*warnings)


def _show_open(declared: Declaration, error: InputError, as_json: bool) -> None:
    asked = error.advice.options
    if as_json:
        open_options = [{"option": each.name, "choices": each.choices} for each in asked]
        show_json({"declaration": declared, "open": open_options})
    else:
        click.echo("\n".join(["# As far as it was understood:", *as_lines(declared, asked=asked)]))


def _show_roles(roles: Sequence[ColumnRole]) -> None:
    """Files with the same columns are shown once, and a run of like columns is one row."""
    files = {name: list(columns) for name, columns in groupby(roles, lambda role: role.file)}
    layouts: dict[tuple[tuple[str, ...], ...], list[str]] = {}
    for name, columns in files.items():
        layouts.setdefault(tuple(_role_rows(columns)), []).append(name)
    for rows, (first, *others) in list(layouts.items())[:MOST_LAYOUTS]:
        click.echo(printable(first) + (f" and {counted(len(others), 'other')}" if others else ""))
        show_table(["column", "name", "role", "why"], rows[:MOST_SHOWN], text_columns=4)
        click.echo()
    if len(layouts) > MOST_LAYOUTS:
        click.echo(f"and {counted(len(layouts) - MOST_LAYOUTS, 'other layout')}; see --json\n")


def _role_rows(columns: list[ColumnRole]) -> Iterator[tuple[str, ...]]:
    for (role, reason), alike in groupby(columns, lambda each: (each.role, each.reason)):
        first, *rest = alike
        if len(rest) > 3:
            last = rest[-1]
            names = f"{first.name} to {last.name}" if first.name and last.name else ""
            yield f"{first.number}-{last.number}", names, role, reason
        else:
            yield from ((str(each.number), each.name, role, reason) for each in (first, *rest))


def _show_series(series: list[dict[str, Any]]) -> None:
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
