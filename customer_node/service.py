"""The real customer: it joins the LSE that an invite names, to negotiate or to operate."""

import shlex
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import tzinfo
from functools import partial
from pathlib import Path

from customer_node.client import Client, Node, tell
from customer_node.costs import Cost
from customer_node.costs.store import store_row
from customer_node.negotiation.contract_file import save_agreement
from customer_node.negotiation.customer import Agreement, Customer
from customer_node.operation.gateway import Deliver, Gateway
from customer_node.operation.level_file import LevelFile
from customer_node.operation.levels import StoreLevels
from customer_node.operation.mark import Mark
from customer_node.operation.offers import SlotOffers
from customer_node.operation.participant import Callbacks, Participant
from customer_node.operation.pauses import Pauses
from customer_node.operation.presence import StartNote, running_in
from customer_node.operation.set_points import Devices, SetPointFile
from protocol.errors import InputError, RunError, some
from protocol.invite import Invite
from protocol.log import log
from protocol.messages import OUTLOOK, Briefing, Duty, Message, Offer, Pause, Standby

MOST_NAMED = 5


@dataclass(frozen=True)
class CustomerService:
    """Runs one customer or aggregator, for the command line and for Python alike."""

    invite: Invite
    costs: Mapping[str, Cost]
    contract_file: Path | None
    """Where each agreement is saved. The set-points in force and the levels are kept beside it."""
    wait_s: float
    zone: tzinfo | None = None
    """That of the stores' hours."""
    note: StartNote = field(default_factory=StartNote)

    @property
    def _folder(self) -> Path | None:
        return self.contract_file and self.contract_file.parent

    def has_left(self) -> bool:
        return set(self.invite.ids) <= set(Pauses(self._folder).left)

    def take_leave(self) -> None:
        """See that the LSE knows, since it may have been out of reach at the time."""
        with self._present():
            self._take_leave()

    def _take_leave(self, known: bool = False) -> None:
        """An LSE that knows has revoked the key, and would warn of a refused connection."""
        if not known and tell(self.invite, Pauses(self._folder).absence()) == "unreached":
            log.warning("The LSE could not be told now. Each start of this customer tries again.")
        ids = self.invite.ids
        log.warning(f"Left the programme: {some(ids)}. {way_back(self._folder, ids)}")

    @contextmanager
    def _present(self) -> Iterator[None]:
        if not (folder := self._folder):
            yield
            return
        with running_in(folder):
            left = sorted({*Pauses(folder).left} & {*self.invite.ids})
            if left and StartNote.read(folder).public_key not in ("", self.invite.keys.public):
                raise InputError(
                    f"{some(left)} left the programme, and this invite is new. Run "
                    f"`{_command_for(folder, left)}` with --resume to come back, or with --leave "
                    "and --invite to stay out."
                )
            self.note.write(folder)
            yield

    def negotiate(self) -> Agreement:
        node = Customer(self.costs, time.time_ns(), self._save, (OUTLOOK,))
        with self._present():
            self._join(node)
        assert node.agreement is not None
        return node.agreement

    def operate(
        self,
        held: Agreement | None,
        deliver: Deliver | Gateway,
        scheduled: SlotOffers | None,
        trade: bool,
        agreed: Callable[[Agreement], None] = lambda agreement: None,
    ) -> None:
        """Follow the agreement that is `held`, and each later one, which `agreed` is told of."""
        with self._present():
            known = self._operate(held, deliver, scheduled, trade, agreed)
            if self.has_left():
                self._take_leave(known)

    def _operate(
        self,
        held: Agreement | None,
        deliver: Deliver | Gateway,
        scheduled: SlotOffers | None,
        trade: bool,
        agreed: Callable[[Agreement], None],
    ) -> bool:
        """Return whether the LSE has confirmed that every home has left."""

        def keep(agreement: Agreement) -> None:
            self._save(agreement)
            agreed(agreement)

        folder = self._folder
        file = folder and SetPointFile(folder)
        devices = Devices(deliver, file.write, file.read()) if file else Devices(deliver)
        callbacks = Callbacks(
            devices, scheduled, keep, self._levels(), Mark(folder), Pauses(folder)
        )
        if held and (changed := _changed_stores(held, self.costs)):
            log.warning(
                f"The saved contract has another store for {some(changed)} than the one given. "
                "It holds until the next negotiation."
            )
        devices.gateway.start(self.invite.ids)
        try:
            if self.has_left():
                devices.release_all()
                return False
            node = Participant(self.costs, callbacks, held, time.time_ns(), trade, (OUTLOOK,))
            self._stay(node)
            return node.done
        finally:
            devices.gateway.stop()

    def _stay(self, node: Participant) -> None:
        try:
            self._join(node)
        except RunError as error:  # its invite is refused, or the LSE is away
            if not self.has_left():
                raise
            log.info(str(error))

    def _levels(self) -> StoreLevels:
        if not self._folder:
            return StoreLevels(zone=self.zone)
        file = LevelFile(self._folder)
        return StoreLevels(file.read(), file.write, self.zone)

    def _save(self, agreement: Agreement) -> None:
        if self.contract_file:
            save_agreement(agreement, self.invite.keys.public, self.contract_file)

    def _join(self, node: Node) -> None:
        log.info(f"Joining {self.invite.address}; waiting up to {self.wait_s:g} s for an answer")
        with Client(self.invite, self.wait_s) as client:
            client.run(node, partial(_narrate, node, deque(maxlen=8)))


def way_back(folder: Path | None, ids: Sequence[str]) -> str:
    resume = f", run `{_command_for(folder, ids)} --resume`," if folder else ""
    return (
        f"To come back, ask the operator for a new invite{resume} and start the customer with it."
    )


def _command_for(folder: Path, ids: Sequence[str]) -> str:
    named = ids if len(ids) <= MOST_NAMED else ["EACH_ID"]
    options = [word for i in named for word in ("--id", i)]
    return shlex.join(["flexpact", "contract", str(folder), *options])


def _changed_stores(held: Agreement, costs: Mapping[str, Cost]) -> list[str]:
    """The limit, which comes first in a row, is left out: a tighter one applies at once."""
    return [
        i
        for row, i in enumerate(held.ids)
        if (given := store_row(costs.get(i)))
        and held.limits_kw[row]
        and (held.stores is None or held.stores[row, 1 : len(given)].tolist() != given[1:])
    ]


def _narrate(node: Node, said: deque[object], message: Message) -> None:
    """Messages may come twice, and are told once."""
    match message:
        case Briefing():
            text = "Joined. Bidding starts when the others are there."
        case Offer() if message.exchange.bit_count() == 1:  # 1, 2, 4, 8, ...
            text = f"Round {message.exchange}: bidding"
        case Duty():
            text = "On duty: the LSE is dispatching."
        case Pause():
            text = (
                "The LSE's feed has ended. Standing by for another, for as long as --wait allows."
            )
        case Standby() if not node.stays:
            text = f"Waiting: {message.detail}."
        case _:
            return
    if (event := (text, getattr(message, "run", ""))) not in said:
        said.append(event)
        log.info(text)
