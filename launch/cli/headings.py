"""Help that sorts a command's options under headings."""

from collections.abc import Mapping
from types import MappingProxyType

import click

HEADINGS = {
    "The synthetic example": "customers slots total-only",
    "The case": "capacity-price mismatch-cost price-cap terms delay-slots currency holdout seed",
    "Meter files, in place of a CASE": (
        "loads mismatch ids forecast costs feeders accept-load leave-out"
    ),
    "The bill": "from to detail",
    "Market prices": "prices margin passive-balancing same-currency",
    "Your cost": "cost increase-factor power limit-kw",
    "A store of energy": "energy-kwh efficiency recovery-hours available",
    "The feed": "feed live metered bound feed-timeout slot-minutes restored",
    "How files are read": (
        "column role sheet unit cumulative timezone label dates decimal encoding each-file "
        "delimiter header-row rows transposed time-format slot-columns first-time step-minutes"
    ),
    "The renewable plant, with --loads": "renewable",
    "The negotiation": "method step tolerance gap max-rounds renegotiate cost-function no-compare",
    "The study": "sweep value commitment seeds bootstrap",
    "A bad link, simulated": "loss latency-ms stragglers straggler-ms",
    "Operation": "operate trade slot-costs no-export",
    "Devices, over MQTT": "mqtt report-wait assume-delivered no-discovery",
    "Costs from slot to slot": "swing cost-rsd",
    "Processes and connections": (
        "state in-process processes remote address bind cluster wait deadline join-timeout "
        "round-timeout"
    ),
    "Output": "json out overwrite trace monitor",
}
"""An option also takes along those that extend its name, unless they are listed."""
OTHER = "Other options"


class Headed(click.Command):
    """`moved` gives another heading to options that mean something else in this command."""

    moved: Mapping[str, str] = MappingProxyType({})

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        heading_of = {name: title for title, names in HEADINGS.items() for name in names.split()}
        heading_of |= self.moved
        sections: dict[str, list[tuple[str, str]]] = {title: [] for title in (*HEADINGS, OTHER)}
        for option in self.get_params(ctx):
            if isinstance(option, click.Option) and (record := option.get_help_record(ctx)):
                name = option.opts[0].lstrip("-")
                title = heading_of.get(name) or heading_of.get(name.split("-")[0], OTHER)
                sections[title].append(record)
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)


class CustomerHeaded(Headed):
    """The customer's command, whose help lists every way to give a cost under one heading."""

    moved = MappingProxyType(
        {"costs": "Your cost", "cost-function": "Your cost", "timezone": "A store of energy"}
    )
