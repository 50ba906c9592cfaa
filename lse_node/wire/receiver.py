"""What the LSE does with any message that arrives, whether it is negotiating or dispatching."""

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

from lse_node.wire.sessions import Outbox, Session, Sessions
from protocol.errors import MessageError
from protocol.log import log
from protocol.messages import Absence, Message, Refusal, Standby

Reply = TypeVar("Reply", bound=Message)


class Receiver(ABC, Generic[Reply]):
    """Sorts each message that arrives into a reply to take, and anything else to answer.

    A reply that the LSE is waiting for is always taken. Answers to the rest are rationed.
    """

    _reply: type[Reply] | tuple[type[Reply], ...]

    def __init__(self, sessions: Sessions) -> None:
        self._sessions = sessions
        self._turned_away: dict[str, str] = {}
        self._left: set[str] = set()
        """Keys revoked at their own wish. To refuse what was still on its way is no news."""

    def receive(self, key: str, peer: bytes, message: Message | MessageError) -> Outbox:
        """Take a message, or the error from decoding one, from an authenticated connection."""
        refusal = self._sessions.refusal(key, message)
        session = None if refusal else self._sessions.find(key, peer)
        if session and isinstance(message, self._reply) and self._wants(session, message):
            refusal = self._take(session, message)
            if not refusal:
                return []
        if not self._sessions.may_answer(key):
            return []
        if not refusal and isinstance(message, Absence):
            if {*self._sessions.ids_of(key)} <= {*message.leaving}:
                self._left.add(key)
        elif refusal and refusal.reason == "revoked" and key in self._left:
            return [(peer, refusal)]
        replies = [refusal] if refusal else self._answer(key, peer, session, message)
        for reply in replies:
            if isinstance(reply, Refusal | Standby) and self._turned_away.get(key) != reply.detail:
                self._turned_away[key] = reply.detail
                how = "Refused" if isinstance(reply, Refusal) else "Standing by:"
                log.warning(f'{how} {self._sessions.name(key)}, with the words: "{reply.detail}".')
        return [(peer, reply) for reply in replies]

    @abstractmethod
    def _wants(self, session: Session, reply: Reply, /) -> bool:
        """Whether this is the reply that the session owes now."""

    @abstractmethod
    def _take(self, session: Session, reply: Reply, /) -> Refusal | None:
        """Keep a reply that is wanted, unless it is malformed."""

    @abstractmethod
    def _answer(
        self, key: str, peer: bytes, session: Session | None, message: object
    ) -> list[Message]:
        """Deal with any other message."""
