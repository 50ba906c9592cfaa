"""The header of a feed: where in a row the time, the plant and each customer are."""

from collections import Counter

from lse_node.meters.language import words
from protocol.errors import InputError, some
from protocol.files import composed, or_as_utf8

PLANT = "renewable"


class Names:
    """Tells whom a column is about. Letter case matters only between ids that differ by no more."""

    def __init__(self, ids: tuple[str, ...]) -> None:
        self.ids, self.known = ids, {*ids, PLANT}
        spellings = Counter(_folded(name) for name in self.known)
        self._by_lower = {_folded(n): n for n in self.known if spellings[_folded(n)] == 1}

    def read(self, cell: str) -> tuple[str, str]:
        """Return a column's name and its unit."""
        for name, unit in ((cell, None), words.split_unit(cell)):
            if found := name if name in self.known else self._by_lower.get(_folded(name)):
                return found, unit or "kw"
        return cell, "kw"


class Header:
    def __init__(self, cells: list[str], delimiter: str, names: Names) -> None:
        self.cells, self.delimiter = cells, delimiter
        named = [names.read(cell) for cell in cells]
        column, uses = (
            {n: index for index, (n, _) in enumerate(named)},
            Counter(n for n, _ in named),
        )
        self.has_plant = PLANT in column and PLANT not in names.ids
        wanted = [*names.ids, *[PLANT] * self.has_plant]
        if missing := [name for name in wanted if name not in column]:
            raise InputError(
                f"the header has no column for {some(missing)}. Add one for each"
                f"{or_as_utf8(missing)}."
            )
        if twice := [name for name in wanted if uses[name] > 1]:
            raise InputError(f"the column {twice[0]!r} appears twice. Keep one.")
        self.values = [column[name] for name in wanted]
        self.units = [named[index][1] for index in self.values]
        rest = sorted(set(range(len(cells))) - set(self.values))
        if not rest:
            raise InputError("the header has no column for the time. Add one.")
        self.times = [index for index in rest if _names_a_start(cells[index])] or rest[:1]
        self.unused = [cells[index] for index in rest if index not in self.times and cells[index]]
        if self.unused and not self.has_plant:
            raise InputError(
                f"{some(self.unused)} is no customer's id. If it is the plant, call it renewable; "
                "otherwise remove it."
            )


def _folded(name: str) -> str:
    return composed(name).lower()


def _names_a_start(cell: str) -> bool:
    name = words.plain(cell)
    return bool(words.TIME.search(name)) and not words.END.search(name)
