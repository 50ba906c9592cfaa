"""Joins what the files hold into one series for each customer."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from lse_node.meters.identity import identity
from lse_node.meters.identity.downloads import by_meter, meter_names
from lse_node.meters.identity.identity import Unnamed
from lse_node.meters.language.words import split_unit
from lse_node.meters.series.merge import merge, net
from lse_node.meters.series.readings import Readings
from lse_node.meters.series.source import Notes, Options
from lse_node.meters.standards.metering import load_of
from lse_node.meters.standards.streams import Stream, grouped
from lse_node.meters.tables.roles import EMPTY, GIVEN
from protocol.advice import Option
from protocol.errors import InputError, OpenQuestionError, some

NO_SERIES = "it holds no series of electric power or energy with two or more times."


@dataclass(frozen=True)
class Content:
    """What one file or sheet holds."""

    named: list[Readings] = field(default_factory=list)
    flows: list[tuple[int, Readings]] = field(default_factory=list)
    """Imports and exports of named meters, whose other halves may be in other files."""
    unnamed: Readings | None = None
    streams: list[Stream] = field(default_factory=list)


def join(files: list[tuple[Path, Content]], options: Options, notes: Notes) -> Readings:
    paths, contents = [path for path, _ in files], [content for _, content in files]
    names = identity.file_names(paths)
    if _one_name_for_all(contents, options):
        notes.add(
            "all call their series the same and overlap in time, so each took its file's name."
        )
        contents = [Content(unnamed=_sole_series(content, options, notes)) for content in contents]
    parts = [
        replace(part, ids=tuple(i or name for i in part.ids)) if "" in part.ids else part
        for name, content in zip(names, contents, strict=True)
        for part in content.named
    ]
    parts += _netted([flow for content in contents for flow in content.flows], options, notes)
    unnamed = [
        Unnamed(path, name, content.unnamed)
        for path, name, content in zip(paths, names, contents, strict=True)
        if content.unnamed
    ]
    meters = by_meter([content.streams for content in contents], options)
    for name, downloads in zip(meter_names(meters, names), meters, strict=True):
        streams = [stream for _, own in downloads for stream in own]
        if not (load := load_of(streams, options, notes)):
            notes.count("meters left out for having no slot with a known load")
        elif streams[0].meter.id:
            parts.append(replace(load, ids=(name,)))
        else:
            unnamed.append(Unnamed(paths[downloads[0][0]], name, load))
    parts = identity.customers(unnamed, options, notes) + parts
    if not parts:
        reasons = dict.fromkeys(role.reason for role in notes.roles if role.role == "ignore")
        why = f" Its channels are {'; '.join(list(reasons)[:3])}." if reasons else ""
        raise InputError(f"{NO_SERIES}{why} Download the interval data for electricity.")
    fleet = merge(parts, notes, downloads=True)
    declared = any(role.reason.startswith(GIVEN) and role.role == "id" for role in notes.roles)
    if not (declared or meters or options.each_file or options.plant or options.verbatim):
        _check_overlap(fleet)
    blank = [role.name for role in notes.roles if (role.role, role.reason) == ("load", EMPTY)]
    known = set(fleet.ids) if blank else set()
    if empty := [i for i in dict.fromkeys(split_unit(name)[0] for name in blank) if i not in known]:
        notes.add(f"no plan will include {some(empty)}, for having no readings at all.")
    return replace(fleet, empty=tuple(empty))


def _check_overlap(fleet: Readings) -> None:
    """Customers that follow one another are likely a counter, a date or a replaced meter."""
    known, customers = ~np.isnan(fleet.kw), len(fleet.ids)
    shared = np.count_nonzero(np.count_nonzero(known, axis=1) > customers / 2)
    if shared < (1 - identity.SAME_PERIOD) * known.sum() / customers:
        raise OpenQuestionError(
            f"its {customers:,} customers, {some(fleet.ids)}, hardly overlap in time. If the wrong "
            "column was taken for the id, add ",
            Option("roles", [{"COLUMN": "id"}, {"COLUMN": "ignore"}]),
            ". If they are customers, add ",
            Option("each_file", ["customer"]),
            ".",
        )


def _netted(
    flows: list[tuple[int, Readings]], options: Options, notes: Notes
) -> Iterator[Readings]:
    for meter in grouped(flows, lambda flow: flow[1].ids):
        sides = [
            (same[0][0], merge([part for _, part in same], notes, downloads=True))
            for same in grouped(meter, lambda flow: flow[0])
        ]
        yield net(sides, options.plant, notes)


def _sole_series(content: Content, options: Options, notes: Notes) -> Readings:
    return merge([*content.named, *_netted(content.flows, options, notes)], notes)


def _one_name_for_all(contents: list[Content], options: Options) -> bool:
    """Whether the files share a column name such as "Global_active_power" that is nobody's id."""
    series = [[*content.named, *(part for _, part in content.flows)] for content in contents]
    ids = {i for parts in series for part in parts for i in part.ids}
    if len(series) < 2 or len(ids) > 1 or not all(series) or any(c.unnamed for c in contents):
        return False
    if options.each_file:
        return options.each_file == "customer"
    if len({frozenset(sign for sign, _ in content.flows) for content in contents[:2]}) > 1:
        return False
    a, b = series[0][0], series[1][0]
    return identity.shared_time(a, b) > identity.SAME_PERIOD and not identity.repeats(a, b)
