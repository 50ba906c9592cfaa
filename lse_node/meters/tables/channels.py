"""Makes a channel of each bundle of columns for each group of rows, with its unit and its sign."""

from collections.abc import Iterator

import numpy as np

from lse_node.meters.language import words
from lse_node.meters.language.words import Keywords
from lse_node.meters.series.channel import Channel, Times
from lse_node.meters.series.source import Notes, Options
from lse_node.meters.tables import units
from lse_node.meters.tables.keys import FEW
from lse_node.meters.tables.loads import Bundle
from lse_node.meters.tables.periods import unrolled
from lse_node.meters.tables.roles import Roles
from protocol.advice import Option
from protocol.terms import Array

Groups = list[tuple[str, Keywords, np.ndarray]]
"""Each customer and kind of reading, with its rows."""


class ChannelMaker:
    """Makes a table's channels, and decides the unit and the sign of each."""

    def __init__(
        self,
        roles: Roles,
        groups: Groups,
        times: Times,
        day_slots: Times | None,
        options: Options,
        notes: Notes,
    ) -> None:
        """`day_slots` are the times of the columns, if each row is a day."""
        self._roles, self._groups, self._options, self._notes = roles, groups, options, notes
        self._times, self._day_slots = times, day_slots
        self._kinds = {kind for _, kind, _ in groups}
        self._several_kinds_each = len(groups) > len({customer for customer, _, _ in groups})
        self._rows_go_both_ways = len({kind.sign < 0 for kind in self._kinds}) > 1
        self._title_unit = units.in_titles(roles.table)
        self._title_says_export = _says_export(roles.table.titles)

    def record(self, bundles: list[Bundle]) -> None:
        """Note each column's role, with the unit and the end of the slot that are used."""
        used: dict[int, str] = {}
        for bundle in bundles:
            default = "kWh" if self._options.cumulative or self._is_register(bundle) else "kW"
            found = {self._options.unit or self._unit(bundle, k) or default for k in self._kinds}
            used |= dict.fromkeys(bundle.columns, ", ".join(sorted(found)))
        ends = (self._day_slots or self._times).ends
        self._roles.record(self._notes, used, self._options.label or ("end" if ends else "start"))

    def channels(self, bundle: Bundle, values: Array) -> Iterator[Channel]:
        if not self._options.unit:
            stated = any(self._unit(bundle, kind) for kind in self._kinds)
            step_s = (self._day_slots or self._times).step_s
            units.check_stated(self._roles, bundle.columns, stated, step_s, bool(self._day_slots))
        signs = {kind: self._sign(bundle, kind) for kind in self._kinds}
        self._warn_of_generation(bundle, signs)
        cumulative = self._is_register(bundle) or None
        for customer, kind, rows in self._groups:
            picked = slice(None) if len(rows) == len(values) else rows
            times, readings = self._times[picked], values[picked]
            if self._day_slots:
                times, readings = unrolled(times, self._day_slots), readings.reshape(-1, 1)
            if signs[kind] < 0 and (readings < 0).any() and not (readings > 0).any():
                self._notes.add("exports are written as negative numbers, and were read so.")
                readings = -readings
            ids, unit = (customer,) if customer else bundle.ids, self._unit(bundle, kind)
            if customer and bundle.forecast:
                ids = (f"{customer} forecast",)
            yield Channel(ids, times, readings, unit, signs[kind], cumulative=cumulative)

    def _unit(self, bundle: Bundle, kind: Keywords) -> str | None:
        """A row's unit comes first, unless the row has several quantities with their own."""
        if bundle.added and bundle.keywords.unit:
            return bundle.keywords.unit
        return kind.unit or bundle.keywords.unit or self._title_unit

    def _is_register(self, bundle: Bundle) -> bool:
        """A lone series that merely rises, under no such name, is judged on the grid."""
        column, roles = bundle.columns[0], self._roles
        named = words.keywords(roles.table.names[column]).has("register")
        told = named or bundle.added or roles.given.get(column) == "register"
        return told and bundle.keywords.has("register")

    def _sign(self, bundle: Bundle, kind: Keywords) -> int:
        """1 to be added to the meter's other channels, -1 to be subtracted, 0 to stand alone."""
        if len(bundle.ids) > 1:
            return 0
        keywords = kind if kind.sign and bundle.keywords.sign >= 0 else bundle.keywords
        if keywords.has("export"):
            return -1
        netted = bundle.added or self._rows_go_both_ways
        if keywords.has("generation") and netted:  # on its own it is a plant's output
            return -1
        if self._title_says_export and not keywords.sign and not netted:
            return -1
        return int(bundle.added or self._several_kinds_each)

    def _warn_of_generation(self, bundle: Bundle, signs: dict[Keywords, int]) -> None:
        named = [words.keywords(self._roles.table.names[c]) for c in bundle.columns[:FEW]]
        given = self._roles.given.get(bundle.columns[0]) == "import"
        for kind, sign in signs.items():
            generates = any(keywords.has("generation") for keywords in (kind, *named))
            if generates and sign >= 0 and not (self._options.plant or given):
                self._notes.add(
                    "it holds generation alone, which was kept positive. If it is a customer's "
                    "export, add ",
                    Option("roles", [{"COLUMN": "export"}]),
                    ".",
                )


def _says_export(titles: list[str]) -> bool:
    text = " ".join(map(words.plain, titles))
    for about_the_file in ("export", "received", "returned"):
        text = text.replace(about_the_file, "")
    return words.says(text, "export") and not words.says(text, "import")
