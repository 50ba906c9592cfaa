"""Decides whom to invite, and under which names."""

import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import closing
from itertools import chain
from pathlib import Path

from lse_node.service import addresses
from lse_node.state.keyring import Keyring
from protocol.errors import InputError, some
from protocol.log import log
from protocol.sockets import reachable_address
from protocol.text import counted

GROUP = "aggregator"
DEALT = "dealt"
Invites = Mapping[str, tuple[str, ...]]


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
    with closing(Keyring(state)) as keyring:
        standing, departed = keyring.invites(), keyring.departed()
        wanted = list(dict.fromkeys(ids)) or [i for i in fleet if i not in departed]
        if not ids:
            _note_those_who_left(fleet, standing, departed)
        earlier: dict[str, tuple[str, ...]] = {}
        if groups:
            earlier = _series(standing, group or GROUP)
            staying = set(chain(*(earlier if ids else standing).values()))
            new = _dealt([i for i in wanted if i not in staying], group or GROUP, earlier, groups)
        elif group and not ids and keyring.recall(DEALT):
            new = {group: _members(standing, group)}
        elif group:
            new = {group: wanted}
        else:
            grouped = {i for name, own in standing.items() if own != (name,) for i in own}
            new = {i: [i] for i in wanted if ids or i not in grouped}
        if (group or groups) and (taken := sorted(set(new).intersection(fleet))):
            raise InputError(f"{taken[0]!r} is a customer's id. Give the aggregator another name.")
        address = addresses.for_invites(keyring, address)
        moved = {name: earlier[name] for name in keyring.addressed_elsewhere(earlier, address)}
        issued = keyring.issue({**new, **moved}, address)
        if groups:
            keyring.remember(DEALT, "yes")
        return issued


def _note_those_who_left(fleet: Sequence[str], standing: Invites, departed: set[str]) -> None:
    """One that has left the case keeps its invite, since its contract may still be in force."""
    if revoked := [i for i in fleet if i in departed]:
        log.warning(f"Revoked earlier, and invited again only by name: {some(revoked)}.")
    if gone := sorted(set(chain(*standing.values())).difference(fleet)):
        log.warning(
            f"Not in the case, but still invited: {some(gone)}. They get no new contract. To end "
            "the present one too, name them with --revoke."
        )


def _series(standing: Invites, group: str) -> dict[str, tuple[str, ...]]:
    numbered = re.compile(rf"{re.escape(group)}-[1-9][0-9]*")
    return {
        name: ids for name, ids in standing.items() if numbered.fullmatch(name) and ids != (name,)
    }


def _dealt(ids: list[str], group: str, earlier: Invites, groups: int) -> dict[str, list[str]]:
    """Equal runs, in order, for further aggregators: a running one has no cost for a new id."""
    last = max((int(name.rpartition("-")[2]) for name in earlier), default=0)
    further = groups - last
    if further and not ids:
        raise InputError(
            "Nobody is left to deal out: each customer has an invite, or was revoked. "
            "--aggregators moves only the ids that you name."
        )
    if ids and further < 1:
        raise InputError(
            f"The aggregators up to {group}-{last} keep their customers and take no more. To deal "
            f"out {counted(len(ids), 'more customer')}, repeat this with --aggregators {last + 1}."
        )
    if further > len(ids):
        raise InputError(
            f"{further:,} {'further ' * bool(last)}aggregators are too many for "
            f"{counted(len(ids), 'customer')}. Give --aggregators {last + len(ids)} or fewer."
        )
    return {
        f"{group}-{last + n + 1}": ids[len(ids) * n // further : len(ids) * (n + 1) // further]
        for n in range(further)
    }


def _members(standing: Invites, group: str) -> list[str]:
    """Once a fleet is dealt out, one aggregator does not take all of it over by a slip."""
    if group not in standing:
        raise InputError(
            f"This fleet is dealt out, and has no aggregator {group!r}. Name that one's ids, or "
            "raise --aggregators to deal out the new customers."
        )
    return list(standing[group])
