"""The names of the months. Another language is another line."""

import unicodedata

_LANGUAGES = (
    "january february march april may june july august september october november december",
    "januar februar marz april mai juni juli august september oktober november dezember",
    "janner feber maerz april mai juni juli august september oktober november dezember",
    "januari februari maart april mei juni juli augustus september oktober november december",
    "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro",
    "januari februari mars april maj juni juli augusti september oktober november december",
    "januar februar marts april maj juni juli august september oktober november december",
    "januar februar mars april mai juni juli august september oktober november desember",
    "tammikuuta helmikuuta maaliskuuta huhtikuuta toukokuuta kesakuuta heinakuuta elokuuta "
    "syyskuuta lokakuuta marraskuuta joulukuuta",
)
_NAMES = {(name, n) for line in _LANGUAGES for n, name in enumerate(line.split(), start=1)}
_SHORT = {"mar": 3, "mrz": 3, "mrt": 3, "setiembre": 9}


def month_number(word: str) -> int | None:
    """Read a month's name in lower case, or three or more letters that begin only that month."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", word) if not unicodedata.combining(c))
    if plain in _SHORT:
        return _SHORT[plain]
    months = {n for name, n in _NAMES if name.startswith(plain)}
    return months.pop() if len(months) == 1 and len(plain) >= 3 else None
