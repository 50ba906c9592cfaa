"""Runs the LSE and its customers in one process, over a network that loses nothing."""

from collections.abc import Mapping
from dataclasses import replace

from customer_node.costs import Cost
from launch.processes.customer_process import Role
from launch.simulation.network import Driver, SimulatedNetwork, Traffic
from lse_node.records.events import DispatchWatcher, Watcher
from lse_node.records.outcome import Outcome
from lse_node.service.job import Job
from lse_node.service.replay import replaying
from lse_node.wire.server import Endpoint
from lse_node.wire.timeouts import Timeouts
from protocol.errors import RunError

NO_HURRY = Timeouts(1e9, 1e9)
"""In one process nobody can fall silent, and a slow bid holds up the clock's reader too."""


class InProcessFleet:
    """Stands in for a `ProcessFleet`, with a customer object for each role."""

    def __init__(self, traffic: Traffic | None = None) -> None:
        self._driver = Driver(SimulatedNetwork(traffic=traffic))
        self._roster: dict[str, tuple[str, ...]] = {}

    def negotiate(
        self, job: Job, roles: list[Role], watcher: Watcher, placement: object = None
    ) -> Outcome:
        self._roster = {str(number): tuple(role.costs) for number, role in enumerate(roles)}
        for key, role in zip(self._roster, roles, strict=True):
            self._driver.connect(key, role.node())
        coordinator = replace(job, timeouts=NO_HURRY).coordinator(self._roster.__getitem__, watcher)
        self._run(coordinator)
        assert coordinator.outcome is not None
        return coordinator.outcome

    def replay(self, job: Job, outcome: Outcome, watcher: DispatchWatcher) -> None:
        unhurried = replace(job, timeouts=NO_HURRY)
        with replaying(unhurried, outcome, self._roster.__getitem__, watcher) as dispatcher:
            self._run(dispatcher)

    def _run(self, lse: Endpoint) -> None:
        """No time passes. Nothing is lost, so after its first word nobody needs to ping."""
        self._driver.serve(lse)
        self._driver.wait(0)
        while not lse.done:
            if not self._driver.tick() and not lse.done:
                raise RunError("Neither side has anything to say. Please report this as a bug.")


def negotiate(
    job: Job, groups: list[Mapping[str, Cost]], watcher: Watcher, traffic: Traffic | None = None
) -> Outcome:
    """Negotiate with one customer object for each group of costs."""
    return InProcessFleet(traffic).negotiate(job, [Role(costs) for costs in groups], watcher)
