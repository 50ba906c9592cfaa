"""Checks one table of a case file against the keys and types that it may have."""

from collections.abc import Mapping
from typing import Any

from protocol.errors import InputError, suggestion

Kinds = Mapping[str, tuple[type, ...]]

NUMBER, TEXT, FLAG, TABLE = (float, int), (str,), (bool,), (dict,)
FILES = (str, list, dict)

_WANTED = {float: "a number", str: "text in quotes", bool: "true or false", dict: "a table"}


def checked(table: dict[str, Any], kinds: Kinds, where: str) -> dict[str, Any]:
    for key, value in table.items():
        if key not in kinds:
            raise InputError(f"unknown key {key!r} {where}. {suggestion(key, kinds)}")
        if type(value) not in kinds[key]:
            raise InputError(f"{key} {where} is {value!r}; give {_WANTED[kinds[key][0]]}.")
    return table
