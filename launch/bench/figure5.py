"""The paper's Figure 5: how `subgradient` closes in, round by round."""

from launch.cases.case import Case
from launch.central.comparison import compared
from launch.processes.placement import Placement
from launch.report import rounds
from launch.report.charts import Chart
from launch.simulation import experiment
from lse_node.records.outcome import Settings
from lse_node.service.job import Job

ROUNDS = 60


def figure5(case: Case) -> list[Chart]:
    job = Job(case.history, case.program, "subgradient", Settings(1e-30, max_rounds=ROUNDS + 1))
    record = experiment.simulate(case, job, Placement(in_process=True))
    data = compared(case, record).as_json()
    exchanges = data["exchanges"]
    del data["trace"][0], exchanges["rounds"][0]  # the opening round only sets the scale
    return rounds.figure5(data) if exchanges["rounds"] else []
