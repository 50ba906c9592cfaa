"""Drives a customer over its connection to the LSE, and explains why it gives up."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from time import perf_counter
from typing import Literal, Protocol

from customer_node.wire.connection import LseConnection
from protocol.codec import decode, encode
from protocol.errors import FlexpactError, InputError, MessageError, RunError
from protocol.interrupts import interrupts_held
from protocol.invite import Invite
from protocol.log import log
from protocol.messages import (
    Absence,
    Correction,
    Hello,
    Message,
    Ping,
    Pong,
    Receipt,
    Refusal,
    Rejoin,
    Standby,
)

DEFAULT_WAIT_S = 300.0
GLANCE_S = 1.0
"""The longest time between looks at the connection and at the node's timers."""

PARTING_S = 1.0
TELLING_S = 3.0
_EARLY_S = 0.002  # ZeroMQ counts whole milliseconds, so its timeouts can end a little early


class Node(Protocol):
    """A customer's side of the protocol, as the client drives it: messages in, messages out."""

    done: bool
    ping_s: float
    stays: bool
    """Whether it is content to stand by for as long as the LSE answers."""

    @property
    def linger_s(self) -> float | None:
        """After how much silence it may leave content, or None if silence would be a failure."""

    def prompt(self, busy: bool = False) -> Message: ...

    def receive(self, message: Message) -> list[Message]: ...

    def tick(self) -> float:
        """Do what has fallen due, and return the seconds until the next such thing, or inf."""

    def notices(self) -> list[Message]:
        """What it has to say unasked. It is asked after each tick, and after `close`."""

    def close(self) -> None:
        """Leave nothing running. It is called however the run ends."""


Told = Literal["told", "refused", "unreached"]


def tell(invite: Invite, absence: Absence) -> Told:
    """Send an absence over a connection of its own, until the LSE sends it back."""
    by_s = perf_counter() + TELLING_S
    with closing(LseConnection(invite, lambda reason: None)) as connection:
        while perf_counter() < by_s:
            try:
                data = connection.receive(0.25)
                answer = None if data is None else decode(data)
            except MessageError:
                break
            except RunError:
                return "refused"
            if isinstance(answer, Absence):
                return "told"
            if isinstance(answer, Refusal):  # an older LSE finds it malformed
                return "refused" if answer.reason == "revoked" else "unreached"
            connection.send(encode(absence))
    return "unreached"


class HelloTracker:
    """Sees that hello is said once on a connection, since each makes the LSE queue a briefing.

    While the answer is on its way the customer pings, or the LSE would think it silent. Those
    pings carry no valid run, so each earns a `Rejoin`, which arrives after the answer and means
    nothing. A `Rejoin` that comes before the answer means that the hello was lost.
    """

    def __init__(self) -> None:
        self.awaited = False
        """Whether a hello has had no answer yet."""
        self._unanswered_pings = self._echoes = 0

    def sent(self, message: Message) -> None:
        if type(message) is Ping:
            self._unanswered_pings += 1
        elif type(message) is Hello:
            self.awaited, self._unanswered_pings = True, 0

    def answered(self) -> None:
        """Note any message but a `Rejoin`."""
        if self.awaited:
            self.awaited, self._echoes = False, self._unanswered_pings
        self._unanswered_pings = 0

    def is_echo(self) -> bool:
        """Note a `Rejoin`, and return whether a hello has already dealt with its cause."""
        if self._echoes:
            self._echoes -= 1
            return True
        self._echoes, self._unanswered_pings = max(0, self._unanswered_pings - 1), 0
        return False


class Client:
    """Carries a node's messages to and from the LSE. Use it in a `with` block."""

    def __init__(
        self,
        invite: Invite,
        wait_s: float = DEFAULT_WAIT_S,
        called_off: Callable[[], bool] = lambda: False,
    ) -> None:
        """`called_off` is asked whenever the LSE is silent."""
        if not 0 < wait_s < math.inf:
            raise InputError("The wait must be a finite number of seconds above 0.")
        self._address, self._wait_s, self._called_off = invite.address, wait_s, called_off
        self._connection = LseConnection(invite, self._note_outage)
        self._hello, self._handshakes = HelloTracker(), 0
        self._standby: Standby | None = None
        self._outage_at: float | None = None
        self._trusted = self._parting = self._busy = False
        self._lock = threading.Lock()  # lets the pinging thread borrow the connection

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *error: object) -> None:
        self._connection.close()

    def run(self, node: Node, heard: Callable[[Message], None] = lambda message: None) -> None:
        """Exchange messages until the node is done, or the LSE has been silent for too long."""
        stop = threading.Event()
        pinger = threading.Thread(target=self._ping_while_busy, args=(node, stop), daemon=True)
        try:
            with interrupts_held():
                pinger.start()
            self._exchange(node, heard)
        except MessageError as error:
            raise RunError(f"Cannot understand the LSE: {error}.") from None
        finally:
            stop.set()
            node.close()
            if pinger.is_alive():
                pinger.join()
            self._part(node)

    def _send_notices(self, node: Node) -> int:
        for notice in (notices := node.notices()):
            self._send(notice)
        return len(notices)

    def _part(self, node: Node) -> None:
        """Closing drops what is unsent, so wait a moment for the last notices to come back."""
        awaited, by_s = self._send_notices(node), perf_counter() + PARTING_S
        with suppress(FlexpactError):
            while awaited and (left_s := by_s - perf_counter()) > 0:
                data = self._connection.receive(left_s)
                awaited -= data is not None and type(decode(data)) in (Correction, Absence)

    def _exchange(self, node: Node, heard: Callable[[Message], None]) -> None:
        heard_at, prompted_at, quiet_s = time.monotonic(), perf_counter(), 0.0
        while not node.done:
            timeout_s = min(node.tick(), node.ping_s - quiet_s, GLANCE_S, self._wait_s)
            self._send_notices(node)
            data = self._connection.receive(max(0.0, timeout_s))
            if data is not None:
                self._take(node, decode(data), heard)
                prompted_at, quiet_s = perf_counter(), 0.0
                if not self._standby:
                    heard_at = time.monotonic()
                    continue
            linger_s = node.linger_s
            overdue = time.monotonic() - heard_at >= min(self._wait_s, linger_s or math.inf)
            if overdue and not self._connection.arriving():
                if linger_s or self._called_off():
                    return
                raise RunError(self._why_not())
            quiet_s = perf_counter() - prompted_at
            if self._is_new_connection() or quiet_s >= node.ping_s - _EARLY_S:
                if self._called_off():
                    return
                # A plain ping would fetch a second copy of whatever is on its way.
                self._send(node.prompt(busy=self._hello.awaited or self._connection.arriving()))
                prompted_at, quiet_s = perf_counter(), 0.0

    def _is_new_connection(self) -> bool:
        if self._handshakes == self._connection.connections:
            return False
        self._hello, self._handshakes = HelloTracker(), self._connection.connections
        return True

    def _take(self, node: Node, message: Message, heard: Callable[[Message], None]) -> None:
        rejoin = type(message) is Rejoin
        if rejoin:  # ZeroMQ may have connected again unnoticed, while the node was busy
            self._connection.inspect()
            self._is_new_connection()
        self._trusted = True
        if self._outage_at is not None:
            away_s, self._outage_at = self._connection.heard_at - self._outage_at, None
            log.info("The LSE at %s is back after %.0f s of silence.", self._address, away_s)
        if rejoin and self._hello.is_echo():
            if not self._hello.awaited:  # if it was meant after all, this fetches another
                self._send(node.prompt(busy=True))
            return
        heard(message)
        replies = self._ask(node, message)
        self._parting = node.linger_s is not None or type(message) is Receipt
        if not rejoin:
            self._hello.answered()
            self._connection.proven()
            if not isinstance(message, Pong):
                self._standby = message if type(message) is Standby and not node.stays else None
        for reply in replies:
            self._send(reply)

    def _ask(self, node: Node, message: Message) -> list[Message]:
        self._busy = True
        try:
            return node.receive(message)
        finally:
            with self._lock:
                self._busy = False

    def _ping_while_busy(self, node: Node, stop: threading.Event) -> None:
        while not stop.wait(node.ping_s):
            with self._lock:
                if self._busy:
                    self._send(node.prompt(busy=True))

    def _send(self, message: Message) -> None:
        self._hello.sent(message)
        self._connection.send(encode(message))

    def _note_outage(self, reason: str) -> None:
        if self._outage_at is None:
            self._outage_at = self._connection.heard_at
            if self._parting:
                log.info("The LSE at %s has finished, and left.", self._address)
            else:
                log.warning("Lost the LSE at %s: %s. Trying again.", self._address, reason)

    def _why_not(self) -> str:
        address, wait_s, obstacle = self._address, self._wait_s, self._connection.obstacle()
        if self._standby:
            return (
                f"The LSE at {address} has had nothing for this customer in {wait_s:g} s: "
                f"{self._standby.detail}. --wait sets how long to hold on."
            )
        if self._trusted or self._connection.connections:
            return (
                f"The LSE at {address} has been silent for {wait_s:g} s. Once it is back, run the "
                f"same command again; --wait sets how long to hold on. {obstacle}"
            ).rstrip()
        return obstacle or (
            f"No answer from {address} in {wait_s:g} s: it is unreachable. Check that the LSE is "
            "running, that its --bind reaches beyond loopback, and that a firewall lets the port "
            "through. --wait sets how long to try."
        )
