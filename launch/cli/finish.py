"""How a command that has results begins and ends."""

import sys
from typing import Any

import click

from launch.cli import INTERRUPTED, NOT_CONVERGED
from launch.cli.terminal import printable, say, show_facts, show_json, show_table, warn
from launch.report.findings import Findings
from launch.report.stored import save_with_report
from launch.results import folder
from launch.results.advice import cautions, illustration, remedies
from launch.results.encoding import json_bytes
from launch.results.summary import facts, interrupted, verdict


def claim_output(options: dict[str, Any]) -> None:
    if options["out"]:
        folder.claim(options["out"], options["overwrite"])


def finish(data: dict[str, Any], options: dict[str, Any]) -> None:
    """Neither a full disk nor a closed output can lose the result: the other still gets it."""
    try:
        if options["as_json"]:
            click.echo(json_bytes(data), nl=False)
        else:
            _show(data)
        warn(*data["warnings"])
    finally:
        if options["out"]:
            save_with_report(data, options["out"])
            say(f"Saved in {options['out']}")
    if interrupted(data):
        sys.exit(INTERRUPTED)
    if data["status"] != "converged":
        sys.exit(NOT_CONVERGED)


def _show(data: dict[str, Any]) -> None:
    caveat, wanted = illustration(data)
    if caveat:
        click.secho(caveat, bold=True, fg="yellow")
        click.echo("".join(f"  {printable(line)}\n" for line in wanted))
    show_facts(verdict(data), facts(data))
    for advice in (*cautions(data), *remedies(data)):
        click.echo(click.wrap_text(advice, 96, subsequent_indent="  "))


def present(findings: Findings, options: dict[str, Any]) -> None:
    if options["as_json"]:
        show_json(findings.data)
    else:
        click.secho(printable(findings.title), bold=True)
        click.echo(click.wrap_text(findings.method, 96))
        for table in findings.tables:
            click.echo(f"\n{table.title}")
            show_table(table.header, table.rows, table.text_columns)
    warn(*findings.warnings)
    if options["out"]:
        findings.save(options["out"])
        say(f"Saved in {options['out']}")
    elif findings.figures:
        say("Add --out DIR to keep the report, plots and CSV.")
