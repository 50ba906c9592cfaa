"""What a state folder remembers of where customers connect, and where the LSE listens."""

from lse_node.state.keyring import Keyring
from protocol.sockets import DEFAULT_ADDRESS, WILDCARDS, join_address, split_address


def for_invites(keyring: Keyring, given: str | None) -> str:
    """The address given now, or the last one given, or else where the LSE listens."""
    bind = keyring.recall("bind")
    if given:
        if bind and given != _invited_to(keyring) and _port(bind) != _port(given):
            keyring.remember("bind", "")  # the LSE is moving, and follows its invites
        keyring.remember("address", given)
        return given
    if known := keyring.recall("address"):
        return known
    if bind:
        host, port = split_address(bind)
        invited = keyring.invited_to()
        return (
            invited
            if invited and _port(invited) == port
            else join_address(WILDCARDS.get(host, host), port)
        )
    return keyring.invited_to() or DEFAULT_ADDRESS


def to_listen_on(keyring: Keyring, given: str | None, first_format: str | None) -> str:
    """`first_format` is the address that format 1 kept with its negotiation."""
    known = keyring.recall("bind")
    return given or (first_format if known is None else known) or _invited_to(keyring)


def listening_on(keyring: Keyring, bind: str) -> None:
    """Remember an address once it has proved good. Port 0 is another one each time."""
    if _port(bind) and (bind != _invited_to(keyring) or keyring.recall("bind")):
        keyring.remember("bind", bind)


def _invited_to(keyring: Keyring) -> str:
    return keyring.recall("address") or keyring.invited_to() or DEFAULT_ADDRESS


def _port(address: str) -> int:
    return split_address(address)[1]
