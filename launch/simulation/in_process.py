"""Runs the LSE and its customers in one process, over a perfect network or a bad link."""

import time
from collections.abc import Mapping
from dataclasses import replace

from customer_node.costs import Cost
from launch.processes.customer_process import Role
from launch.processes.link import Link
from launch.simulation.network import Driver, LinkDriver, SimulatedNetwork, Traffic
from lse_node.records.events import DispatchWatcher, Watcher
from lse_node.records.outcome import Outcome
from lse_node.records.result import LinkUse
from lse_node.service.job import Job
from lse_node.service.replay import replaying
from lse_node.wire.server import Endpoint
from lse_node.wire.timeouts import Timeouts
from lse_node.wire.trace import traced
from protocol.clocks import Clock
from protocol.errors import RunError

NO_HURRY = Timeouts(1e9, 1e9)
"""In one process nobody can fall silent, and a slow bid holds up the clock's reader too."""


class InProcessFleet:
    """Stands in for a `ProcessFleet`, with a customer object for each role."""

    def __init__(self, traffic: Traffic | None = None, link: Link | None = None) -> None:
        self.network, self._link = SimulatedNetwork(traffic=traffic), link
        self._driver = Driver(self.network)
        self._roster: dict[str, tuple[str, ...]] = {}

    @property
    def link_use(self) -> LinkUse | None:
        sent, seconds = self.network.traffic, round(self.network.now_s, 3)
        return LinkUse(sent.messages, sent.lost, sent.bytes, seconds) if self._link else None

    def negotiate(
        self, job: Job, roles: list[Role], watcher: Watcher, placement: object = None
    ) -> Outcome:
        self._roster = {str(number): tuple(role.costs) for number, role in enumerate(roles)}
        if self._link:
            self._driver = LinkDriver(self.network, self._link, list(self._roster))
        else:
            job = replace(job, timeouts=NO_HURRY)
        for key, role in zip(self._roster, roles, strict=True):
            self._driver.connect(key, role.node())
        coordinator = job.coordinator(self._roster.__getitem__, watcher, clock=self._clock)
        self._run(job, coordinator)
        assert coordinator.outcome is not None
        return coordinator.outcome

    def replay(self, job: Job, outcome: Outcome, watcher: DispatchWatcher) -> None:
        unhurried = replace(job, timeouts=NO_HURRY)
        with replaying(unhurried, outcome, self._roster.__getitem__, watcher) as dispatcher:
            self._run(job, dispatcher)

    @property
    def _clock(self) -> Clock:
        return self.network.clock if self._link else time.monotonic

    def _run(self, job: Job, endpoint: Endpoint) -> None:
        """With no link, no time passes and nothing is lost, so nobody needs to ping."""
        driver = self._driver
        with traced(endpoint, job.trace, self._roster.__getitem__, self._clock) as lse:
            driver.serve(lse)
            driver.wait(0)
            while not lse.done:
                if isinstance(driver, LinkDriver):
                    driver.advance()
                elif not driver.tick() and not lse.done:
                    raise RunError("Neither side has anything to say. Please report this as a bug.")


def negotiate(
    job: Job, groups: list[Mapping[str, Cost]], watcher: Watcher, traffic: Traffic | None = None
) -> Outcome:
    """Negotiate with one customer object for each group of costs."""
    return InProcessFleet(traffic).negotiate(job, [Role(costs) for costs in groups], watcher)
