"""A dispatch with no sockets and a clock of its own, for tests that need to control both."""

from dataclasses import replace

import numpy as np

from customer_node.negotiation.customer import Agreement
from customer_node.operation.offers import at_costs
from customer_node.operation.participant import Callbacks, Participant
from customer_node.operation.set_points import Devices
from lse_node.dispatch.dispatcher import Dispatcher, DispatchSettings
from lse_node.feed.reader import Feed, Layout
from lse_node.problem.program import Program
from lse_node.records.portfolio import Portfolio
from lse_node.records.slots import Period
from lse_node.state import ledger
from lse_node.wire.timeouts import DispatchTimeouts
from protocol.codec import decode, encode
from protocol.terms import linear_records

IDS = ("a", "b", "c")
TERMS = np.array([[0.3, 0.1, 0.5], [0.2, 0.0, -0.25], [0.4, -0.2, 0.0]])
PERIOD = Period("n", IDS, np.array([1.0, 2, 4]), np.ones(3, bool), 3.0, 1.0, 10.0)
STEP_S = 0.25


def feed_lines(table, header="time,renewable,a,b,c"):
    starts = np.datetime64("2024-01-01T00:00:00") + np.arange(len(table)) * 900
    rows = zip(starts, np.asarray(table, float).tolist(), strict=True)
    return [header, *(",".join([str(start), *map(repr, row)]) for start, row in rows)]


def random_table(slots, seed=0):
    return np.random.default_rng(seed).normal(0, 2, (slots, 4))


def portfolio_of(**changes):
    return Portfolio(
        replace(PERIOD, **changes), Program(), TERMS, linear_records(IDS, TERMS, TERMS)
    )


def open_ledger(folder):
    book = ledger.Ledger(folder / ledger.FILE)
    book._database.sql.execute("PRAGMA synchronous = OFF")
    return book


class DispatchRig:
    def __init__(self, folder, table, timeouts=DispatchTimeouts(), **changes):  # noqa: B008
        self.portfolio, self.settings = portfolio_of(**changes), DispatchSettings(timeouts)
        self.ledger, self.lines = open_ledger(folder), feed_lines(table)
        self.now, self.nodes, self.heard_at, self.flying = 0.0, {}, {}, []
        self.copies, self.roster = lambda: 1, lambda key: (key,)
        self.restart()

    def restart(self):
        rows = Feed("feed", Layout(IDS, 15), print).rows(self.lines, self.ledger)
        self.lse = Dispatcher(
            self.portfolio, self.roster, rows, self.ledger, self.settings, id, self.clock
        )

    def clock(self):
        return self.now

    def join(self, *ids, limit_kw=np.inf, terms=TERMS, deliver=None, slot_costs=None):
        for i in ids:
            own, commitment = terms[[IDS.index(i)]], self.portfolio.period.commitment
            held = Agreement((i,), "converged", own, own, np.zeros(1), (limit_kw,), commitment)
            node = Participant(
                {},
                Callbacks(Devices(deliver), slot_costs and at_costs(slot_costs)),
                held,
                int(self.now * 1000),
            )
            self.nodes[i], self.heard_at[i] = (f"{i} {self.now}".encode(), node), -np.inf
        return self

    def post(self, key, peer, message):
        """A message with no key is on its way to a customer."""
        self.flying += [(key, peer, encode(message))] * self.copies()

    def step(self):
        self.now += STEP_S
        for key, (peer, node) in self.nodes.items():
            if self.now - self.heard_at[key] >= node.ping_s:
                self.heard_at[key] = self.now
                self.post(key, peer, node.prompt())
        for peer, message in self.lse.tick():
            self.post("", peer, message)
        while self.flying:
            self._deliver(*self.flying.pop(0))

    def _deliver(self, key, peer, data):
        for to, reply in self.lse.receive(key, peer, decode(data)) if key else ():
            self.post("", to, reply)
        for name, (address, node) in self.nodes.items():
            if not key and address == peer:
                self.heard_at[name] = self.now
                for reply in node.receive(decode(data)):
                    self.post(name, peer, reply)

    def run(self, until_slot=np.inf):
        while not self.lse.done and self.ledger.last_slot() < until_slot:
            self.step()
            assert self.now < 10_000
        return self

    def delivered_kw(self):
        return np.array(
            [
                self.ledger.responses(s, self.portfolio.period).delivered_kw
                for s in self.ledger.slots()
            ]
        )


def asked_kw(table):
    mismatch_kw = table[:, 1:].sum(axis=1) - table[:, 0]
    return mismatch_kw[:, None] * TERMS[:, 0] + table[:, 1:] * TERMS[:, 1] + TERMS[:, 2]
