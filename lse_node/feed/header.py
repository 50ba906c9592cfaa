"""The header of a feed: where in a row the time, the plant, each customer and any prices are."""

from collections import Counter
from collections.abc import Collection

from lse_node.history.price_columns import COLUMNS, column_key, split_price_unit
from lse_node.meters.language import words
from protocol.errors import InputError, some
from protocol.files import composed, or_as_utf8

PLANT, MISMATCH = "renewable", "mismatch"


class Names:
    """Tells whom a column is about. Letter case matters only between ids that differ by no more."""

    def __init__(
        self, ids: tuple[str, ...], elements: tuple[str, ...] = (), left_out: tuple[str, ...] = ()
    ) -> None:
        self.ids, self.elements, self.known = ids, elements, {*ids, *elements, PLANT, MISMATCH}
        self.left_out = set(left_out) - self.known
        self.known |= self.left_out
        spellings = Counter(_folded(name) for name in self.known)
        self._by_lower = {_folded(n): n for n in self.known if spellings[_folded(n)] == 1}

    def price(self, cell: str) -> str | None:
        """Which price a column holds, if any. A bare `short` is a customer's, if there is one."""
        if cell in self.known or (
            self.read(cell)[0] in self.known and not split_price_unit(cell)[1]
        ):
            return None
        return key if (key := column_key(cell)) in COLUMNS else None

    def read(self, cell: str) -> tuple[str, str | None]:
        """Return a column's name, and its unit if it states one."""
        for name, unit in ((cell, None), words.split_unit(cell)):
            if found := name if name in self.known else self._by_lower.get(_folded(name)):
                return found, unit
        return cell, None


class Header:
    """Says where in a feed's rows the time and each value are.

    `values` are the columns of the customers in `rows`, of any `total`, and of `elements`.
    """

    def __init__(
        self,
        cells: list[str],
        delimiter: str,
        names: Names,
        optional: Collection[str],
        needs_errors: bool,
    ) -> None:
        self.cells, self.delimiter = cells, delimiter
        prices = {index: name for index, cell in enumerate(cells) if (name := names.price(cell))}
        self.prices = {name: index for index, name in prices.items()}
        named = [("", None) if n in prices else names.read(cell) for n, cell in enumerate(cells)]
        column, uses = (
            {n: index for index, (n, _) in enumerate(named)},
            Counter(n for n, _ in named),
        )
        self.rows = [row for row, name in enumerate(names.ids) if name in column]
        missing = [name for name in names.ids if name not in column and name not in optional]
        totals = (MISMATCH, PLANT) if missing else (PLANT, MISMATCH)
        self.total = next((n for n in totals if n in column and n not in names.ids), "")
        if missing and (needs_errors or self.total != MISMATCH):
            raise InputError(_lacking(missing, self.total, needs_errors))
        self.names = wanted = [*(names.ids[row] for row in self.rows), *filter(None, [self.total])]
        self.elements = [n for n, name in enumerate(names.elements) if name in column]
        wanted = [*wanted, *(names.elements[n] for n in self.elements)]
        twice = [name for name in wanted if uses[name] > 1]
        if twice := twice or [name for n, name in prices.items() if self.prices[name] != n]:
            raise InputError(f"the column {twice[0]!r} appears twice. Keep one.")
        self.values = [column[name] for name in wanted]
        self.units = [named[index][1] or "kw" for index in self.values]
        self.has_bare_mismatch = self.total == MISMATCH and not named[column[MISMATCH]][1]
        passed_over = {index for index, (name, _) in enumerate(named) if name in names.left_out}
        rest = sorted(set(range(len(cells))) - set(self.values) - passed_over - prices.keys())
        if not rest:
            raise InputError("the header has no column for the time. Add one.")
        self.times = [index for index in rest if _names_a_start(cells[index])] or rest[:1]
        self.unused = [cells[index] for index in rest if index not in self.times and cells[index]]
        if self.unused and not self.total:
            raise InputError(
                f"{some(self.unused)} is no customer's id. If it is the plant, call it renewable; "
                "otherwise remove it."
            )


def _lacking(missing: list[str], total: str, needs_errors: bool) -> str:
    remedy = f"Add one for each{or_as_utf8(missing)}"
    if total == MISMATCH:
        remedy += (
            '. The mismatch alone is enough only for contracts with no β: terms = "global" or '
            '"curve"'
        )
    elif not needs_errors:
        remedy += f", or give only time and {MISMATCH}"
    return f"the header has no column for {some(missing)}. {remedy}."


def _folded(name: str) -> str:
    return composed(name).lower()


def _names_a_start(cell: str) -> bool:
    name = words.plain(cell)
    return bool(words.TIME.search(name)) and not words.END.search(name)
