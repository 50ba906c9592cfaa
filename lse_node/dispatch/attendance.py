"""Who is on duty: each customer's session, the contracts that it holds, and who has gone quiet."""

from collections.abc import Callable, Set
from dataclasses import dataclass
from itertools import compress

import numpy as np

from lse_node.records.portfolio import Portfolio
from lse_node.records.slots import Responses
from lse_node.wire.sessions import Roster, Session, Sessions, holds, not_now, stranger
from protocol import messages as m
from protocol.errors import some
from protocol.families import alike
from protocol.log import log
from protocol.messages import Hello
from protocol.terms import Array, Mask

Invited = Callable[[], Set[str]]
"""The ids that have an invite now."""
MOST_NAMED = 20
_RESEND = "ask the operator to run `flexpact lse` to send it again"
_SILENCE = "Silence counts as zero. If answers are only late, raise `operate --deadline`."


@dataclass(frozen=True)
class Holding:
    """Maps the contracts in force to their places in the list that a customer shows.

    An aggregator may still hold the contracts of homes that have left it.
    """

    places: list[int]
    size: int
    left: tuple[str, ...] = ()

    def spread(self, values: Array) -> tuple[float, ...]:
        """Lay the values of the contracts in force out as the customer lists them."""
        if len(self.places) == self.size == 1:
            return (float(values[0]),)
        listed = np.zeros(self.size)
        listed[self.places] = values
        return tuple(listed.tolist())

    def picked(self, values: tuple[float, ...]) -> list[float]:
        return [values[place] for place in self.places]


def holding(
    hello: Hello, ids: tuple[str, ...], terms: Array, stores: Array | None
) -> Holding | None:
    """Find these contracts in a hello. One from the first release names no ids, but keeps order."""
    if hello.terms is None or len(hello.ids) not in (0, len(hello.terms)):
        return None
    held, terms = alike(hello.terms, terms)
    if hello.ids:
        place = {i: number for number, i in enumerate(hello.ids)}
        places = [place.get(i, -1) for i in ids]
    else:
        rest = iter(enumerate(held.tolist()))
        places = [next((n for n, own in rest if own == row), -1) for row in terms.tolist()]
    if -1 in places or not holds(hello, terms, stores, places):
        return None
    in_force = set(ids)
    return Holding(places, len(hello.terms), tuple(i for i in hello.ids if i not in in_force))


class Attendance:
    """Admits customers that hold a contract in force, and knows which of them to signal."""

    def __init__(
        self, portfolio: Portfolio, sessions: Sessions, roster: Roster, invited: Invited | None
    ) -> None:
        self._portfolio, self._sessions = portfolio, sessions
        self._roster, self._invited = roster, invited
        self._enrolled: tuple[object, Mask] = None, portfolio.period.signed
        self.holdings: dict[str, Holding] = {}
        self._quiet: set[str] = set()
        self._named = np.zeros(len(portfolio.period.ids), dtype=bool)

    @property
    def enrolled(self) -> Mask:
        """Who has both a contract and an invite."""
        if self._invited and (invited := self._invited()) is not self._enrolled[0]:
            period = self._portfolio.period
            self._enrolled = invited, period.signed & np.array([i in invited for i in period.ids])
        return self._enrolled[1]

    def has_left(self, i: str) -> bool:
        return self._invited is not None and i not in self._invited()

    def admit(self, key: str, peer: bytes, hello: m.Hello) -> Session | m.Refusal | m.Standby:
        portfolio, row_of = self._portfolio, self._sessions.row_of
        if not (known := self._sessions.ids_of(key)):
            return stranger(hello)
        if not (ids := tuple(i for i in known if portfolio.period.signed[row_of[i]])):
            return not_now(
                hello, "absent", "it was absent from the negotiation, and has no contract"
            )
        rows = [row_of[i] for i in ids]
        stores = None if portfolio.stores is None else portfolio.stores[rows]
        if held := holding(hello, ids, portfolio.terms[rows], stores):
            session = self._sessions.admit(key, peer, hello, ids)
            if isinstance(session, Session):
                self.holdings[key] = held
                self._quiet.discard(key)
            return session
        if m.LIVE in hello.features and not portfolio.unaccepted.isdisjoint(ids):
            return m.Standby(f"it never received its contract: {_RESEND}")
        if hello.terms is None:
            return m.Refusal(
                "closed",
                "the negotiation is over. Come back with --operate and the --out folder that "
                f"holds your contract, or {_RESEND}",
            )
        return m.Refusal(
            "contract",
            f"its saved contract is not the one in force. Use the right --out folder, or {_RESEND}",
        )

    def on_duty(self) -> list[str]:
        """The keys to signal. A session whose invite has changed is admitted afresh."""
        by_key = self._sessions.by_key
        for key, session in list(by_key.items()):
            if self._roster(key) != session.invited:
                if gone := sorted({*session.ids} - {*self._roster(key)}):
                    log.info(f"No longer under this invite: {some(gone)}.")
                by_key.pop(key, None)
                self.admit(key, session.peer, session.hello)
        return [key for key in self._sessions.by_key if key not in self._quiet]

    def is_quiet(self, key: str) -> bool:
        return key in self._quiet

    def fell_silent(self, key: str) -> None:
        self._quiet.add(key)
        log.warning(f"{self._sessions.name(key)} fell silent. {_SILENCE}")

    def note(self, responses: Responses) -> None:
        """Name the silent whom `fell_silent` does not, such as an aggregator's dead device."""
        ids, by_key = self._portfolio.period.ids, self._sessions.by_key
        new, back = responses.silent & ~self._named, self._named & ~np.isnan(responses.delivered_kw)
        for key in self._quiet & by_key.keys():
            new[by_key[key].rows] = False
        if new.any():
            names = some([*compress(ids, new)], MOST_NAMED)
            log.warning(f"No report from {names}. {_SILENCE}")
        if back.any():
            log.info(f"Reporting again: {some([*compress(ids, back)], MOST_NAMED)}.")
        self._named = (self._named | new) & ~back

    def heard(self, key: str) -> None:
        if key in self._quiet:
            self._quiet.remove(key)
            log.info(f"{self._sessions.name(key)} came back.")
