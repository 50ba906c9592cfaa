"""The options of a negotiation. Their defaults are those of the settings that they fill."""

from typing import Any

import click

from launch.cli.options import COUNT, PATH, POSITIVE, together
from lse_node.history import History
from lse_node.negotiation.curve_rounds import MAX_ROUNDS
from lse_node.negotiation.rules import RULES
from lse_node.negotiation.rules.base import PriceRule
from lse_node.problem.program import CHOICES, Program
from lse_node.records.outcome import Settings
from lse_node.service.job import Job
from lse_node.wire.timeouts import Timeouts


def _by_rule(setting: str, more: str = "") -> str:
    usual = getattr(PriceRule, setting)
    own = {name: getattr(rule, setting) for name, rule in RULES.items()}
    others = "".join(f"; {value:g} for {name}" for name, value in own.items() if value != usual)
    return f"[default: {usual:g}{others}{more}]"


contract_options = together(
    click.option(
        "--terms",
        type=click.Choice(CHOICES["terms"]),
        help="The contract: linear (full, or global with β = 0), or a curve.",
    ),
    click.option(
        "--delay-slots", type=click.IntRange(min=0), help="Plan for a signal that is this late."
    ),
)
negotiation_options = together(
    click.option(
        "--method",
        metavar="RULE",
        default=Job.method,
        help=f"The price rule: {', '.join(RULES)}, or your own as MODULE:NAME.",
    ),
    click.option(
        "--step",
        type=POSITIVE,
        metavar="ZETA",
        help="ζ of the paper's equation (15), for printed and subgradient.",
    ),
    click.option(
        "--trace", type=PATH, metavar="FILE", help="Write every message as a line of JSON."
    ),
    click.option(
        "--tolerance",
        type=POSITIVE,
        help=f"ε on the consensus residual.  {_by_rule('tolerance')}",
    ),
    click.option(
        "--gap",
        type=POSITIVE,
        default=Settings.gap,
        help="Share of the LSE's outlay at which ADMM, or curves, may stop.",
    ),
    click.option(
        "--max-rounds",
        type=COUNT,
        help="Stop after this many rounds.  "
        + _by_rule("max_rounds", f"; {MAX_ROUNDS} for curves"),
    ),
    click.option(
        "--join-timeout",
        type=POSITIVE,
        default=Timeouts.join_s,
        metavar="S",
        help="Wait this long for customers to join.",
    ),
    click.option(
        "--round-timeout",
        type=POSITIVE,
        default=Timeouts.round_s,
        metavar="S",
        help="A customer silent for this long is absent.",
    ),
)


def chosen_job(history: History, program: Program, options: dict[str, Any]) -> Job:
    settings = Settings(
        options["tolerance"], options["gap"], options["max_rounds"], options["step"]
    )
    timeouts = Timeouts(options["join_timeout"], options["round_timeout"])
    return Job(history, program, options["method"], settings, timeouts, trace=options["trace"])
