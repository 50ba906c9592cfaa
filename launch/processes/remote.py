"""Leaves some of a simulation's customers to other machines."""

import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path

from customer_node.costs import Cost, PowerCost
from lse_node.service.invites import require_customers
from protocol.errors import InputError
from protocol.invite import invite_file_name, write_invite
from protocol.keys import Invite, KeyPair
from protocol.sockets import is_loopback


@dataclass(frozen=True)
class Remote:
    costs: Mapping[str, PowerCost]
    folder: Path
    say: Callable[[str], None]
    flags: Sequence[str] = ()

    def invite(self, address: str, server_key: str, keys: Mapping[str, KeyPair]) -> None:
        """Write each invite, and say what to run with it."""
        for customer, cost in self.costs.items():
            path = self.folder / invite_file_name(customer)
            write_invite(path, Invite(address, (customer,), server_key, keys[customer]))
            chosen = {
                f.name: getattr(cost, f.name)
                for f in fields(cost)
                if getattr(cost, f.name) != f.default
            }
            flags = " ".join(
                f"--{name.replace('_', '-')} {float(value)!r}" for name, value in chosen.items()
            )
            flags += "".join(f" {flag}" for flag in self.flags)
            self.say(f"Copy {path} to the same path on the machine of {customer!r}, and run there:")
            self.say(f"  flexpact customer {shlex.quote(str(path))} {flags}")
        if is_loopback(address):
            self.say(
                "Only this machine can connect. For another, add --address tcp://THIS-HOST:7714."
            )


def remote_costs(costs: Mapping[str, Cost], ids: tuple[str, ...]) -> dict[str, PowerCost]:
    require_customers(ids, costs)
    chosen = {i: cost for i in ids if isinstance(cost := costs[i], PowerCost)}
    if len(chosen) < len(set(ids)):
        raise InputError("--remote works with the built-in costs. Use invite and lse for your own.")
    return chosen
