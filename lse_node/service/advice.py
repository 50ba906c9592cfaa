"""Words a remedy for whoever reads it.

The readers advise in options, as in `--unit kWh`. Here those become the options of the renewable
file, or the keys of a case file, which are also the arguments of `make_case`.
"""

import json
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from lse_node.history import History
from lse_node.history.forecast import METHODS
from lse_node.history.silent_meters import DEAD, STOPPED
from lse_node.meters.series.source import CHOICES
from protocol.errors import InputError

Wording = Callable[[str], str]

_OF_A_FILE = "column|role|sheet|unit|cumulative|timezone|label|dates|decimal|encoding|each-file"
_OF_A_CASE = {"accept-load": "accept_loads", "leave-out": "leave_out", "forecast": "forecast"}
_KEYS = {**_OF_A_CASE, "role": "roles", "each-file": "each_file"}
_WORDS = (*(word for words in CHOICES.values() for word in words), *METHODS, DEAD, STOPPED, "loads")
_VALUE = "|".join(
    [
        r"'.*?'(?!\w)",
        r'".*?"',
        r"[A-Z]+=[a-z]+",
        rf"(?:NAME|NUMBER|\d+|cp\d+|{'|'.join(_WORDS)})(?![\w-])",
    ]
)
_FILE_OPTION = re.compile(rf"(?<= )--(no-)?({_OF_A_FILE})(?![\w-])")
_OPTION = re.compile(
    rf"(?<= )--(?P<no>no-)?(?P<plant>renewable-)?"
    rf"(?P<name>{_OF_A_FILE}|shift|{'|'.join(_OF_A_CASE)})"
    rf"(?![\w-])(?: (?P<value>{_VALUE}))?"
)


def for_the_plant(text: str) -> str:
    return _FILE_OPTION.sub(r"--\1renewable-\2", text)


def in_keys(text: str, source: str = "loads") -> str:
    """`source` is the key of [history] whose file the options are about."""
    of_files = [found for found in _OPTION.finditer(text) if found["name"] not in _OF_A_CASE]
    text = _OPTION.sub(_key, text).replace(" } roles = { ", ", ")
    if not of_files:
        return text
    source = "renewable" if of_files[0]["plant"] else source
    key = _KEYS.get(name := of_files[0]["name"], name)
    return f"{text} In a case file, write {source} = {{ path = ..., {key} = ... }}."


def _key(option: re.Match[str]) -> str:
    name, value = option["name"], option["value"]
    key = _KEYS.get(name, name)
    if name == "cumulative":
        return f"{key} = {'false' if option['no'] else 'true'}"
    if not value:
        opens = option.string.endswith(". ", 0, option.start())
        return f"{'The' if opens else 'the'} key {key}"
    bare = value[1:-1] if value[0] in "'\"" else value
    if name in ("accept-load", "leave-out"):
        return f"{key} = [{_quoted(value) if bare == value else value}]"
    if name == "role":
        column, _, role = bare.rpartition("=")
        return f"{key} = {{ {_quoted(column)} = {_quoted(role)} }}"
    return f"{key} = {value if value.isdigit() or value == 'NUMBER' else _quoted(bare)}"


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def warning_in_keys(history: History) -> History:
    return replace(history, warnings=tuple(map(in_keys, history.warnings)))


@contextmanager
def advising(wording: Wording) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(wording(str(error))) from None
