"""Runs the stages for each file, and joins what they give."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import pandas as pd

from lse_node.meters import container, espi, layout, nem12, table
from lse_node.meters.channel import Channel
from lse_node.meters.grid import on_grid
from lse_node.meters.merge import merge, net
from lse_node.meters.readings import Readings
from lse_node.meters.source import Notes, Options
from protocol.errors import InputError
from protocol.files import unreadable


def read_meters(paths: list[Path], options: Options) -> Readings:
    notes, files = Notes(), {}
    for path, name in zip(paths, _names(paths), strict=True):
        notes.file = path.name
        try:
            files[name] = _gather(
                _sources(container.content(path), name, options, notes), options, notes
            )
        except OSError as error:
            raise unreadable(path, error) from None
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    notes.file = paths[0].name if len(paths) == 1 else f"{len(paths):,} files"
    if _one_name_for_all(list(files.values())):
        notes.add(
            "all call their series the same and overlap in time, so each took its file's name."
        )
        files = {name: replace(part, ids=(name,)) for name, part in files.items()}
    try:
        merged = merge(list(files.values()), notes)
        return replace(merged, notes=notes.lines(), roles=tuple(notes.roles))
    except InputError as error:
        raise InputError(f"{paths[0]} and the other files: {error}") from None


def read_frame(frame: pd.DataFrame) -> Readings:
    """Read a frame that has times as its index and a column for each series, by default in kW."""
    options, notes = Options(verbatim=True, units_in_names=True), Notes()
    notes.file = "The table"
    channels = layout.channels(table.from_frame(frame.reset_index()), options, notes)
    return replace(_gather([("0", channels)], options, notes), notes=notes.lines())


def _names(paths: list[Path]) -> list[str]:
    """Each file's name without its ending, or its whole path where that is not distinct."""
    stems = [Path(re.sub(r"\.gz$", "", path.name, flags=re.I)).stem for path in paths]
    for names in (
        stems,
        [f"{path.parent.name}/{stem}" for path, stem in zip(paths, stems, strict=True)],
    ):
        if len(set(names)) == len(paths):
            return names
    return list(map(str, paths))


def _one_name_for_all(parts: list[Readings]) -> bool:
    """Whether the files share a column name such as "Global_active_power" that is nobody's id."""
    if len(parts) < 2 or any(part.ids != parts[0].ids[:1] for part in parts):
        return False
    a, b = parts[:2]
    overlap_s = min(a.end_s, b.end_s) - max(a.first_s, b.first_s)
    alike = a.first_s == b.first_s and a.kw[: len(b.kw)].tobytes() == b.kw[: len(a.kw)].tobytes()
    return overlap_s > min(a.end_s - a.first_s, b.end_s - b.first_s) * 0.9 and not alike


def _gather(
    sources: Iterable[tuple[str, Iterable[Channel]]], options: Options, notes: Notes
) -> Readings:
    parts: list[Readings] = []
    for default_id, channels in sources:
        signed: dict[tuple[str, ...], list[tuple[int, Readings]]] = {}
        for channel in channels:
            named = replace(channel, ids=tuple(i or default_id for i in channel.ids))
            if not (stretches := list(on_grid(named, options, notes))):
                continue
            if channel.sign:
                signed.setdefault(named.ids, []).append((channel.sign, merge(stretches, notes)))
            else:
                parts += stretches
        parts += [net(group, notes) for group in signed.values()]
    if not parts:
        raise InputError(
            "it holds no series of electric power or energy with two or more times. Check the file."
        )
    return merge(parts, notes)


def _sources(
    data: bytes, name: str, options: Options, notes: Notes
) -> Iterator[tuple[str, Iterable[Channel]]]:
    """Yield the channels of each table in a file, with the id for a series that has none."""
    if data.startswith(b"PAR1"):
        yield name, layout.channels(table.from_frame(container.parquet(data)), options, notes)
    elif data.startswith(b"PK\x03\x04"):
        tables = {}
        for title, text in container.sheets(data):
            try:
                tables[title] = table.from_text(text, options, notes)
            except table.NoTableError:
                notes.add(
                    f"the sheet {title!r} has no readings and was left out.", bool(text.strip())
                )
        for title, found in tables.items():
            yield (title if len(tables) > 1 else name), layout.channels(found, options, notes)
    elif (data := container.as_utf8(data, notes))[:200].lstrip().startswith(b"<"):
        yield name, espi.channels(data, notes)
    elif nem12.is_nem12(data):
        yield name, nem12.channels(data, notes)
    else:
        yield name, layout.channels(table.from_text(data, options, notes), options, notes)
