"""Decides how the quantities of one meter add up to its load, be they columns or kinds of row."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import TypeVar

from lse_node.meters.language.words import Keywords

K = TypeVar("K", bound=Hashable)

_REPEATS: tuple[tuple[Callable[[Keywords], bool], str], ...] = (
    (
        lambda keywords: keywords.has("register"),
        "a register, whose energy is also given slot by slot",
    ),
    (lambda keywords: keywords.has("extreme"), "a maximum or minimum, beside the mean"),
)


class UnclearError(Exception):
    """The words do not say how these quantities make one load."""


def with_role(keywords: Keywords, role: str | None) -> Keywords:
    """Let a role that the user gave overrule the words."""
    if role in ("import", "export"):
        return replace(keywords, meanings=frozenset({role, "tariff"}), subject="")
    if role == "register":
        return replace(keywords, meanings=keywords.meanings | {role})
    return keywords


def repeated(quantities: Mapping[K, Keywords]) -> dict[K, str]:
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
        drop([key for key, keywords in rest.items() if applies(keywords)], reason)
    drop(*_beside_net(rest))
    for exports in (False, True):
        side = {key: keywords for key, keywords in rest.items() if (keywords.sign < 0) == exports}
        if any(map(_is_energy, side.values())):
            power = [
                key for key, keywords in side.items() if keywords.unit and not _is_energy(keywords)
            ]
            drop(power, "power, where the energy is given too")
        side = {key: keywords for key, keywords in side.items() if key in rest}
        if totals := [key for key, keywords in side.items() if _is_total(keywords)]:
            drop([key for key in side if key not in totals and _is_part(side[key])], "in the total")
        _check_parts([keywords for key, keywords in side.items() if key in rest])
    if len(rest) > 1 and any(keywords.has("circuit", "forecast") for keywords in rest.values()):
        raise UnclearError
    return dropped


def _beside_net(quantities: dict[K, Keywords]) -> tuple[list[K], str]:
    """A net value may have either sign, so an import and an export are trusted before it."""
    net = [
        key for key, keywords in quantities.items() if keywords.has("net") and keywords.sign >= 0
    ]
    others = {key: keywords for key, keywords in quantities.items() if key not in net}
    signs = {keywords.sign for keywords in others.values()}
    if len(net) != 1 or 0 in signs:
        return [], ""
    if signs == {1, -1} and not _has_generation_and_export(list(others.values())):
        return net, "the net of the import and the export, which are read themselves"
    return list(others), "already part of the net load"


def _is_energy(keywords: Keywords) -> bool:
    return (keywords.unit or "").endswith("h")


def _is_part(keywords: Keywords) -> bool:
    return keywords.has("phase", "tariff")


def _is_total(keywords: Keywords) -> bool:
    return keywords.has("total") and not _is_part(keywords)


def _has_generation_and_export(quantities: list[Keywords]) -> bool:
    return len({keywords.has("export") for keywords in quantities if keywords.sign < 0}) > 1


def _check_parts(side: list[Keywords]) -> None:
    """Several quantities in one direction are added only if they are phases, or tariff periods."""
    alike = any(all(keywords.has(part) for keywords in side) for part in ("phase", "tariff"))
    if len(side) > 1 and (not alike or _has_generation_and_export(side)):
        raise UnclearError
