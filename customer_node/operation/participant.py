"""A customer that stays on: it negotiates when the LSE does, and responds when it dispatches.

    waiting ──Briefing──▶ negotiating ──Receipt──▶ waiting ──Duty──▶ on duty ──Pause──▶ waiting

It always opens with a hello that shows the contracts it holds, and the answer tells it which of
the two the LSE is doing. Like `Customer`, it does no I/O.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from customer_node.costs import Cost
from customer_node.costs.supply import Ladder
from customer_node.families import FAMILIES
from customer_node.negotiation.customer import FIRST_PING_S, Agreement, Customer
from customer_node.operation.levels import StoreLevels
from customer_node.operation.mark import Mark
from customer_node.operation.offers import SlotOffers
from customer_node.operation.pauses import AbsenceNotice, Pauses
from customer_node.operation.responder import Responder
from customer_node.operation.set_points import Devices
from protocol import messages as m
from protocol.clocks import SkewWatch
from protocol.log import log

USUAL_DEADLINE_S = 5.0
"""The default of an LSE of the first release, which does not tell its deadline."""


@dataclass(frozen=True)
class Callbacks:
    """How a participant reaches the world around it."""

    devices: Devices = field(default_factory=lambda: Devices(None))
    offers: SlotOffers | None = None
    """Those that are scheduled. The devices' own come over them."""
    keep: Callable[[Agreement], None] = lambda agreement: None
    levels: StoreLevels = field(default_factory=StoreLevels)
    mark: Mark = field(default_factory=Mark)
    pauses: Pauses = field(default_factory=Pauses)


class Participant:
    """A customer's side of the protocol in operation, through any number of negotiations."""

    stays = True

    def __init__(
        self,
        costs: Mapping[str, Cost],
        callbacks: Callbacks,
        agreement: Agreement | None = None,
        started_ns: int = 0,
        trade: bool = False,
        features: tuple[str, ...] = (),
    ) -> None:
        """With no `costs` it can follow its agreement, but not negotiate another."""
        self.done, self.ping_s = False, FIRST_PING_S
        self.linger_s: float | None = None
        self._costs, self._callbacks, self._started_ns = costs, callbacks, started_ns
        self._features = (m.LIVE, *(m.TRADE,) * trade, *features)
        self._ladder: Ladder | None = None
        self._deadline_s, self._correctable, self._skew = 0.0, False, SkewWatch()
        self._responder: Responder | None = None
        self._absence = AbsenceNotice(callbacks.pauses)
        self._away: dict[str, float] | None = None
        self._takes_absence = False
        self._customer = Customer(costs, started_ns, self._keep)
        self._run, self._slot, self._standing_by = "", 0, ""
        self._briefed, self._renewed = "", False
        if agreement:
            self._hold(agreement)

    def tick(self) -> float:
        self._follow_pauses()
        return self._callbacks.devices.tick()

    def _follow_pauses(self) -> None:
        devices, pauses = self._callbacks.devices, self._callbacks.pauses
        pauses.refresh()
        for i, hours in devices.gateway.pause_requests():
            pauses.ask([i], hours)
        if (away := pauses.until_s()) != self._away:
            self._away = away
            devices.release_ids(away)
            devices.gateway.show_pauses(away)
        if self._responder:
            self._responder.paused = away
            self.done |= bool(away) and self._absence.confirmed and self._has_left()

    def _has_left(self) -> bool:
        ids = self._responder.agreement.ids if self._responder else self._costs
        return bool(ids) and set(ids) <= set(self._callbacks.pauses.left)

    def close(self) -> None:
        self._callbacks.devices.release_all()

    def notices(self) -> list[m.Message]:
        devices = self._callbacks.devices
        for report in devices.revised_reports():
            if self._responder:
                self._responder.revise(*report)
        now_s = devices.steady_clock()
        away = self._away or ()
        corrections = devices.corrections.due(self._run, now_s, away) if self._correctable else []
        return [*corrections, *(self._absence.due(now_s) if self._takes_absence else ())]

    def prompt(self, busy: bool = False) -> m.Message:
        now_s = self._callbacks.devices.wall_clock()
        return m.Ping(self._run, busy, now_s) if self._run or busy else self._hello()

    def receive(self, message: m.Message) -> list[m.Message]:
        self._note(message)
        match message:
            case m.Signal() | m.Order() if message.run == self._run:
                return self._respond(message)
            case m.Rejoin():
                return [self._hello()]
            case m.Duty() if message.run != self._run:
                self._take_up(message)
            case m.Briefing() if message.run != self._run:
                self._negotiate(message)
            case m.Receipt() | m.Pause() if message.run == self._run:
                self._enter("", FIRST_PING_S)
                self.linger_s = math.inf if isinstance(message, m.Pause) else None
            case m.Refusal(reason="revoked") if self._has_left():
                self.done = True
            case m.Standby():
                self._stand_by(message.detail)
            case m.Refusal(reason="contract" | "closed") if self._renewed:
                self._stand_by(message.detail)  # it may answer a hello from before the renewal
            case m.Offer() | m.Contracts() | m.Refusal():
                return self._customer.receive(message)
        return []

    def _note(self, message: m.Message) -> None:
        """What a message tells in passing, which needs no answer."""
        devices = self._callbacks.devices
        if isinstance(message, m.Duty | m.Signal | m.Pong | m.Pause):
            self._callbacks.mark.keep(message.mark)
            self._skew.note("the LSE", getattr(message, "clock_s", 0), devices.wall_clock())
        if isinstance(message, m.Pong) and message.next_time:
            devices.expect(message.next_time)
        if isinstance(message, m.Signal) and message.until and message.order_follows:
            devices.expect(message.time, self._deadline_s / 2)
        if isinstance(message, m.Correction):
            devices.corrections.confirmed(message)
        if isinstance(message, m.Absence):
            self._absence.confirm(message)

    def _take_up(self, duty: m.Duty) -> None:
        self._enter(duty.run, duty.ping_s)
        self._deadline_s, self._correctable = duty.deadline_s, bool(duty.clock_s)
        self._takes_absence, self._absence = (
            duty.takes_absence,
            AbsenceNotice(self._callbacks.pauses),
        )
        wanted = m.TRADE in self._features
        self._ladder = (
            Ladder(duty.ladder, duty.reach_kw) if wanted and duty.ladder is not None else None
        )
        if wanted and not self._ladder:
            log.warning("The LSE does not run with --trade, so the contract alone is followed.")

    def _respond(self, message: m.Signal | m.Order) -> list[m.Message]:
        if self._responder is None or message.slot < self._slot:
            return []
        numbers = message.prices if isinstance(message, m.Order) else message.errors_kw
        if self._renewed and len(numbers) != len(self._responder.agreement.ids):
            return [self._hello()]  # the LSE has taken a hello from before the renewal
        if message.slot > self._slot:
            self._callbacks.devices.signalled(self._deadline_s or USUAL_DEADLINE_S)
        self._slot = message.slot
        self.tick()
        if isinstance(message, m.Order):
            answer: m.Message | None = self._responder.follow(message)
        else:
            answer = self._responder.answer(message, self._ladder)
        if isinstance(answer, m.Delivery) and not self._deadline_s:
            # An LSE of the first release would read the silent ids' zeros as skips.
            return [] if len(answer.silent) == len(answer.delivered_kw) else [answer]
        return [answer] if answer else []

    def _hello(self) -> m.Hello:
        hello = self._customer.hello
        hello = replace(
            hello,
            features=(*hello.features, *self._features),
            has_cost=bool(self._costs),
            mark=self._callbacks.mark.text,
            clock_s=self._callbacks.devices.wall_clock(),
        )
        if self._responder is None:
            return hello
        held = self._responder.agreement
        stores = held.stores if FAMILIES[held.family].has_curves else None
        return replace(hello, terms=held.terms, ids=held.ids, stores=stores)

    def _enter(self, run: str, ping_s: float) -> None:
        self._run, self.ping_s, self._slot = run, ping_s, 0
        self.linger_s, self._standing_by, self._correctable = None, "", False
        self._takes_absence = False

    def _stand_by(self, detail: str) -> None:
        self._run, self.ping_s, self._correctable = "", FIRST_PING_S, False
        if detail != self._standing_by:
            self._standing_by = detail
            remedy = "" if self._costs else " To take part in a negotiation, restart with a cost."
            log.warning(f"Standing by: {detail}.{remedy}")

    def _negotiate(self, briefing: m.Briefing) -> None:
        if not self._costs:  # only an LSE of the first release briefs it even so
            self._stand_by("new contracts are being negotiated, and it has no cost to bid with")
            return
        if briefing.run != self._briefed:  # a late copy must not make it forget its last bid
            self._briefed = briefing.run
            self._customer = Customer(self._costs, self._started_ns, self._keep)
            self._customer.receive(briefing)
        self._enter(briefing.run, briefing.ping_s)

    def _keep(self, agreement: Agreement) -> None:
        self._callbacks.keep(agreement)
        self._renewed = True
        self._hold(agreement)

    def _hold(self, agreement: Agreement) -> None:
        """Of the limit that it bid with and the one that it has now, the tighter applies."""
        limits_kw = tuple(
            min(kw, self._costs[i].limit_kw) if i in self._costs else kw
            for i, kw in zip(agreement.ids, agreement.limits_kw, strict=True)
        )
        agreement = replace(agreement, limits_kw=limits_kw)
        self._responder = Responder(
            agreement,
            self._callbacks.devices,
            self._callbacks.offers,
            self._costs,
            self._callbacks.levels,
        )
