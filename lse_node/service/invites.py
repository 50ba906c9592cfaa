"""Decides whom to invite, and under which names."""

from collections.abc import Collection, Sequence
from contextlib import closing
from pathlib import Path

from lse_node.service import addresses
from lse_node.state.keyring import Keyring
from protocol.errors import InputError, some
from protocol.log import log
from protocol.sockets import reachable_address


def require_customers(ids: Sequence[str], fleet: Collection[str]) -> None:
    known = set(fleet)
    if unknown := [i for i in ids if i not in known]:
        raise InputError(
            f"The case has no customer {some(unknown)}. Its ids are {some(list(fleet))}."
        )


def invite(
    fleet: tuple[str, ...], ids: Sequence[str], group: str | None, state: Path, address: str | None
) -> tuple[dict[str, Path], list[str]]:
    """Invite these ids, one by one or as a named group.

    With no ids it invites the whole fleet, but for those who have left or have an aggregator.
    """
    if address:
        reachable_address(address)
    require_customers(sorted(set(ids)), fleet)
    if group in fleet:
        raise InputError(f"{group!r} is a customer's id. Give the aggregator another name.")
    with closing(Keyring(state)) as keyring:
        address, departed = addresses.for_invites(keyring, address), keyring.departed()
        if not ids and (gone := [i for i in fleet if i in departed]):
            log.warning(f"Revoked earlier, and invited again only by name: {some(gone)}.")
        wanted = list(dict.fromkeys(ids)) or [i for i in fleet if i not in departed]
        if group:
            return keyring.issue({group: wanted} if wanted else {}, address)
        grouped = {
            i for name, members in keyring.invites().items() if members != (name,) for i in members
        }
        return keyring.issue({i: [i] for i in wanted if ids or i not in grouped}, address)
