"""Where a simulation's customers run, and where they find the LSE."""

import os
import shlex
import socket
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path

from customer_node.costs import Cost, PowerCost
from customer_node.costs.fleet import FleetCosts
from customer_node.costs.store import STORE_FIELDS
from launch.processes.cluster import Cluster
from launch.processes.link import Link
from lse_node.service.invites import require_customers
from protocol.errors import InputError
from protocol.invite import Invite, KeyPair, invite_file_name, write_invite
from protocol.sockets import WILDCARDS, is_loopback, join_address, reachable_address, split_address

ANY_LOOPBACK_PORT = "tcp://127.0.0.1:0"
MOST_OWN_PROCESSES = 600
"""Above this fleet size customers share processes, unless told otherwise."""


@dataclass(frozen=True)
class Remote:
    """The customers that a simulation leaves to other machines, and how to invite them."""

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
                for f in sorted(fields(cost), key=lambda f: f.name in STORE_FIELDS)
                if getattr(cost, f.name) != f.default
            }
            flags = " ".join(
                f"--{name.replace('_', '-')} {_argument(value)}" for name, value in chosen.items()
            )
            flags += "".join(f" {flag}" for flag in self.flags)
            self.say(f"Copy {path} to the same path on the machine of {customer!r}, and run there:")
            self.say(f"  flexpact customer {shlex.quote(str(path))} {flags}")
        if is_loopback(address):
            self.say(
                "Only this machine can connect. For another, add --address tcp://THIS-HOST:7714."
            )


def _argument(value: float | str) -> str:
    return shlex.quote(value) if isinstance(value, str) else repr(float(value))


def remote_costs(costs: Mapping[str, Cost], ids: tuple[str, ...]) -> dict[str, PowerCost]:
    require_customers(ids, costs)
    chosen = {i: cost for i in ids if isinstance(cost := costs[i], PowerCost)}
    if len(chosen) < len(set(ids)):
        raise InputError("--remote works with the built-in costs. Use invite and lse for your own.")
    return chosen


@dataclass(frozen=True)
class Placement:
    """The choice of where customers run: in this process, in others, on a cluster or by hand."""

    in_process: bool = False
    processes: int | None = None
    remote: Remote | None = None
    cluster: Cluster | None = None
    bind: str | None = None
    address: str | None = None
    """Where other machines reach the LSE, if not at the address that it binds."""
    link: Link | None = None

    def __post_init__(self) -> None:
        if self.link and not self.in_process:
            raise InputError("A bad link is simulated in one process. Add --in-process.")
        if self.processes is not None and self.processes < 1:
            raise InputError(f"processes is {self.processes}; give 1 or more.")
        if self.in_process and (self.processes or self.remote or self.cluster):
            raise InputError(
                "An in-process run has no other processes. Drop one of the two options."
            )
        if (self.bind or self.address) and not (self.remote or self.cluster):
            raise InputError("--address and --bind go with --remote or --cluster.")
        if self.address:
            reachable_address(self.address)

    @property
    def elsewhere(self) -> Mapping[str, Cost]:
        return self.remote.costs if self.remote else {}

    @property
    def listen_on(self) -> str:
        return self.bind or self.address or ANY_LOOPBACK_PORT

    def addresses(self, bound: str) -> tuple[str, str]:
        """How this machine reaches an LSE that is bound there, and how others do."""
        host, port = split_address(bound)
        named = socket.gethostname() if host in WILDCARDS else host
        return join_address(WILDCARDS.get(host, host), port), self.address or join_address(
            named, port
        )

    def groups(self, costs: Mapping[str, Cost], notes: list[str]) -> list[Mapping[str, Cost]]:
        """Share the customers among hosts, each of which has one key and one connection."""
        fleet = FleetCosts.of(costs)
        if elsewhere := self.elsewhere:
            fleet = fleet.among([i for i in fleet if i not in elsewhere])
        ids = fleet.ids
        if self.link:
            return [*fleet.dealt(len(ids))]
        count = (
            1
            if self.in_process
            else self.processes or (self.cluster.workers if self.cluster else len(ids))
        )
        if count > MOST_OWN_PROCESSES and not self.processes:
            count = os.cpu_count() or 1
            notes.append(
                f"{len(ids):,} customers are too many for a process each, so they shared {count}. "
                "--processes sets the number."
            )
        return [*fleet.dealt(count)]
