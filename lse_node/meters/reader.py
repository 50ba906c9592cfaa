"""Runs the stages for each file, and joins what they give."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import pandas as pd

from lse_node.meters.containers import container, parquet, records, workbook
from lse_node.meters.containers.encoding import as_utf8
from lse_node.meters.identity import identity
from lse_node.meters.identity.customers import NO_SERIES, Content, join
from lse_node.meters.identity.identity import Unnamed
from lse_node.meters.series.channel import Channel
from lse_node.meters.series.grid import on_grid
from lse_node.meters.series.merge import added, merge, net
from lse_node.meters.series.readings import DAY_S, Readings
from lse_node.meters.series.source import Notes, Options
from lse_node.meters.standards import espi, nem12
from lse_node.meters.standards.streams import grouped
from lse_node.meters.tables import layout, table
from lse_node.meters.tables.text import from_text
from protocol.advice import Advice, Option
from protocol.errors import InputError, OpenQuestionError, located, some


def read_meters(paths: list[Path], options: Options, notes: Notes | None = None) -> Readings:
    notes, files = notes or Notes(), list[tuple[Path, Content]]()
    for packed in paths:
        for path, data in container.documents(packed):
            notes.file = path.name
            with located(path):
                files.append((path, _read(path, data, options, notes)))
    if len(files) > 1:
        notes.file = f"{len(files):,} files"
    with located(f"{files[0][0]}{' and the other files' * (len(files) > 1)}"):
        merged = join(files, options, notes)
    return replace(
        merged, notes=notes.lines(), roles=tuple(notes.roles), assumed=tuple(sorted(notes.assumed))
    )


def read_frame(frame: pd.DataFrame, options: Options) -> Readings:
    """Read a frame that has times as its index and a column for each series, by default in kW."""
    options, notes = replace(options, verbatim=True, units_in_names=True), Notes()
    notes.file = "The table"
    cells = replace(table.from_frame(frame.reset_index(), options), delimiter=None)
    content = _from_table(cells, options, notes)
    return replace(join([(Path("0"), content)], options, notes), notes=notes.lines())


def read_tables(
    paths: list[Path], options: Options, notes: Notes
) -> Iterator[tuple[Path, table.Table]]:
    """The table in each file, before any column has a role: for series that are no meter's."""
    for packed in paths:
        for path, data in container.documents(packed):
            notes.file = path.name
            with located(path):
                found = _only_table(path, data, options, notes)
            yield path, found


def _only_table(path: Path, data: bytes, options: Options, notes: Notes) -> table.Table:
    if data.startswith(container.PARQUET):
        return table.from_frame(parquet.frame(data, path, notes), options)
    if data.startswith(container.ZIP):
        return from_text(workbook.only_sheet(data, options.sheet), options, notes)
    text = as_utf8(data, options.encoding, notes)
    if container.is_xml(text):
        raise InputError("it is XML, which is read only for meters. Export it as CSV or xlsx.")
    if records.is_json(text):
        return table.from_frame(records.frame(text), options)
    return from_text(text, options, notes)


def _read(path: Path, data: bytes, options: Options, notes: Notes) -> Content:
    if data.startswith(container.PARQUET):
        return _from_table(
            table.from_frame(parquet.frame(data, path, notes), options), options, notes
        )
    if data.startswith(container.ZIP):
        return _from_workbook(path, data, options, notes)
    text = as_utf8(data, options.encoding, notes)
    if container.is_xml(text):
        streams = espi.streams(text, options.unit, notes)
    elif separator := nem12.delimiter(text):
        streams = nem12.streams(text, separator, notes)
    elif records.is_json(text):
        return _from_table(table.from_frame(records.frame(text), options), options, notes)
    else:
        return _from_table(from_text(text, options, notes), options, notes)
    if not streams:
        notes.add("it has no readings of electricity and was left out.")
    return Content(streams=streams)


def _from_workbook(path: Path, data: bytes, options: Options, notes: Notes) -> Content:
    sheets = _sheets(path, data, options, notes)
    lengths = {sheet.unnamed.slot_s >= DAY_S for sheet in sheets.values() if sheet.unnamed}
    if len(lengths) > 1 and not options.each_file:
        raise OpenQuestionError(
            f"the sheets {some(list(sheets))} may be one meter's readings and their totals. "
            "Choose one with ",
            Option("sheet", ["NAME"]),
            ", or add ",
            Option("each_file", ["customer"]),
            ".",
        )
    unnamed = [Unnamed(path / title, title, s.unnamed) for title, s in sheets.items() if s.unnamed]
    meters = identity.customers(unnamed, options, notes)
    named = [part for sheet in sheets.values() for part in sheet.named]
    flows = [flow for sheet in sheets.values() for flow in sheet.flows]
    streams = [stream for sheet in sheets.values() for stream in sheet.streams]
    if len(meters) == 1 and not (named or flows):
        return Content(unnamed=meters[0], streams=streams)
    return Content(meters + named, flows, None, streams)


def _sheets(path: Path, data: bytes, options: Options, notes: Notes) -> dict[str, Content]:
    """Read the sheets that hold readings."""
    texts = {title: text for title, text in workbook.sheets(data, options.sheet) if text.strip()}
    sheets, unread = {}, {}
    for title, text in texts.items():
        notes.file = f"{path.name}, sheet {title!r}" if len(texts) > 1 else path.name
        try:
            if separator := nem12.delimiter(text):
                sheets[title] = Content(streams=nem12.streams(text, separator, notes))
            else:
                sheets[title] = _from_table(from_text(text, options, notes), options, notes)
        except table.NoTableError as error:
            unread[title] = error
        except InputError as error:
            hint = Advice(
                f" To read only some of {some(list(texts), 8)}, add ",
                Option("sheet", ["NAME"]),
                ".",
            )
            raise error.reworded(
                f"sheet {title!r}: ", error.advice, hint if len(texts) > 1 else ""
            ) from None
    notes.file = path.name
    for title, why in unread.items():
        if not sheets:
            raise InputError(f"sheet {title!r}: ", why.advice)
        notes.add(f"the sheet {title!r} has no readings and was left out.")
    if not sheets:
        raise InputError(f"{NO_SERIES} Check the file.")
    return sheets


def _from_table(found: table.Table, options: Options, notes: Notes) -> Content:
    parts, signed = _on_grids(layout.channels(found, options, notes), options, notes)
    if not parts and not signed:
        raise table.NoTableError(f"{NO_SERIES} Check the file.")
    flows = [
        (same[0][0], added([part for _, part in same], notes))
        for same in grouped(signed, lambda flow: (flow[0], flow[1].ids))
    ]
    unnamed = [part for part in parts if part.ids == ("",)]
    if own := [flow for flow in flows if flow[1].ids == ("",)]:
        unnamed.append(net(own, options.plant, notes))
    named = [part for part in parts if part.ids != ("",)]
    return Content(
        [merge(named, notes)] if named else [],
        [flow for flow in flows if flow[1].ids != ("",)],
        merge(unnamed, notes) if unnamed else None,
    )


def _on_grids(
    channels: Iterable[Channel], options: Options, notes: Notes
) -> tuple[list[Readings], list[tuple[int, Readings]]]:
    parts, signed = [], []
    for channel in channels:
        stretches = list(on_grid(channel, options, notes))
        if stretches and channel.sign:
            signed.append((channel.sign, merge(stretches, notes)))
        else:
            parts += stretches
    return parts, signed
