"""What the LSE does with any message that arrives, whether it is negotiating or dispatching."""

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

from lse_node.seats import Outbox, Seat, Seats
from protocol.errors import MessageError
from protocol.messages import Message, Refusal

Reply = TypeVar("Reply", bound=Message)


class Reception(ABC, Generic[Reply]):
    """A reply that the LSE is waiting for is always taken. Answers to the rest are rationed."""

    _reply: type[Reply]
    _seats: Seats

    def receive(self, key: str, peer: bytes, message: Message | MessageError) -> Outbox:
        """Take a message, or the error from decoding one, from an authenticated connection."""
        refusal = self._seats.refusal(key, message)
        seat = None if refusal else self._seats.find(key, peer)
        if seat and isinstance(message, self._reply) and self._wants(seat, message):
            refusal = self._take(seat, message)
            if not refusal:
                return []
        if not self._seats.may_answer(key):
            return []
        replies = [refusal] if refusal else self._answer(key, peer, seat, message)
        return [(peer, reply) for reply in replies]

    @abstractmethod
    def _wants(self, seat: Seat, reply: Reply, /) -> bool:
        """Whether this is the reply that the seat owes now."""

    @abstractmethod
    def _take(self, seat: Seat, reply: Reply, /) -> Refusal | None:
        """Keep a reply that is wanted, unless it is malformed."""

    @abstractmethod
    def _answer(self, key: str, peer: bytes, seat: Seat | None, message: object) -> list[Message]:
        """Deal with any other message."""
