"""Decides how the quantities of one meter add up to its load, be they columns or kinds of row."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import TypeVar

from lse_node.meters.language.words import Terms

K = TypeVar("K", bound=Hashable)

_REPEATS: tuple[tuple[Callable[[Terms], bool], str], ...] = (
    (lambda terms: terms.has("register"), "a register, whose energy is also given slot by slot"),
    (lambda terms: terms.has("extreme"), "a maximum or minimum, beside the mean"),
)


class UnclearError(Exception):
    """The words do not say how these quantities make one load."""


def with_role(terms: Terms, role: str | None) -> Terms:
    """Let a role that the user gave overrule the words."""
    if role in ("import", "export"):
        return replace(terms, meanings=frozenset({role, "tariff"}), subject="")
    if role == "register":
        return replace(terms, meanings=terms.meanings | {role})
    return terms


def repeated(quantities: Mapping[K, Terms]) -> dict[K, str]:
    """Return those that only repeat what the others hold, each with the reason.

    The rest add up to the load, each with its sign.
    """
    rest, dropped = dict(quantities), dict[K, str]()

    def drop(keys: list[K], reason: str) -> None:
        if len(keys) < len(rest):
            for key in keys:
                dropped[key] = reason
                del rest[key]

    for applies, reason in _REPEATS:
        drop([key for key, terms in rest.items() if applies(terms)], reason)
    drop(*_beside_net(rest))
    for exports in (False, True):
        side = {key: terms for key, terms in rest.items() if (terms.sign < 0) == exports}
        if any(map(_is_energy, side.values())):
            power = [key for key, terms in side.items() if terms.unit and not _is_energy(terms)]
            drop(power, "power, where the energy is given too")
        side = {key: terms for key, terms in side.items() if key in rest}
        if totals := [key for key, terms in side.items() if _is_total(terms)]:
            drop([key for key in side if key not in totals and _is_part(side[key])], "in the total")
        _check_parts([terms for key, terms in side.items() if key in rest])
    if len(rest) > 1 and any(terms.has("circuit", "forecast") for terms in rest.values()):
        raise UnclearError
    return dropped


def _beside_net(quantities: dict[K, Terms]) -> tuple[list[K], str]:
    """A net value may have either sign, so an import and an export are trusted before it."""
    net = [key for key, terms in quantities.items() if terms.has("net") and terms.sign >= 0]
    others = {key: terms for key, terms in quantities.items() if key not in net}
    signs = {terms.sign for terms in others.values()}
    if len(net) != 1 or 0 in signs:
        return [], ""
    if signs == {1, -1} and not _has_generation_and_export(list(others.values())):
        return net, "the net of the import and the export, which are read themselves"
    return list(others), "already part of the net load"


def _is_energy(terms: Terms) -> bool:
    return (terms.unit or "").endswith("h")


def _is_part(terms: Terms) -> bool:
    return terms.has("phase", "tariff")


def _is_total(terms: Terms) -> bool:
    return terms.has("total") and not _is_part(terms)


def _has_generation_and_export(quantities: list[Terms]) -> bool:
    return len({terms.has("export") for terms in quantities if terms.sign < 0}) > 1


def _check_parts(side: list[Terms]) -> None:
    """Several quantities in one direction are added only if they are phases, or tariff periods."""
    alike = any(all(terms.has(part) for terms in side) for part in ("phase", "tariff"))
    if len(side) > 1 and (not alike or _has_generation_and_export(side)):
        raise UnclearError
