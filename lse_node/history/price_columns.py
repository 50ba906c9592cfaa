"""The columns that hold prices, in a price file or a feed: their names and their units."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from protocol.advice import Option
from protocol.errors import InputError, OpenQuestionError

DAY_AHEAD = "day_ahead"
SETTLED = ("imbalance", "short", "long")
ESTIMATED = ("estimate", "estimate_short", "estimate_long")
"""Each is the name of a single price, and then those of a dual price's two sides."""
COLUMNS = (DAY_AHEAD, *SETTLED, *ESTIMATED)

_SIGNS = {"EUR": "€", "EURO": "€", "EUROS": "€", "GBP": "£", "USD": "$"}
_CODES = (
    *_SIGNS,
    *("CHF", "DKK", "NOK", "SEK", "ISK", "PLN", "CZK", "HUF", "RON", "BGN", "TRY", "UAH", "RSD"),
    *("AUD", "CAD", "NZD", "SGD", "JPY", "KRW", "CNY", "INR", "BRL", "MXN", "CLP", "ZAR"),
)
_HUNDREDTHS: dict[str, str | None] = {
    **dict.fromkeys(("c", "ct", "cts", "cent", "cents", "¢", "snt", "öre", "øre", "ore")),
    **dict.fromkeys(("p", "pence"), "£"),
    **dict.fromkeys(("rp", "rappen"), "CHF"),
}
_MONEY = rf"{'|'.join(_CODES)}|[€£¥₹₩$]"
_UNIT = re.compile(
    rf"(?:^|(?<=[\s_(\[,])|(?=[€£¥₹₩$¢]))(?:(?P<money>{_MONEY})[ _-]?)?"
    rf"(?:(?P<part>{'|'.join(_HUNDREDTHS)})\.? ?(?P<after>{_MONEY})?)?"
    r"(?: ?/ ?|[ _]per[ _]|_)(?P<energy>[km])wh(?![a-z])",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class PriceUnit:
    """What a price is written in."""

    per_kwh: float
    """The price, in whole units of its currency per kWh, that a 1 stands for."""
    currency: str | None
    """None for cents of no stated currency."""

    def agrees_with(self, other: "PriceUnit") -> bool:
        currencies = {self.currency, other.currency} - {None}
        return self.per_kwh == other.per_kwh and len(currencies) < 2


def currency_label(text: str) -> str:
    """One spelling for each currency: EUR is €."""
    code = text.strip().upper()
    return _SIGNS.get(code, code)


def split_price_unit(cell: str) -> tuple[str, PriceUnit | None]:
    """Take a unit out of a header. It must name both the money and the energy."""
    found = next((f for f in _UNIT.finditer(cell) if f["money"] or f["part"]), None)
    if not found:
        return cell, None
    money, part = found["money"] or found["after"], (found["part"] or "").lower()
    per_kwh = (0.01 if part else 1) / (1000 if found["energy"] in "mM" else 1)
    unit = PriceUnit(per_kwh, currency_label(money) if money else _HUNDREDTHS[part])
    return cell[: found.start()] + cell[found.end() :], unit


def price_unit(text: str) -> PriceUnit:
    """Read a unit that was given as an option."""
    rest, unit = split_price_unit(text.strip())
    if unit is None or rest:
        raise InputError(
            f"{text!r} is no unit of price. Give the money and the energy, as in EUR/MWh, "
            "GBP/kWh or ct/kWh."
        )
    return unit


def column_key(cell: str) -> str:
    """A header in one spelling: `Day-ahead price (EUR/MWh)` is `day_ahead`.

    `Imbalance (MWh)` is a volume, so it keeps its unit.
    """
    name = re.sub(r"(?i)[(\[](?![kmg]?wh?[)\]])[^()[\]]*[)\]]\s*$", "", split_price_unit(cell)[0])
    found = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).lower())
    return "_".join(word for word in found if word not in ("price", "prices"))


def sides(names: tuple[str, str, str], present: Collection[str]) -> tuple[str, str] | None:
    """The columns for being short and for being long, of `SETTLED` or `ESTIMATED`."""
    single, short, long = names
    found = [name for name in names if name in present]
    if found == [single]:
        return single, single
    if found == [short, long]:
        return short, long
    if found:
        raise InputError(
            f"it has {' and '.join(found)}. Give {single} for a single price, or {short} and "
            f"{long} for a dual one."
        )
    return None


def units_of(headers: list[str], given: PriceUnit | None, option: Option) -> list[PriceUnit]:
    """Each column's own unit, or else the `given` one. None is ever guessed."""
    own = [split_price_unit(header)[1] for header in headers]
    units = []
    for header, unit in zip(headers, own, strict=True):
        if given and unit and all(own) and not unit.agrees_with(given):
            raise InputError(f"{header!r} is in another unit than ", option, " says. Drop that.")
        if not (unit := unit or given):
            raise OpenQuestionError(
                f"{header!r} does not say in what money, and per what energy, its prices are. Add ",
                Option(option.name, ["EUR/MWh", "EUR/kWh", "ct/kWh"], option.file),
                ", with your own currency.",
            )
        units.append(unit)
    return units


def one_currency(currencies: Collection[str | None]) -> str | None:
    known = sorted({each for each in currencies if each})
    if len(known) > 1:
        raise InputError(f"the prices are in {' and '.join(known)}. Convert them to one currency.")
    return known[0] if known else None
