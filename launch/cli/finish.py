"""How a command that negotiates begins and ends."""

import sys
from typing import Any

from launch.cli import INTERRUPTED, NOT_CONVERGED
from launch.cli.terminal import say, show_facts, show_json, warn
from launch.results import folder
from launch.results.summary import facts, verdict


def claim_output(options: dict[str, Any]) -> None:
    if options["out"]:
        folder.claim(options["out"], options["overwrite"])


def finish(data: dict[str, Any], options: dict[str, Any]) -> None:
    """Show the result first, so that a full disk cannot lose it."""
    if options["as_json"]:
        show_json(data)
    else:
        show_facts(verdict(data), facts(data))
    warn(data["warnings"])
    if options["out"]:
        folder.save(data, options["out"])
        say(f"Saved in {options['out']}")
    if data["status"] != "converged":
        sys.exit(INTERRUPTED if data["status"] == "interrupted" else NOT_CONVERGED)
