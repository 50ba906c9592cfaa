"""Green Button XML (ESPI): turns each MeterReading that is a load into a stream."""

import re
from collections.abc import Iterator
from dataclasses import replace
from xml.etree.ElementTree import Element

import numpy as np

from lse_node.meters.language import words
from lse_node.meters.series.channel import times_at
from lse_node.meters.series.source import Notes
from lse_node.meters.standards import espi_codes as codes
from lse_node.meters.standards import espi_feed
from lse_node.meters.standards.espi_feed import Resource, Series
from lse_node.meters.standards.streams import ROLE_OF_FLOW, Meter, Stream
from protocol.advice import Option
from protocol.errors import InputError, OpenQuestionError

LATEST_START_S = 2**33
LEAST_LEVEL = 20
"""A net register falls as well as rises, and is known by values this many times its steps."""
_TELLING_FIELDS = ("flowDirection", "accumulationBehaviour", "uom")
_NUMBERED_METER = re.compile(r"(?=.*\d).{5,}")
"""An id that is more than a count within one download, or a word such as NET_USAGE."""


def streams(data: bytes, unit: str | None, notes: Notes) -> list[Stream]:
    """`unit` is the one that the user gave, which a file with no ReadingType may need."""
    root = espi_feed.parse(data)
    if root.find(".//ReadingType") is None and root.find(".//IntervalReading") is not None:
        unit = unit or words.as_unit(root.findtext(".//unitOfMeasure") or "")
        if not unit:
            raise OpenQuestionError(
                "it has no ReadingType to say what its readings measure. If they are electricity, "
                "give their unit, as in ",
                Option("unit", ["kWh"]),
                ".",
            )
    try:
        return list(_streams(espi_feed.series(root), unit, notes))
    except (ValueError, OverflowError) as error:
        raise InputError(f"not valid Green Button XML ({error}). Download it again.") from None


def _streams(feed: list[Series], unit: str | None, notes: Notes) -> Iterator[Stream]:
    described = [(series, _facts(series)) for series in feed]
    directed = {
        series.point_link
        for series, facts in described
        if not codes.why_no_load(facts) and facts.get("flowDirection", 0) in codes.FLOWS
    }
    alone = len({series.point_link for series in feed}) == 1
    for number, (series, facts) in enumerate(described, start=1):
        meter, reason = _meter(series, alone), codes.why_no_load(facts)
        reading_type = series.reading_type.link.rpartition("/")[2] if series.reading_type else ""
        name = f"UsagePoint {meter.id or 1}, ReadingType {reading_type or 1}"
        if not reason and facts.get("flowDirection") in codes.TOTAL_FLOWS:
            if series.point_link in directed:
                reason = "the sum of imports and exports"
            else:
                notes.count("channels that add imports and exports together, taken as load")
        if reason:
            notes.count(f"channels left out as {reason}")
            notes.role(number, name, "ignore", reason)
            continue
        stream = _stream(series, facts, meter, notes)
        said = ", ".join(f"{field} {facts.get(field, 0)}" for field in _TELLING_FIELDS)
        if unit and not series.reading_type:
            stream, said = replace(stream, unit=unit.lower()), "no ReadingType says otherwise"
        role = "register" if stream.measure.cumulative else ROLE_OF_FLOW[stream.measure.flow]
        notes.role(number, name, role, said, unit or stream.unit, "start")
        yield stream


def _facts(series: Series) -> dict[str, int]:
    fields = series.reading_type.fields if series.reading_type else {"uom": "72"}
    if series.point:
        fields["service"] = (series.point.element.findtext("ServiceCategory/kind") or "").strip()
    for name in ("powerOfTenMultiplier", "flowDirection", "accumulationBehaviour"):
        if not re.fullmatch(r"([-+]?\d+)?", fields.get(name, "")):
            raise ValueError(f"{name} is {fields[name][:20]!r} and not a code")
    if abs(power := int(fields.get("powerOfTenMultiplier") or 0)) > codes.MOST_MULTIPLIER:
        raise ValueError(f"powerOfTenMultiplier is {power}, which no unit has")
    return {name: int(text) for name, text in fields.items() if re.fullmatch(r"[-+]?\d+", text)}


def _meter(series: Series, alone: bool) -> Meter:
    above, _, point = series.point_link.rpartition("/")
    if _NUMBERED_METER.fullmatch(point):
        return Meter(point, takes_file_name=alone)
    owner = above.removesuffix("UsagePoint").rstrip("/").rpartition("/")[2]
    return Meter(point, owner, series.point.title if series.point else "", False, alone)


def _stream(series: Series, facts: codes.Facts, meter: Meter, notes: Notes) -> Stream:
    rows = [row for block in series.blocks for row in _rows(block, facts)]
    start_s, length_s, values, estimated, updated_s = np.array(rows, float).T
    if not (
        (start_s >= 0) & (start_s < LATEST_START_S) & (length_s >= 0) & (length_s < LATEST_START_S)
    ).all():
        raise ValueError("a reading has no start and duration in seconds")
    values = values * 10.0 ** facts.get("powerOfTenMultiplier", 0)
    if np.isinf(values).any():
        raise ValueError("a reading has no finite value")
    notes.count("readings marked as estimates or substitutes", estimated.sum())
    unit = codes.UNITS[facts["uom"]]
    cumulative = unit == "wh" and facts.get("accumulationBehaviour") in codes.REGISTERS
    if cumulative and facts.get("flowDirection") == codes.NET_FLOW:
        at = np.lexsort((updated_s, start_s))
        at = at[~np.isnan(values[at])]
        at = at[np.diff(start_s[at], append=np.inf) > 0]
        steps, level = np.diff(values[at]), np.abs(values[at])
        if (steps < 0).any() and np.median(level) > LEAST_LEVEL * np.median(np.abs(steps)):
            values = np.where(np.abs(steps) > level.max() / 2, np.nan, steps)  # it rolled over
            start_s, length_s = start_s[at[:-1]], np.diff(start_s[at])
            estimated, updated_s, cumulative = estimated[at[1:]], updated_s[at[1:]], False
    if cumulative and (np.diff(values[start_s.argsort()]) < 0).sum() > max(2, len(values) / 5):
        notes.count("channels marked as registers that often fall, read as intervals")
        cumulative = False
    offset_s = codes.offsets_s(series.clock.fields if series.clock else {}, start_s)
    times = times_at(start_s + offset_s, offset_s)
    timed = not cumulative and length_s.all()
    steps_s = length_s if timed or len(values) < 2 else np.diff(np.sort(start_s))
    usual_s = int(np.sort(steps_s)[len(steps_s) // 2])
    return Stream(
        meter,
        codes.measure(facts, usual_s, cumulative),
        replace(times, length_s=length_s) if timed else times,
        values,
        unit,
        usual_s if timed else None,
        updated_s - estimated / 2,  # of two values with one date, the actual one is the revision
        len(notes.roles),
    )


def _rows(block: Resource, facts: codes.Facts) -> Iterator[tuple[float, ...]]:
    """A reading with no timePeriod follows on from the one before, or starts its block."""
    readings = block.element.findall("IntervalReading")
    next_s = _number(block.element.find("interval"), "start", np.nan)
    usual_s = facts.get("intervalLength") or _number(
        block.element.find("interval"), "duration", 0
    ) / len(readings)
    for reading in readings:
        period = reading.find("timePeriod")
        start_s, length_s = _number(period, "start", next_s), _number(period, "duration", usual_s)
        qualities = {int(_number(q, "quality", 0)) for q in reading.findall("ReadingQuality")}
        qualities = qualities or {facts.get("defaultQuality", 0)}
        value = np.nan if qualities & codes.NOT_MEASURED else _number(reading, "value", np.nan)
        yield start_s, length_s, value, bool(qualities & codes.ESTIMATED), block.updated_s
        next_s = start_s + length_s


def _number(parent: Element | None, name: str, default: float) -> float:
    text = None if parent is None else parent.findtext(name)
    return float(text) if text and not text.isspace() else default
