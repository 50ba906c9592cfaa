"""Follows the links of a Green Button feed, from each block of readings to what describes it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from xml.etree.ElementTree import Element

from defusedxml import DefusedXmlException, ElementTree

from protocol.errors import InputError

MOST_BYTES = 2**29
_RESOURCES = ("UsagePoint", "MeterReading", "ReadingType", "LocalTimeParameters", "IntervalBlock")


@dataclass(frozen=True, eq=False)
class Resource:
    """One entry of a Green Button feed, with the links that tie it to the others."""

    element: Element
    link: str
    up: str
    related: list[str]
    title: str
    updated_s: float

    @property
    def fields(self) -> dict[str, str]:
        return {child.tag: (child.text or "").strip() for child in self.element}


@dataclass(frozen=True, eq=False)
class Series:
    """The blocks of one MeterReading."""

    point_link: str
    point: Resource | None
    reading_type: Resource | None
    """None in a file that has no ReadingType at all."""
    clock: Resource | None
    blocks: list[Resource] = field(default_factory=list)


def parse(data: bytes) -> Element:
    """Return the root with namespaces taken off, since utilities differ in them."""
    if len(data) > MOST_BYTES:
        raise InputError(
            f"XML above the limit of {MOST_BYTES >> 20} MiB. Download a shorter period."
        )
    try:
        root: Element = ElementTree.fromstring(data.decode().strip())
    except DefusedXmlException:
        raise InputError(
            "the XML declares entities, which Green Button never does. Download it again."
        ) from None
    except ElementTree.ParseError as error:
        raise InputError(f"not valid XML ({error}). Download it again.") from None
    names: dict[str, str] = {}
    for element in root.iter():
        element.tag = names.get(element.tag) or names.setdefault(
            element.tag, element.tag.rpartition("}")[2]
        )
    if root.tag not in ("feed", "entry") and root.find(".//IntervalReading") is None:
        raise InputError(
            f"it is XML of the kind <{root.tag[:40]}>, and the only XML that is read is Green "
            "Button. Export the readings as CSV or xlsx."
        )
    return root


class _Index:
    """The resources of one kind, by the links that lead to them."""

    def __init__(self, resources: list[Resource]) -> None:
        self.only = resources[0] if len(resources) == 1 else None
        self.by_link = {r.link: r for r in resources if r.link}
        self._by_related: dict[str, list[Resource]] = {}
        for resource in resources:
            for link in dict.fromkeys(resource.related):
                self._by_related.setdefault(link, []).append(resource)

    def named_by(self, other: Resource | None) -> Resource | None:
        links = other.related if other else []
        return next((self.by_link[link] for link in links if link in self.by_link), self.only)

    def parent_of(self, child: Resource, collection: str) -> Resource | None:
        for link in (child.link, child.up):
            if above := self.by_link.get(link.partition(f"/{collection}")[0]):
                return above
            if len(parents := self._by_related.get(link, [])) == 1:
                return parents[0]
        return self.only


def series(root: Element) -> list[Series]:
    resources: dict[str, list[Resource]] = {name: [] for name in _RESOURCES}
    for resource in _resources(root):
        resources[resource.element.tag].append(resource)
    points, readings, types, clocks = (_Index(resources[name]) for name in _RESOURCES[:4])
    any_clock = next(iter(resources["LocalTimeParameters"]), None)
    found: dict[tuple[str, object], Series] = {}
    for block in resources["IntervalBlock"]:
        if block.element.find("IntervalReading") is None:
            continue
        reading = readings.parent_of(block, "IntervalBlock")
        reading_type = types.named_by(reading) or types.named_by(block)
        if reading_type is None and resources["ReadingType"]:
            raise ValueError("readings are not linked to a ReadingType")
        point = points.parent_of(reading or block, "MeterReading")
        links = [r.link or r.up for r in (block, reading) if r]
        paths = [m[0] for link in links if (m := re.match(r".*UsagePoint/[^/]+", link))]
        point_link = paths[0] if paths else point.link if point else ""
        if point and point.link and point.link.split("/")[-1] != point_link.split("/")[-1]:
            point = points.by_link.get(point_link)
        if not point_link and len(resources["UsagePoint"]) > 1:
            raise ValueError("readings are not linked to a UsagePoint")
        key = point_link, reading or reading_type
        if key not in found:
            found[key] = Series(
                point_link, point, reading_type, clocks.named_by(point) or any_clock
            )
        found[key].blocks.append(block)
    return list(found.values())


def _resources(root: Element) -> Iterator[Resource]:
    made_s = _updated_s(root)
    for entry in list(root.iter("entry")) or [root]:
        links: dict[str, list[str]] = {}
        for link in entry.findall("link"):
            links.setdefault(link.get("rel", ""), []).append(
                link.get("href", "").strip().rstrip("/")
            )
        for name in _RESOURCES:
            for element in entry.iter(name):
                yield Resource(
                    element,
                    links.get("self", [""])[0],
                    links.get("up", [""])[0],
                    links.get("related", []),
                    (entry.findtext("title") or "").strip(),
                    _updated_s(entry) or made_s,
                )


def _updated_s(element: Element) -> float:
    try:
        text = element.findtext("updated") or element.findtext("published") or ""
        moment = datetime.fromisoformat(text.strip())
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return 0.0
