"""Decides whom to invite, and under which names."""

from collections.abc import Collection, Sequence
from contextlib import closing
from pathlib import Path

from lse_node.state.keyring import Keyring
from protocol.errors import InputError, some
from protocol.sockets import reachable_address


def require_customers(ids: Sequence[str], fleet: Collection[str]) -> None:
    known = set(fleet)
    if unknown := [i for i in ids if i not in known]:
        raise InputError(
            f"The case has no customer {some(unknown)}. Its ids are {some(list(fleet))}."
        )


def invite(
    fleet: tuple[str, ...], ids: Sequence[str], group: str | None, state: Path, address: str
) -> tuple[dict[str, Path], list[str]]:
    """Invite these ids, or all that no aggregator speaks for: one by one, or as a named group."""
    reachable_address(address)
    require_customers(sorted(set(ids)), fleet)
    if group in fleet:
        raise InputError(f"{group!r} is a customer's id. Give the aggregator another name.")
    with closing(Keyring(state)) as keyring:
        if group:
            return keyring.issue({group: list(dict.fromkeys(ids or fleet))}, address)
        grouped = {
            i for name, members in keyring.invites().items() if members != (name,) for i in members
        }
        return keyring.issue({i: [i] for i in ids or fleet if ids or i not in grouped}, address)
