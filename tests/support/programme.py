"""The LSE's real commands on a state folder, with a fake clock and no sockets.

Customers are objects that outlive each command, as their processes would.
"""

import json
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta
from functools import partial, partialmethod

from customer_node.costs import PowerCost
from customer_node.operation.participant import Callbacks, Participant
from customer_node.operation.pauses import Pauses
from customer_node.operation.set_points import Devices
from launch.simulation.network import Driver, SimulatedNetwork
from lse_node.service import negotiate, operate
from lse_node.service.job import Job
from lse_node.state import keyring
from protocol.errors import RunError
from protocol.invite import read_invite
from tests.support.fleets import random_case, write_case

IDS = ("c0", "c1", "c2")
HEADER = "time,renewable,c0,c1,c2"
START = datetime(2024, 1, 31, 23, tzinfo=UTC)
SLOT_S = 900
LONGEST_STEPS = 5000


def at(slot):
    return (START + timedelta(seconds=slot * SLOT_S)).isoformat()


def row(slot, time=None):
    """Each slot has a mismatch of its own."""
    return f"{time or at(slot)},0.25,{0.5 + slot / 64},-0.25,0.75"


def rows(*slots):
    return [HEADER, *map(row, slots)]


def case_of(seed, customers, terms):
    """Its history is large enough for every `row` to be within bounds."""
    case = random_case(seed, customers=customers, uncertainty="observed", terms=terms)
    case.history.errors_kw[:] *= 2 / case.history.planning.errors_kw.std()
    return case


class Killed(BaseException):
    """Ends a command with no chance to say goodbye."""


def kill():
    raise Killed


class Household:
    """A customer that keeps its set-points and its error. `edit` may change what it sends."""

    def __init__(self, programme, name, cost, agreement):
        invite = read_invite(programme.state / "invites" / f"{name}.toml")
        self._programme = programme
        self.points, self.agreement, self.error = [], agreement, None
        self.edit = lambda message: message
        self.skew_s, self.pauses = 0, Pauses(clock=programme.clock)
        self.devices = devices = Devices(
            self._deliver, wall_clock=self.wall_clock, steady_clock=programme.clock
        )
        costs = dict.fromkeys(invite.ids, PowerCost(cost)) if cost else {}
        callbacks = Callbacks(devices, keep=partial(setattr, self, "agreement"), pauses=self.pauses)
        self.node = Participant(costs, callbacks, agreement, int(programme.now_s))
        self.tick, self.notices = self.node.tick, self.node.notices
        programme.driver.connect(invite.keys.public, self)

    @property
    def done(self):
        return bool(self.error) or self not in self._programme.homes.values()

    @property
    def ping_s(self):
        return self.node.ping_s

    def wall_clock(self):
        return self._programme.now_s + self.skew_s

    def prompt(self):
        return self.edit(self.node.prompt())

    def _deliver(self, point):
        self.points.append(point)
        return point.set_point_kw

    def orders(self):
        return [point for point in self.points if not point.released]

    def receive(self, message):
        try:
            return [*map(self.edit, self.node.receive(message))]
        except RunError as error:
            self.error = error
            self.node.close()
            return []


class Programme:
    """Runs the LSE's commands on one state folder, and stands in for the `Server` of each."""

    def __init__(self, folder, cli, monkeypatch):
        self.folder, self.cli, self.state = folder, cli, folder / "state"
        self.driver = Driver(SimulatedNetwork(START.timestamp() - 60))
        self.homes, self.address, self.lines = {}, None, []
        self.skew_s = 0
        self.between = lambda endpoint: None
        self.write_case()
        for module in (operate, negotiate):
            monkeypatch.setattr(module, "Server", self._listen)
        monkeypatch.setattr(operate, "Dispatcher", partial(operate.Dispatcher, clock=self.clock))
        monkeypatch.setattr(
            operate,
            "operate",
            partial(operate.operate, wall_clock=self.wall_clock, steady_clock=self.clock),
        )
        monkeypatch.setattr(operate, "arriving", self._arriving)
        monkeypatch.setattr(Job, "coordinator", partialmethod(Job.coordinator, clock=self.clock))
        monkeypatch.setattr(keyring, "REFRESH_S", 0)

    @property
    def now_s(self):
        return self.driver.network.now_s

    def clock(self):
        return self.now_s

    def wall_clock(self):
        return self.now_s + self.skew_s

    def write_case(self, seed=3, customers=3, terms="full"):
        self.case = case_of(seed, customers, terms)
        self.case_file = write_case(self.case, self.folder)

    def invite(self, *more):
        return self.cli("invite", self.case_file, "--state", self.state, *more)

    def revoke(self, *names):
        with closing(keyring.Keyring(self.state)) as keys:
            keys.revoke(names)

    def join(self, *names, cost=0.5, agreement=None):
        self.homes |= {name: Household(self, name, cost, agreement) for name in names}

    def agree(self):
        self.invite()
        self.join(*IDS)
        return self.lse()

    def lse(self, *more, code=0):
        arguments = self.case_file, "--state", self.state, "--json", "--join-timeout", 20
        return self._command("lse", *arguments, *more, code=code)

    def operate(self, lines, *more, code=0):
        """Among the lines, a number waits until that slot's time, and a function is called."""
        self.lines = lines
        arguments = "--state", self.state, "--feed", "feed.csv", "--json"
        return self._command("operate", *arguments, *more, code=code)

    def settle(self, *more):
        return self._command("settle", self.state, "--json", *more, code=0)

    def statements(self, field, *more):
        return {each["id"]: each[field] for each in self.settle(*more)["statements"]}

    def column(self, query):
        with closing(sqlite3.connect(self.state / "ledger.sqlite")) as sql:
            return [found[0] for found in sql.execute(query)]

    def _command(self, *arguments, code):
        done = self.cli(*arguments, code=code)
        self.log = done.stderr
        return json.loads(done.stdout or "null")

    def move_to(self, slot):
        self.driver.network.run_until(max(self.now_s, START.timestamp() + slot * SLOT_S))
        for home in self.homes.values():
            home.node.tick()

    def _arriving(self, *_):
        for line in self.lines:
            if isinstance(line, str):
                yield line
                continue
            yield None
            line() if callable(line) else self.move_to(line)
            yield None

    def _listen(self, address, *_):
        self.address = address
        return self

    def __enter__(self):
        return self

    def __exit__(self, *error):
        return None

    def run(self, endpoint, batch=None):
        self.driver.serve(endpoint)
        for _ in range(LONGEST_STEPS):
            self.between(endpoint)
            self.driver.step(0.5)
            if endpoint.done:
                return
        raise AssertionError("the command did not end")
