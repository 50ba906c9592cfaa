"""The output folder, and the page in a real browser."""

import csv
import json
from dataclasses import replace

from launch.report.result_page import result_page
from launch.result import Result
from tests.support.fleets import negotiated, random_case, write_case

AWKWARD = ["</script><img src=x onerror=alert(1)>", "=1+1", "\x1b[2J[red]$x^$", "../{{7*7}}"]


def awkward_case(customers):
    case = random_case(4, customers=customers, holdout=0.3)
    ids = (*AWKWARD, *case.history.ids[len(AWKWARD) :])
    costs = dict(zip(ids, case.ordered_costs, strict=True))
    return replace(case, name="<b>mine</b>", history=replace(case.history, ids=ids), costs=costs)


def test_the_page_is_self_contained_and_its_table_searches_and_sorts(tab, tmp_path):
    data = negotiated(awkward_case(40))
    Result(data).save(tmp_path)
    trouble, requests = [], []
    tab.context.set_offline(True)
    tab.on("console", lambda message: trouble.append(message.text))
    tab.on("pageerror", lambda error: trouble.append(error))
    tab.on("request", lambda request: requests.append(request.url))
    tab.goto((tmp_path / "report.html").as_uri())
    ids = tab.locator("#contracts td.text")

    assert "<b>mine</b>" in tab.inner_text("h1")
    assert tab.evaluate("document.documentElement.scrollWidth") <= 360
    assert ids.count() == 25
    tab.click("text=Show more")
    shown = {c["id"]: float(f"{c['alpha']:.4g}") for c in data["contracts"]}
    for reverse in (False, True):
        tab.click("th:has-text('α')")
        alphas = [shown[i] for i in ids.all_text_contents()]
        assert alphas == sorted(shown.values(), reverse=reverse)
    tab.fill("#contracts input", "ONERROR")
    assert ids.all_text_contents() == AWKWARD[:1]
    assert trouble == []
    assert requests == [(tmp_path / "report.html").as_uri()]


def test_ids_stay_text_everywhere_and_the_page_can_be_made_again(cli, tmp_path):
    case_file, out = write_case(awkward_case(4), tmp_path), tmp_path / "run"
    cli("simulate", case_file, "--in-process", "--out", out)
    assert [c["id"] for c in json.loads((out / "result.json").read_text())["contracts"]] == AWKWARD
    assert list(csv.DictReader((out / "contracts.csv").open()))[1]["id"] == "'=1+1"
    assert "\\x1b[2J[red]" in cli("inspect", tmp_path / "errors.csv").stdout
    first = (out / "report.html").read_text()
    assert "<img" not in first
    (out / "report.html").unlink()
    cli("report", out)
    assert (out / "report.html").read_text() == first
    assert "--overwrite" in cli("simulate", case_file, "--in-process", "--out", out, code=2).stderr
    (out / "result.json").write_text('{"format": 1}')
    assert "not a whole result" in cli("report", out, code=2).stderr


def test_the_page_stays_under_5_mb_and_without_costs_shows_none():
    data = negotiated(random_case(4, customers=3))
    data["contracts"] = [data["contracts"][n % 3] | {"id": f"<é{n}>" * 3} for n in range(60_000)]
    data["homes"] = {name: column * 20_000 for name, column in data["homes"].items()}
    for part in (data, *data["trace"]):
        del part["social_cost"]
    del data["costs"]["customers"]
    html = result_page(data).html()
    assert len(html.encode()) < 5e6
    assert "contracts.csv has all 60,000" in html
    assert "social cost" not in html.lower()
    assert "surplus" not in html
