"""What a column's name, or a cell that labels a row, says about the readings."""

import re
from dataclasses import dataclass
from functools import cache, lru_cache
from unicodedata import normalize

from lse_node.meters.language.vocabulary import CODES, UNIT_NAMES, WORDS
from lse_node.meters.series.source import UNITS

NO_LOAD = {
    "electrical": "another electrical quantity",
    "commodity": "not electricity",
    "money": "an amount of money",
    "weather": "a measure of the weather",
    "aside": "no measure of power or energy",
}
"""The meanings that rule a reading out, each with how to say so."""
_QUANTITY = ("import", "export", "generation", "net", "total", "phase", "tariff", "register")
_IMPERSONAL = (*_QUANTITY, "extreme", "measure")
_MEANINGS = (*_QUANTITY, "extreme", "circuit", "forecast", "energy", *NO_LOAD)


@cache
def pattern(*meanings: str) -> re.Pattern[str]:
    """Any whole word that has one of these meanings."""
    entries = "|".join(entry for meaning in meanings for entry in WORDS[meaning].split())
    return re.compile(rf"(?<![^\W_])(?:{entries})(?![^\W_])")


TIME, END = pattern("time"), pattern("end")


def unaccented(text: str) -> str:
    if text.isascii():
        return text
    return "".join(normalize("NFKD", c)[0] if c < "\u0250" else c for c in text)


def plain(name: str) -> str:
    """Lower case, with words apart: MeterID and meter_id both become "meter id"."""
    return " ".join(re.sub(r"(?<=[a-z]{2})(?=[A-Z])|_", " ", unaccented(name)).lower().split())


def says(text: str, *meanings: str) -> bool:
    return bool(pattern(*meanings).search(plain(text)))


def is_only(text: str, *meanings: str) -> bool:
    """Whether the text has words of these meanings, and no others."""
    rest = pattern(*meanings).sub("", plain(text))
    return rest != plain(text) and not re.search(r"[^\W_]", rest)


def names_an_id(name: str) -> bool:
    text = plain(name)
    if re.fullmatch(r"(\w+[ -])*\w*id", text):
        return not re.search(r"(gr|val|pa|hybr|t)id$", text)
    return says(name, "id") and is_only(name, "id", "number")


def beside_real_power(names: list[str]) -> set[str]:
    """Names that have Q where another has P, as "a_qload" has, and with them S, U, V and I."""
    if 6 * sum("q" in name.lower() for name in names) < len(names):
        return set()
    known = {plain(name): name for name in names}
    twins = {
        name: symbol[0]
        for text, name in known.items()
        for symbol in re.finditer(r"\b(q|[suvi](?![a-z]))", text)
        if f"{text[: symbol.start()]}p{text[symbol.end() :]}" in known
    }
    return set(twins) if "q" in twins.values() and 3 * len(twins) >= len(names) else set()


@dataclass(frozen=True)
class Keywords:
    """What the words of a column's name or a row's label say is measured, and in what unit."""

    meanings: frozenset[str]
    subject: str
    """Whom it is about: what is left without the words for what is measured."""
    unit: str | None

    @property
    def sign(self) -> int:
        """1 for energy taken from the grid, -1 for energy made or given to it, and otherwise 0."""
        return -1 if self.has("export", "generation") else int(self.has("import"))

    @property
    def no_load(self) -> str | None:
        """Why this is no load, if the words say so."""
        ruled_out = self.meanings - ({"aside"} if self.unit or self.sign else set())
        return next((why for meaning, why in NO_LOAD.items() if meaning in ruled_out), None)

    def has(self, *meanings: str) -> bool:
        return not self.meanings.isdisjoint(meanings)


@lru_cache(maxsize=2**12)
def keywords(name: str) -> Keywords:
    rest, unit = split_unit(name)
    text = plain(re.sub(r"\(([ABC])\)", r" phase \1", rest) if unit else rest)
    text = re.sub(r"(?<!\w)(a\+|\+a)(?!\w)", "import", text)
    text = re.sub(r"(?<!\w)(a-|(?<!\S)-a)(?!\w)", "export", text)
    text = re.sub(r"(?<!\w)[qr][-+](?!\w)", "reactive", text)
    text = re.sub(r"\b\d-\d+:(?=\d)", "", text)  # an OBIS code's medium and channel
    found = set()
    if pattern(*_MEANINGS).search(text):
        found = {meaning for meaning in _MEANINGS if pattern(meaning).search(text)}
    if re.search(r"[$€£¥]|/\s?[km]wh", name, re.I):
        found.add("money")
    if "/" in name and says(name, "weather"):  # the W of W/m2 was taken for a unit
        found.add("weather")
    if re.search(r"[°%]", name):
        found.add("aside")
    if re.search(r"[(\[](m?A|k?V)[)\]]", name) and not unit:
        found.add("electrical")
    if found & {"tariff"}:  # its number, and any explanation in brackets, names nobody
        text = re.sub(r"\(.*?\)|(?<!\S)\d(?!\S)", " ", text)
    subject = " ".join(re.findall(r"\w+", pattern(*_IMPERSONAL).sub(" ", text)))
    return Keywords(frozenset(found), subject, unit)


def code(cell: str) -> Keywords | None:
    """Read a channel's code, such as E1 or A+."""
    meanings = CODES.get(cell.lower())
    return Keywords(frozenset(meanings.split()), "", None) if meanings else None


_UNIT = re.compile(
    r"[(\[]\s*(?:in )?([kmg]?wh?)\s*(?:/\w+)?[)\]]|(?:^|[\s_,;-])([kmg]wh?|wh)\s*(?:$|/\w*|(?=\())|"
    r"^(w)$|(?<=power|.load|value)[\s_](w)$",
    re.I,
)
_UNIT_ANYWHERE = re.compile(
    r"(?i:(?<![a-z/])([kmg]wh|kw|wh)(?![a-z]))|(?<=[a-z]{3})(K[Ww]h?|Wh)(?![a-z])|"
    r"(?<![^\W_])(MW|(?<=in )W)(?![^\W_])"
)
_MULTIPLE = re.compile(
    r"(?:[(\[]|\bin |^)\s*[x×*]?\s*(0[.,]0*1|1[ ,]?0[0,]*|10\^-?\d)\s*([kmg]?wh?)(?:\s*[)\]]|$)",
    re.I,
)
_UNIT_NAMES = [
    (re.compile(rf"(?<![^\W_])(?:{name})(?![^\W_])", re.I), unit)
    for name, unit in UNIT_NAMES.items()
]
FACTOR = re.compile(r"wh?\s*[x×*/]\s*10+\b(?! ?min)|[x×*]\s*10+\s*[)\]]|[万千]\s*kw", re.I)
"""A factor beside a unit, which may or may not have been applied to the readings."""


def _abbreviated(name: str) -> str:
    text = re.sub(r"\b([km]) ?(w) ?(h?)\b", r"\1\2\3", normalize("NFKC", name), flags=re.I)
    for spelled, unit in _UNIT_NAMES:
        text = spelled.sub(f"({unit})", text)
    return text


def split_unit(name: str) -> tuple[str, str | None]:
    """Take the unit out of a name. A multiple keeps its factor, as in "0.1 kwh"."""
    if not re.search("[wWтש]", name):
        return name, None
    text = _abbreviated(name)
    if found := _MULTIPLE.search(text):
        digits = found[1].replace("10^", "1e")
        factor = float(digits.replace(",", ".") if digits[0] == "0" else re.sub("[ ,]", "", digits))
        unit = f"{factor:g} {found[2].lower()}"
    elif found := _UNIT.search(text) or _UNIT_ANYWHERE.search(text):
        unit = next(filter(None, found.groups())).lower()
    else:
        return name, None
    return (text[: found.start()] + text[found.end() :]).strip(" _"), unit


def as_unit(text: str) -> str | None:
    """The unit that a cell consists of, if it does."""
    if (unit := text.strip(" ()[]").lower().replace(" ", "")) in UNITS:
        return unit
    rest, spelled = split_unit(text)
    return None if rest.strip(" ()[]") else spelled
