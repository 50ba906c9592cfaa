"""Green Button XML (ESPI): an Atom feed whose links tie blocks of readings to their meaning."""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element

import numpy as np
from defusedxml import DefusedXmlException, ElementTree

from lse_node.meters.channel import Channel
from lse_node.meters.clock import times_at
from lse_node.meters.source import Notes
from protocol.errors import InputError

MOST_BYTES = 2**29
UNITS = {"72": "wh", "38": "w"}
REVERSE_FLOW = "19"
REGISTERS = ("1", "3", "9")
"""The kinds of accumulation whose values are running totals."""


def channels(data: bytes, notes: Notes) -> list[Channel]:
    if len(data) > MOST_BYTES:
        raise InputError(
            f"XML above the limit of {MOST_BYTES >> 20} MiB. Download a shorter period."
        )
    try:
        return list(_channels(ElementTree.fromstring(data.decode().strip()), notes))
    except DefusedXmlException:
        raise InputError(
            "the XML declares entities, which Green Button never does. Download it again."
        ) from None
    except (ElementTree.ParseError, ValueError, OverflowError) as error:
        raise InputError(f"not valid Green Button XML ({error}). Download it again.") from None


def _links(entry: Element, relation: str) -> list[str]:
    return [
        link.get("href", "") for link in entry.findall("{*}link") if link.get("rel") == relation
    ]


def _channels(feed: Element, notes: Notes) -> Iterator[Channel]:
    entries = feed.findall(".//{*}entry")
    kinds = {
        "".join(_links(e, "self")): kind
        for e in entries
        if (kind := e.find(".//{*}ReadingType")) is not None
    }
    kind_of = {
        "".join(_links(entry, "self")): kinds[link]
        for entry in entries
        if entry.find(".//{*}MeterReading") is not None
        for link in _links(entry, "related")
        if link in kinds
    }
    blocks: dict[str, list[Element]] = {}
    for entry in entries:
        if readings := entry.findall(".//{*}IntervalReading"):
            link = next(iter(_links(entry, "self") + _links(entry, "up")), "")
            blocks.setdefault(link.partition("/IntervalBlock")[0], []).extend(readings)
    points = {link: re.sub(r".*UsagePoint/([^/]+).*|.*", r"\1", link, count=1) for link in blocks}
    offset_s = float(feed.findtext(".//{*}tzOffset") or 0)
    for link, readings in blocks.items():
        kind = kind_of.get(link, next(iter(kinds.values())) if len(kinds) == 1 else None)
        if kind is None:
            raise ValueError("readings are not linked to a ReadingType")
        facts = {child.tag.rpartition("}")[2]: (child.text or "").strip() for child in kind}
        if facts.get("uom") not in UNITS:
            notes.add(
                "# readings are not of electric power or energy and were left out.", len(readings)
            )
            continue
        fields = ("{*}timePeriod/{*}start", "{*}timePeriod/{*}duration", "{*}value")
        start_s, length_s, values = np.array(
            [[r.findtext(f) or "nan" for f in fields] for r in readings], float
        ).T
        if not np.isfinite(start_s).all() or np.isinf(values).any():
            raise ValueError("a reading has no start, or no finite value")
        yield Channel(
            ids=(points[link] if len(set(points.values())) > 1 else "",),
            times=times_at(start_s + offset_s, offset_s),
            values=values[:, None] * 10.0 ** int(facts.get("powerOfTenMultiplier") or 0),
            unit=UNITS[facts["uom"]],
            sign=-1 if facts.get("flowDirection") == REVERSE_FLOW else 1,
            slot_s=int(length_s[0]) if np.ptp(length_s) == 0 and length_s[0] > 0 else None,
            cumulative=facts.get("accumulationBehaviour") in REGISTERS and facts["uom"] == "72",
        )
