"""What the words in headers mean. This is all the vocabulary that the reader has."""

import re
from unicodedata import normalize

from lse_node.meters.source import UNITS

MISSING = ("", "null", "none", "nan", "na", "n/a", "#n/a", "?", "-", "--", "–", "—")


def _any_of(words: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![^\W_])(?:{'|'.join(words.split())})(?![^\W_])")


def plain(name: str) -> str:
    """Lower case, with words apart: MeterID and meter_id both become "meter id"."""
    return " ".join(re.sub(r"(?<=[a-z]{2})(?=[A-Z])|_", " ", name).lower().split())


TIME = _any_of(r"\w*time\w* date\w* datum day epoch unix ts start from end zeit\w* horodate fecha")
END = _any_of("end ending until to till bis tot fin ende")
UTC = _any_of("utc gmt")
PERIOD = re.compile(r"(settlement |trading )?(period|interval|slot)( number| no)?")
HOUR = re.compile(r"(hour|hr|he)( ending| end| beginning)?")
ID = re.compile(
    r"\w*id|(customer|client|consumer|meter|metering point|account|site|house|household|home|user|"
    r"device|building|premise|service|serial|nmi|mpan|mprn|ean|prm|pod|cups|name|zähler)"
    r"([ -]?(id|number|no\.?|code|name|key|ref|serial number))?"
)
IMPORT = _any_of(
    r"import\w* consum\w* usage offtake delivered afname bezug verbrauch consommation soutirage "
    r"gc cl 1\.8\.\d"
)
EXPORT = _any_of(
    r"export\w* generat\w* production inject\w* received returned feed.?in teruglevering "
    r"einspeisung gg 2\.8\.\d"
)
NET = _any_of("net netto")
ASIDE = _any_of(
    r"rate tariff duration length minutes postcode zip capacity quality flag status notes? "
    r"temp temperature humidity unnamed year month day weekday hour"
)
"""Numbers that are no load, unless their name also has a unit of power or energy."""
MONEY = _any_of("costs? prices? charges?")
RIVAL = _any_of(
    r"volt\w* current amps? intensity reactive apparent k?varh? k?vah? frequency factor"
)
"""Electrical quantities beside which the load has to be named."""
REACTIVE = _any_of(r"reactive k?varh?")
FILLER = _any_of(
    r"value\w? valeur wert reading\w? load power energy demand volume quantity amount active real "
    r"electric\w* grid total meter interval mean average avg net in per half hour hh "
    r"t[12] day night"
)
FORECAST = _any_of(r"forecast\w* predict\w* day.ahead prognose")

_UNIT = re.compile(
    r"[(\[]\s*(?:in )?([kmg]?wh?)\s*(?:/\w+)?[)\]]|(?:^|[\s_,;-])([kmg]wh?|wh)\s*(?:$|/\w*|(?=\())|"
    r"^(w)$|(?<=power|.load|value)[\s_](w)$",
    re.I,
)


def split_unit(name: str) -> tuple[str, str | None]:
    """Take the unit out of a column's name."""
    spaced = re.sub(r"\b([km]) ?(w) ?(h?)\b", r"\1\2\3", normalize("NFKC", name), flags=re.I)
    found = _UNIT.search(spaced)
    if not found:
        return name, None
    rest = spaced[: found.start()] + spaced[found.end() :]
    return rest.strip(" _"), next(filter(None, found.groups())).lower()


def as_unit(text: str) -> str | None:
    """The unit that a cell consists of, if it does."""
    unit = text.strip(" ()[]").lower().replace(" ", "")
    return unit if unit in UNITS else None


def direction(text: str) -> int:
    """1 for energy taken from the grid, -1 for energy given to it, and otherwise 0."""
    text = plain(text)
    return -1 if EXPORT.search(text) else 1 if IMPORT.search(text) else 0


def subject(name: str) -> str:
    """Whom a column is about: what is left of its name without the words for what it measures."""
    text = plain(split_unit(name)[0])
    for pattern in (IMPORT, EXPORT, FILLER):
        text = pattern.sub(" ", text)
    return " ".join(re.findall(r"\w+", text))
