"""A dispatch with no sockets and a clock of its own, for tests that need to control both."""

from dataclasses import replace

import numpy as np

from customer_node.negotiation.customer import Agreement
from customer_node.operation.offers import at_costs
from customer_node.operation.participant import Callbacks, Participant
from customer_node.operation.set_points import Devices
from launch.simulation.network import Driver, SimulatedNetwork
from lse_node.dispatch.dispatcher import Dispatcher, DispatchSettings
from lse_node.feed.reader import Feed, Layout
from lse_node.problem.program import Program
from lse_node.records.portfolio import Portfolio
from lse_node.records.slots import Period
from lse_node.state import ledger
from lse_node.wire.timeouts import DispatchTimeouts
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


class DispatchRig(Driver):
    """A dispatcher with a real ledger and three customers, on a simulated network."""

    def __init__(self, folder, table, timeouts=DispatchTimeouts(), **changes):  # noqa: B008
        super().__init__(SimulatedNetwork())
        self.portfolio, self.settings = portfolio_of(**changes), DispatchSettings(timeouts)
        self.ledger, self.lines = open_ledger(folder), feed_lines(table)
        self.roster = lambda key: (key,)
        self.restart()

    def restart(self):
        rows = Feed("feed", Layout(IDS, 15), print).rows(self.lines, self.ledger)
        clock = self.network.clock
        self.serve(
            Dispatcher(self.portfolio, self.roster, rows, self.ledger, self.settings, id, clock)
        )

    @property
    def now_s(self):
        return self.network.now_s

    def join(self, *ids, limit_kw=np.inf, terms=TERMS, deliver=None, slot_costs=None):
        for i in ids:
            own, commitment = terms[[IDS.index(i)]], self.portfolio.period.commitment
            held = Agreement((i,), "converged", own, own, np.zeros(1), (limit_kw,), commitment)
            node = Participant(
                {},
                Callbacks(Devices(deliver), slot_costs and at_costs(slot_costs)),
                held,
                int(self.now_s * 1000),
            )
            self.connect(i, node)
        return self

    def step(self, seconds=STEP_S):
        super().step(seconds)

    def run(self, until_slot=np.inf):
        while not self.lse.done and self.ledger.last_slot() < until_slot:
            self.step()
            assert self.now_s < 10_000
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
