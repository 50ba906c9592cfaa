"""Says hello once on a connection, since each hello makes the LSE queue another briefing.

While the answer is on its way the customer pings, or the LSE would think it silent. Those pings
carry no valid run, so each earns a `Rejoin`, which arrives after the answer and means nothing.
A `Rejoin` that comes before the answer means that the hello was lost.
"""

from protocol.messages import Hello, Message, Ping


class Greeting:
    """The state of one connection. It does no I/O."""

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
