"""Where a simulation's customers run, and where they find the LSE."""

import os
import socket
from collections.abc import Mapping
from dataclasses import dataclass

from customer_node.costs import Cost
from launch.processes.cluster import Cluster
from launch.processes.remote import Remote
from protocol.errors import InputError
from protocol.sockets import WILDCARDS, join_address, reachable_address, split_address

ANY_LOOPBACK_PORT = "tcp://127.0.0.1:0"
MOST_OWN_PROCESSES = 600
"""Above this fleet size customers share processes, unless told otherwise."""


@dataclass(frozen=True)
class Placement:
    in_process: bool = False
    processes: int | None = None
    remote: Remote | None = None
    cluster: Cluster | None = None
    bind: str | None = None
    address: str | None = None
    """Where other machines reach the LSE, if not at the address that it binds."""

    def __post_init__(self) -> None:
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
        ids = [i for i in costs if i not in self.elsewhere]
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
        return [{i: costs[i] for i in ids[start::count]} for start in range(min(count, len(ids)))]
