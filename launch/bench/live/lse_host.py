"""The LSE's machine: a real state folder, and an operator who negotiates and dispatches in turn."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from functools import partial
from itertools import chain, compress
from pathlib import Path

from launch.bench.live.faulty_network import FaultyNetwork, Host
from launch.bench.live.invariants import Span
from launch.bench.live.scenario import SLOT_S, Scenario
from lse_node.dispatch.dispatcher import Dispatcher, DispatchSettings
from lse_node.dispatch.marks import Marks
from lse_node.records.events import unwatched
from lse_node.service.operate import Operation, Source
from lse_node.state import ledger
from lse_node.state.checkpoint import Checkpoint
from lse_node.wire.server import Endpoint
from lse_node.wire.sessions import Outbox
from protocol.clocks import WallClock
from protocol.errors import RunError
from protocol.messages import Correction, Message, Order

TICK_S = 0.7
"""It does not divide a slot, so ticks fall at any point of one."""


class LseHost(Host):
    """Runs the LSE's negotiation and dispatch in turn, each from what its state folder holds."""

    def __init__(
        self,
        network: FaultyNetwork,
        scenario: Scenario,
        folder: Path,
        send: Callable[[bytes, Message], None],
    ) -> None:
        super().__init__(network, scenario)
        self._folder, self._roster, self._send = folder, scenario.roster, send
        self.feed: list[str] = []
        self.unaccepted: frozenset[str] = frozenset()
        self.holders = set(scenario.case.history.ids)
        """Who has accepted a contract that is in force."""
        self._files, self._pauses = ExitStack(), dict[str, float]()
        self._endpoint: Endpoint | None = None
        self._negotiating: Checkpoint | None = None
        self._period, self._renewing = 0, False
        self._stopped_s = network.now_s

    def start(self) -> None:
        checkpoint = self._files.enter_context(closing(Checkpoint(self._folder)))
        if self._renewing or not (found := checkpoint.in_force()):
            job = self._scenario.job(self._period)
            checkpoint.bind_to(job.history, job.program, next_period=self._renewing)
            self._endpoint = job.coordinator(self._ids_of, unwatched, checkpoint, self.clock)
            self._negotiating = checkpoint
        else:
            checkpoint.finish()
            about, portfolio = found
            book = self._files.enter_context(closing(ledger.Ledger(self._folder / ledger.FILE)))
            settings = DispatchSettings(
                wall_clock=WallClock(self.wall_clock, self.clock),
                invited=self._invited,
                trade=self._scenario.trade,
                marks=Marks("secret", book),
                revoke=self.revoke,
                pauses=self._pauses,
                keep_pauses=self._pauses.update,
            )
            source = Source(Path("feed"), SLOT_S / 60, live=True)
            rows = Operation(about, portfolio, source, settings, book).rows(self._lines())
            self._endpoint = Dispatcher(
                portfolio, self._ids_of, rows, book, settings, lambda event: None, self.clock
            )
            self.unaccepted = portfolio.unaccepted
            signed = compress(portfolio.period.ids, portfolio.period.signed)
            self.holders = set(signed) - self.unaccepted
            self._was_away((self._stopped_s, self.clock()))
        self._beat()

    def stop(self, down_s: float) -> None:
        """After a negotiation is cut short, the operator may resume it or go back to dispatch."""
        if self._endpoint is None:
            return
        if not self._negotiating:
            self._stopped_s = self.clock()
        elif self._renewing:
            self._renewing = self._network.random.random() < 0.5
            self._network.events[
                f"renegotiations {'resumed' if self._renewing else 'given up'}"
            ] += 1
        self.close()
        self._later(down_s, self.start)

    def close(self) -> None:
        self._files.close()
        self._endpoint, self._negotiating, self._generation = None, None, self._generation + 1

    def revoke(self, leaving: Sequence[str]) -> None:
        for key, ids in list(self._roster.items()):
            self._roster[key] = tuple(i for i in ids if i not in leaving)
            if not self._roster[key]:
                del self._roster[key]
        self._observed.revoked_s |= dict.fromkeys(leaving, self._network.now_s)

    def renegotiate(self) -> None:
        if self._endpoint and not self._negotiating:
            self.stop(down_s=0.1)
            self._period, self._renewing = self._period + 1, True
            self._network.events["renegotiations begun"] += 1

    def receive(self, key: str, peer: bytes, message: Message) -> None:
        self.when_awake(partial(self._step, lambda node: node.receive(key, peer, message)))

    def _beat(self) -> None:
        self._later(TICK_S, self._beat)
        self._step(lambda node: [])

    def _step(self, first: Callable[[Endpoint], Outbox]) -> None:
        if (endpoint := self._endpoint) is None:
            return
        try:
            self._post([*first(endpoint), *endpoint.tick()])
        except RunError:
            self._network.events["LSE exits for want of customers"] += 1
            self.stop(down_s=1)
        if endpoint.done and self._negotiating:
            self._negotiating.finish()
            self._network.events["renegotiations finished"] += self._renewing
            self._renewing = False
            self.stop(down_s=0.1)

    def _post(self, outbox: Outbox) -> None:
        for peer, message in outbox:
            if isinstance(message, Correction):
                self._observed.confirmed(message, self.wall_clock())
            self._network.carry(peer.decode(), message, partial(self._send, peer), self.clock())
        ordered = any(isinstance(message, Order) for _, message in outbox)
        if ordered and self._network.happens("LSE kills just after ordering", 0.2):
            self._later(0, partial(self.stop, down_s=1))
        if outbox and self._network.happens("LSE suspensions just after sending", 0.02):
            self.suspend(self._network.random.uniform(0, 3 * SLOT_S))

    def _ids_of(self, key: str) -> tuple[str, ...]:
        return self._roster.get(key, ())

    def _invited(self) -> set[str]:
        return {*chain(*self._roster.values())}

    def _lines(self) -> Iterator[str | None]:
        """Each process reads the feed from its start."""
        read = 0
        while True:
            line = self.feed[read] if read < len(self.feed) else None
            read += line is not None
            yield line

    def _was_away(self, span: Span) -> None:
        self._observed.lse_away.append(span)
        self._observed.lse_down.append(span)
