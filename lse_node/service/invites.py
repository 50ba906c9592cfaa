"""Decides whom to invite, and under which names."""

from collections.abc import Collection, Sequence
from contextlib import closing
from itertools import pairwise
from pathlib import Path

from lse_node.service import addresses
from lse_node.state.keyring import Keyring
from protocol.errors import InputError, some
from protocol.log import log
from protocol.sockets import reachable_address
from protocol.text import counted

GROUP = "aggregator"


def require_customers(ids: Sequence[str], fleet: Collection[str]) -> None:
    known = set(fleet)
    if unknown := [i for i in ids if i not in known]:
        raise InputError(
            f"The case has no customer {some(unknown)}. Its ids are {some(list(fleet))}."
        )


def invite(
    fleet: tuple[str, ...],
    ids: Sequence[str],
    group: str | None,
    state: Path,
    address: str | None,
    groups: int | None = None,
) -> tuple[dict[str, Path], list[str]]:
    """Invite these ids, one by one, as a named group, or dealt out among so many `groups`.

    With no ids it invites the whole fleet, but for those who have left or have an aggregator.
    """
    if address:
        reachable_address(address)
    if ids:
        require_customers(sorted(set(ids)), fleet)
    names = _names(group, groups, len(set(ids)) or len(fleet))
    if taken := sorted(set(names).intersection(fleet)):
        raise InputError(f"{taken[0]!r} is a customer's id. Give the aggregator another name.")
    with closing(Keyring(state)) as keyring:
        address, departed = addresses.for_invites(keyring, address), keyring.departed()
        if not ids and (gone := [i for i in fleet if i in departed]):
            log.warning(f"Revoked earlier, and invited again only by name: {some(gone)}.")
        wanted = list(dict.fromkeys(ids)) or [i for i in fleet if i not in departed]
        if names:
            return keyring.issue(_dealt(wanted if ids else fleet, set(wanted), names), address)
        grouped = {
            i for name, members in keyring.invites().items() if members != (name,) for i in members
        }
        return keyring.issue({i: [i] for i in wanted if ids or i not in grouped}, address)


def _names(group: str | None, groups: int | None, customers: int) -> list[str]:
    if groups is None:
        return [group] if group else []
    if groups > customers:
        raise InputError(
            f"{groups:,} aggregators are too many for {counted(customers, 'customer')}. Give fewer."
        )
    return [f"{group or GROUP}-{number}" for number in range(1, groups + 1)]


def _dealt(ids: Sequence[str], wanted: set[str], names: list[str]) -> dict[str, list[str]]:
    """Equal runs, in order. The unwanted are dealt too, so that one who leaves moves nobody."""
    runs = pairwise(len(ids) * number // len(names) for number in range(len(names) + 1))
    members = ([i for i in ids[start:end] if i in wanted] for start, end in runs)
    return {name: own for name, own in zip(names, members, strict=True) if own}
