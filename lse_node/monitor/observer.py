"""Keeps a running dispatch's `Status` current. The work is done in a thread, never in a slot."""

import os
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from lse_node.monitor.folder import LOCK, RECENT_ALARMS, StatusFolder, saved_observations
from lse_node.monitor.status import FeederFlow, Observations, Status
from lse_node.records.events import Dispatched, DispatchEvent, Measured
from lse_node.records.portfolio import Portfolio
from lse_node.state.database import Database
from protocol.clocks import Clock
from protocol.log import log
from protocol.stores import COLUMNS
from protocol.terms import Array
from protocol.threads import reserve_threads

REFRESH_S, STOP_S = 1.0, 5.0
SLOW_S, REST_FACTOR = 0.5, 4
"""A large fleet's slots take this long to add up. Then dispatch is left alone for a multiple."""
MOST_FEEDERS = 10


class Observer:
    """Notes what a dispatch sees, and keeps it in the state folder."""

    def __init__(
        self, folder: Path, portfolio: Portfolio, live: bool, slot_minutes: float, clock: Clock
    ) -> None:
        self.status: Status | None = None
        """None until the folder has been read, and while it cannot be."""
        self._folder, self._portfolio, self._clock = folder, portfolio, clock
        self._ticked_s, self._failure, self._rested_s = clock(), "", 0.0
        earlier = saved_observations(folder)
        stores = {i: earlier.stores[i] for i in portfolio.period.ids if i in earlier.stores}
        self._seen = replace(
            earlier, live=live, slot_minutes=slot_minutes, started_s=clock(), stores=stores
        )
        self._levels_kwh: dict[int, float] = {}
        self._flows_kw: Array | None = None

    def tick(self) -> None:
        self._ticked_s = self._clock()

    def feed(self, lines: Iterable[str | None]) -> Iterator[str | None]:
        for line in lines:
            if line:
                self._seen = replace(self._seen, feed_heard_s=self._clock())
            yield line

    def note(self, event: DispatchEvent) -> None:
        if isinstance(event, Dispatched):
            self._levels_kwh = self._levels_kwh | event.levels_kwh
        if isinstance(event, Dispatched | Measured):
            if event.slot.measured:
                self._flows_kw = event.flows_kw
            if event.alarm:
                causes = [*self._seen.causes.items(), (event.slot.time, event.alarm)]
                self._seen = replace(self._seen, causes=dict(causes[-RECENT_ALARMS:]))

    @contextmanager
    def running(self) -> Iterator[None]:
        """For this long, the state folder shows that the LSE is running."""
        over = threading.Event()
        thread = threading.Thread(target=self._refresh_until, args=(over,), daemon=True)
        reserve_threads(1)
        with closing(Database(self._folder / LOCK, (), "exclusive")):
            os.utime(self._folder / LOCK, (self._ticked_s,) * 2)
            thread.start()
            try:
                yield
            finally:
                over.set()
                thread.join(STOP_S)

    def _refresh_until(self, over: threading.Event) -> None:
        while True:
            with self._failure_told(), closing(StatusFolder(self._folder)) as folder:
                self._refresh(folder)
                while not over.wait(REFRESH_S):
                    self._refresh(folder)
                self._refresh(folder)
                folder.save(self._observations())
            if over.wait(REFRESH_S):
                return

    @contextmanager
    def _failure_told(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # whatever it is, an old status must not pass for a current one
            self.status = None
            if str(error) != self._failure:
                log.warning(f"Dispatch goes on, but its status is out of date. {error}")
            self._failure = str(error)

    def _refresh(self, folder: StatusFolder) -> None:
        os.utime(self._folder / LOCK, (self._ticked_s,) * 2)
        seen, began_s = self._observations(), time.thread_time()
        rested = time.monotonic() >= self._rested_s
        self.status = folder.status(self._clock(), seen, rested)
        if rested:
            folder.save(seen)
        if (took_s := time.thread_time() - began_s) > SLOW_S:
            self._rested_s = time.monotonic() + REST_FACTOR * took_s
        self._failure = ""

    def _observations(self) -> Observations:
        seen, portfolio, flows_kw = self._seen, self._portfolio, self._flows_kw
        stores, feeders = {}, seen.feeders if portfolio.network else ()
        if portfolio.stores is not None:
            sizes_kwh = portfolio.stores[:, COLUMNS.index("energy_kwh")].tolist()
            stores = seen.stores | {
                portfolio.period.ids[row]: (min(max(size / 2 + level, 0), size), size)
                for row, level in self._levels_kwh.items()
                if (size := sizes_kwh[row])
            }
        if (network := portfolio.network) and flows_kw is not None:
            known = np.flatnonzero(np.isfinite(flows_kw * 0 + network.limits_kw))
            loadings = np.abs(flows_kw[known]) / network.limits_kw[known]
            feeders = tuple(
                FeederFlow(network.ids[e], float(flows_kw[e]), float(network.limits_kw[e]))
                for e in known[np.argsort(-loadings, kind="stable")[:MOST_FEEDERS]]
            )
        return replace(seen, stores=stores, feeders=feeders)
