"""The four panels of the paper's Figure 5: how its own rule closes in, round by round."""

import numpy as np

from launch.cases.case import Case
from launch.processes.placement import Placement
from launch.report.charts import Chart, ChartSeries
from launch.simulation import experiment
from lse_node.negotiation.rules.base import Exchange, Proposal
from lse_node.negotiation.rules.subgradient import Subgradient
from lse_node.problem.clearing import LseProblem
from lse_node.records.outcome import Settings
from lse_node.service.job import Job
from protocol.terms import Array

ROUNDS = 60


def figure5(case: Case) -> list[Chart]:
    from launch.central.model import solve  # cvxpy is slow to load

    seen: list[tuple[Array, Array]] = []

    class RecordingSubgradient(Subgradient):
        def propose(self, market: LseProblem, last: Exchange) -> Proposal:
            seen.append(
                (market.planning.basis.terms(last.choice), market.planning.basis.terms(last.bids))
            )
            return super().propose(market, last)

    job = Job(
        case.history, case.program, RecordingSubgradient, Settings(1e-30, max_rounds=ROUNDS + 1)
    )
    trace = experiment.simulate(case, job, Placement(in_process=True)).as_json()["trace"]
    seen, trace = seen[1:], trace[1:]  # the opening round only sets the scale
    if not seen:
        return []
    wanted, bid = np.array(seen).transpose(1, 0, 2, 3)
    rounds, optimum = list(range(2, len(seen) + 2)), solve(case).social_cost_per_hour

    def totals(title: str, unit: str, column: int, names: tuple[str, str]) -> Chart:
        sums = [side[:, :, column].sum(axis=1).tolist() for side in (wanted, bid)]
        return Chart(
            title,
            "round",
            unit,
            [ChartSeries(n, rounds, y) for n, y in zip(names, sums, strict=True)],
        )

    costs = [
        ChartSeries("the bids", rounds, [row["social_cost"] for row in trace[: len(seen)]]),
        ChartSeries("central optimum", rounds, [optimum] * len(seen), "level"),
    ]
    three = [
        ChartSeries(i, rounds, bid[:, row, 0].tolist())
        for row, i in enumerate(case.history.ids[:3])
    ]
    return [
        Chart("Social cost", "round", "$ per hour", costs),
        totals("Total share of the mismatch", "share of D", 0, ("Σα, wanted", "Σu, bid")),
        totals("Total constant response", "kW", 2, ("Σγ, wanted", "Σw, bid")),
        Chart("Three customers' bids u", "round", "share of D", three),
    ]
