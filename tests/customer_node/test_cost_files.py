"""Costs and slot costs as a spreadsheet saves them."""

import pytest

from customer_node.costs import PowerCost
from customer_node.costs.cost_file import costs_for, read_costs
from customer_node.costs.slot_costs import SlotCostFile
from protocol.cells import Answers
from protocol.errors import InputError


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (path := tmp_path / "costs.csv").write_text(text, encoding="utf-8")
        return path

    return save


@pytest.mark.parametrize(
    "text",
    [
        'id,cost,limit_kw\na,0.75,"1,200"',
        'id,Cost ($),Limit (kW)\na,$0.75,"1,200.0"',
        "id;cost;limit_kw\na;0,75 €;1.200",
    ],
)
def test_grouped_numbers_and_currency_signs(saved, text):
    assert read_costs(saved(text)) == {"a": PowerCost(0.75, limit_kw=1200)}


def test_an_open_number_is_asked_about_and_can_be_answered(saved):
    path = saved('id,cost,limit_kw\na,2,"1,200"')
    with pytest.raises(InputError, match=r"row 2: under limit_kw.*'1,200'.* 1200 or 1\.2000\.$"):
        read_costs(path)
    assert read_costs(path, Answers("comma"))["a"].limit_kw == 1.2


@pytest.mark.parametrize(
    "text",
    [
        "time,cost\n3/4/2024 8:00,0.5\n3/15/2024 9:00,2",
        "Date;Time;A\n04.03.2024;08:00;0,5\n15.03.2024;09:00;2\nEnd of list",
    ],
)
def test_slot_costs_with_dates_saved_again(saved, text):
    schedule = SlotCostFile(saved(text), ("a",), print)
    assert [schedule(f"2024-03-{day}T08:00", ("a",)) for day in ("03", "04", "16")] == [
        None,
        [0.5],
        [2],
    ]


@pytest.mark.parametrize(
    ("row", "cell"),
    [
        ("soon,1", "'soon'"),
        ("2024-01-01,75¢", "'75¢'"),
        ("2024-01-01,inf", "'inf'"),
        ("2024-01-01 08:00", "ends before its cost"),
    ],
)
def test_a_bad_slot_cost_is_quoted(saved, row, cell):
    with pytest.raises(InputError, match=f"row 2: .*{cell}"):
        SlotCostFile(saved(f"time,cost\n{row}"), ("a",), pytest.fail)


def test_slot_costs_with_no_rows_are_announced(saved):
    warnings = []
    SlotCostFile(saved("time,cost\n"), ("a",), warnings.append)
    assert ["no rows" in warning for warning in warnings] == [True]


def test_an_id_is_found_however_its_accents_are_stored(saved):
    assert costs_for(["Zoë"], saved("id,cost\nZoe\u0308,2")) == {"Zoë": PowerCost(2)}


def test_a_column_that_may_be_a_garbled_id_is_announced(saved):
    warnings = []
    SlotCostFile(saved("time,cost,£ukasz\n2024-01-01,1,2"), ("Łukasz",), warnings.append)
    assert ["'£ukasz' is no id" in warning for warning in warnings] == [True]


@pytest.mark.parametrize(
    ("day", "costs", "warned"),
    [("2023-06-01", None, 1), ("2024-01-03", [2], 0), ("2025-01-01", [2], 1)],
)
def test_slot_costs_of_other_dates_are_announced_once(saved, day, costs, warned):
    warnings, path = [], saved("time,cost\n2024-01-01,1\n2024-01-02,2")
    schedule = SlotCostFile(path, ("a",), warnings.append)
    assert [schedule(f"{day}T00:00", ("a",)) for _ in range(2)] == [costs, costs]
    assert ["from 2024-01-01T00:00:00 to 2024-01-02" in w for w in warnings] == [True] * warned


@pytest.mark.parametrize(
    "text",
    [
        "id,cost_per_kwh,limit_kw\na,0.2,3",
        "id,cost,cost_per_kwh,limit_kw\na,,0.2,3",
        "id;Cost per kWh (EUR);Limit (kW)\na;0,20;3",
        "id,cost (EUR/kWh),limit_kw\na,0.2,3",
        "id,cost (€/kWh),limit_kw\na,0.2,3",
    ],
)
def test_a_cost_per_kwh_needs_no_other_cost(tmp_path, text):
    (tmp_path / "costs.csv").write_text(text)
    assert read_costs(tmp_path / "costs.csv") == {"a": PowerCost(0, limit_kw=3, cost_per_kwh=0.2)}


@pytest.mark.parametrize("header", ["cost_per_kwh (ct)", "cost (EUR/MWh)", "cost (p/kWh)"])
def test_cents_and_mwh_are_not_taken_for_a_cost_per_kwh(tmp_path, header):
    (tmp_path / "costs.csv").write_text(f"id,{header},limit_kw\na,20,3")
    with pytest.raises(InputError, match="unknown column"):
        read_costs(tmp_path / "costs.csv")


def test_a_missing_header_is_told_by_the_columns_that_every_file_has(tmp_path):
    (path := tmp_path / "costs.csv").write_text("a,0.5\n")
    with pytest.raises(InputError, match="columns id and cost"):
        read_costs(path)
