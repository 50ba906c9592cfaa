"""Plain output. Whatever came from a user's file is shown, never obeyed."""

import json
import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any

import click

from protocol.errors import suggestion
from protocol.log import log


def printable(text: str) -> str:
    """Spell out control characters, so that an id cannot move the cursor or forge a line."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def say(text: str) -> None:
    """Tell the user something on standard error."""
    click.echo(printable(text), err=True)


def warn(*warnings: str) -> None:
    for warning in warnings:
        click.echo(click.style("Warning: ", fg="yellow") + printable(warning), err=True)


class _TimedLines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        time = datetime.fromtimestamp(record.created).astimezone().isoformat(timespec="seconds")
        label = "Warning: " if record.levelno >= logging.WARNING else ""
        with suppress(OSError, ValueError):  # a full log must not stop a dispatch
            click.echo(f"{time} {label}{printable(record.getMessage())}", err=True)


def start_logging() -> None:
    """Write the nodes' log to standard error, each line with its local time."""
    if not any(isinstance(handler, _TimedLines) for handler in log.handlers):
        log.addHandler(_TimedLines())
    log.setLevel(logging.INFO)


def show_json(data: Mapping[str, Any]) -> None:
    click.echo(json.dumps(data, allow_nan=False))


def show_facts(headline: str, facts: Mapping[str, str]) -> None:
    click.secho(printable(headline), bold=True)
    width = max(map(len, facts))
    for name, fact in facts.items():
        click.echo(f"  {name:{width}}  {printable(fact)}")


def show_table(header: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int = 1) -> None:
    """Print columns, the first few aligned left and the rest right. No cell is cut short."""
    cells = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for number, row in enumerate(cells):
        padded = (
            cell.ljust(width) if column < text_columns else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        click.secho("  ".join(padded).rstrip(), bold=not number or None)


class Suggesting(click.Group):
    """A group of commands that answers a mistyped one with the nearest."""

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, known = args[0], self.list_commands(ctx)
        if name not in known and not name.startswith("-") and not ctx.resilient_parsing:
            ctx.fail(f"No such command {name!r}. {suggestion(name.lower(), known)}")
        return super().resolve_command(ctx, args)
