"""The I/O-free core on a network that loses, delays, repeats and reorders, with restarts."""

import itertools
import random
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from customer_node.costs import PowerCost
from customer_node.negotiation.customer import Customer
from launch.central.model import solve
from launch.simulation.network import Driver, SimulatedNetwork
from lse_node.records.events import unwatched
from lse_node.service.job import Job
from lse_node.state.checkpoint import Checkpoint
from lse_node.wire.timeouts import Timeouts
from tests.support.fleets import own_costs, random_case

ROSTER = {"a": ("c0",), "b": ("c1", "c2"), "c": ("c3",)}
STEP_S, CALM_FROM_S = 0.5, 40


@cache
def case_for(smooth):
    case = random_case(7, customers=4, slots=20, uncertainty="observed", terms="full")
    uneven = {"c0": replace(case.costs["c0"], increase_factor=2)} if smooth else {}
    return replace(case, costs=case.costs | uneven)


@cache
def optimum(smooth, absent):
    case = case_for(smooth)
    return solve(
        replace(case, costs=case.costs | dict.fromkeys(absent, PowerCost(1, limit_kw=0)))
    ).social_cost_per_hour


class FaultyNegotiation(Driver):
    def __init__(self, seed, case, journal):
        super().__init__(SimulatedNetwork())
        self.random, self.case, self.journal = random.Random(seed), case, journal
        self.network.delays, self.numbers, self.held = self.delays, itertools.count(), {}
        self.loss = self.random.choice([0, 0.1, 0.3])
        self.dies_at = self.random.choice([np.inf, self.random.uniform(0, 15)])
        self.start_lse()
        for key in ROSTER:
            self.start_customer(key)

    def start_lse(self):
        job = Job(self.case.history, self.case.program, timeouts=Timeouts(90, 90))
        self.serve(job.coordinator(ROSTER.get, unwatched, self.journal, self.network.clock))

    def start_customer(self, key):
        number, costs = next(self.numbers), {i: self.case.costs[i] for i in ROSTER[key]}
        node = Customer(costs, number, lambda agreement: self.held.update({key: agreement}))
        self.connect(key, node)

    def delays(self, key, message):
        copies = 0 if self.random.random() < self.loss else self.random.choice([1, 1, 1, 2, 3])
        return [self.random.choice([0, 0, 0, 1, 8]) * self.random.random() for _ in range(copies)]

    def kill_and_restart(self):
        now_s = self.network.now_s
        if now_s >= self.dies_at:
            self.customers.pop("c", None)
        if now_s < CALM_FROM_S and self.random.random() < 0.04:
            self.start_lse()
        if now_s < CALM_FROM_S and self.random.random() < 0.08:
            self.start_customer(self.random.choice(list(self.customers)))


@pytest.mark.parametrize("batch", range(4))
def test_every_schedule_ends_at_the_optimum_for_those_present(batch, tmp_path):
    absences = 0
    for seed in range(50 * batch, 50 * batch + 50):
        smooth = seed % 10 == 0
        case, journal = case_for(smooth), Checkpoint(tmp_path / str(seed))
        journal._database.sql.execute("PRAGMA synchronous = OFF")
        journal.bind_to(case.history, case.program)
        run = FaultyNegotiation(seed, case, journal)
        while not run.lse.done:
            run.kill_and_restart()
            run.step(STEP_S)
            assert run.network.now_s < 3000, seed
        outcome = journal.outcome()
        journal.close()

        assert outcome.status == "converged", seed
        assert set(outcome.absent) <= {"c3"}, seed
        cost = outcome.final.lse_cost_per_hour + own_costs(case, outcome.terms).sum()
        assert cost == pytest.approx(optimum(smooth, tuple(outcome.absent)), rel=2e-6), seed
        assert set(run.customers) <= set(run.held), seed
        for agreement in run.held.values():
            rows = [case.history.ids.index(i) for i in agreement.ids]
            assert np.array_equal(agreement.terms, outcome.terms[rows]), seed
            assert np.array_equal(agreement.prices, outcome.prices[rows]), seed
        absences += bool(outcome.absent)
    assert 0 < absences < 50
