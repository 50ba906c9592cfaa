"""Messages that name options, and their wording for the command line, a case file and Python.

A reader cannot know how its user gives options, so it puts an `Option` where one belongs in its
sentence. Whoever called it says which file was read, with `about`, and picks the wording.
"""

import json
import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

Value = str | int | list[str] | dict[str, str]
_FLAGS = {"roles": "role", "accept_loads": "accept-load"}
"""A flag that is repeated has its name in the singular."""


@dataclass(frozen=True)
class InputFile:
    """One of a case's files, as far as it decides how the options for reading it are given."""

    key: str
    """Its key in [history]."""
    flag_prefix: str | None = None
    """What its flags begin with after the dashes. None if it has no flags."""
    by_flags: bool = False
    """Whether flags named it, although the rest of the case may be in a file."""


@dataclass(frozen=True)
class Option:
    """An option that a message advises, under its key in a case file."""

    name: str
    choices: Sequence[Value] = ()
    """The values to choose from, or examples. With none, the option is only named."""
    file: InputFile | None = None
    table: str = ""
    """Where a case file has it, if it is about no one file."""


Parts = Sequence[str | Option]
Wording = Callable[[Parts], str]


def on_command_line(parts: Parts) -> str:
    if any(option.file and option.file.flag_prefix is None for option in _options(parts)):
        return in_case_file(parts)
    return _joined(parts, _as_flag)


def in_case_file(parts: Parts) -> str:
    if any(option.file and option.file.by_flags for option in _options(parts)):
        return _joined(parts, _as_flag)
    text = _joined(parts, lambda option: _as_assignment(option, " = ", as_toml))
    for option in _options(parts):
        if option.file:
            table = f"{{ path = ..., {option.name} = ... }}"
            return f"{text} In a case file, write {option.file.key} = {table}."
        if option.table:
            return f"{text} That key goes under [{option.table}]."
    return text


def in_python(parts: Parts) -> str:
    text = _joined(parts, lambda option: _as_assignment(option, "=", repr))
    for option in _options(parts):
        if option.file:
            return f"{text} Write {option.file.key}=dict(path=..., {option.name}=...)."
    return text


class Advice(str):
    """A message that keeps the options in it as data, so that it can be worded again.

    Formatting it into another string loses them: give it to a new `Advice` as a part.
    """

    parts: Parts

    def __new__(cls, *parts: str | Option, wording: Wording = on_command_line) -> Self:
        flat = [each for p in parts for each in (p.parts if isinstance(p, Advice) else [p])]
        advice = super().__new__(cls, wording(flat))
        advice.parts = flat
        return advice

    @property
    def options(self) -> list[Option]:
        return _options(self.parts)

    def about(self, file: InputFile) -> "Advice":
        """The same message, with its options taken for those of this file."""
        return Advice(*(p if isinstance(p, str) else replace(p, file=file) for p in self.parts))


def overridden_by(name: str, *choices: Value) -> Advice:
    """The end of a note on what a reader assumed."""
    return Advice(Option(name, choices), " overrides that.")


def _options(parts: Parts) -> list[Option]:
    return [part for part in parts if isinstance(part, Option)]


def _joined(parts: Parts, spell: Callable[[Option], str]) -> str:
    return "".join(part if isinstance(part, str) else spell(part) for part in parts)


def _either(choices: Sequence[str]) -> str:
    return " or ".join(filter(None, [", ".join(choices[:-1]), choices[-1]]))


def _as_flag(option: Option) -> str:
    prefix = option.file.flag_prefix if option.file else ""
    name = f"{prefix}{_FLAGS.get(option.name, option.name.replace('_', '-'))}"
    if not option.choices:
        return f"--{name}"
    if isinstance(option.choices[0], bool):
        return _either([f"--{'' if on else 'no-'}{name}" for on in option.choices])

    def arguments(value: Value) -> str:
        if isinstance(value, dict):
            value = [f"{key}={each}" for key, each in value.items()]
        repeated = value if isinstance(value, list) else [str(value)]
        return f" --{name} ".join(map(shlex.quote, repeated))

    return f"--{name} {_either([arguments(value) for value in option.choices])}"


def _as_assignment(option: Option, equals: str, spell: Callable[[Value], str]) -> str:
    if not option.choices:
        return f"`{option.name}`"
    return f"{option.name}{equals}{_either([spell(value) for value in option.choices])}"


def as_toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{as_toml(k)} = {as_toml(v)}' for k, v in value.items())} }}"
    return json.dumps(value, ensure_ascii=False)
