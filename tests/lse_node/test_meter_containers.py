"""The same readings in each container, and spread over several files."""

import gzip
import io
import json
import zipfile
from datetime import datetime, time, timedelta
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pytest

from lse_node.meters.containers.paths import find_files
from lse_node.meters.reader import read_meters
from lse_node.meters.series.source import Options
from protocol.errors import InputError

KW = np.random.default_rng(0).integers(1, 400, 72) / 4
FRAME = pd.DataFrame({"time": pd.date_range("2024-01-14", periods=72, freq="h"), "kW": KW})
TEXTS = FRAME.astype({"time": str})
RECORDS = TEXTS.to_dict("records")


def csv(first=0, end=72, scale=1):
    return FRAME.assign(kW=KW * scale)[first:end].to_csv(index=False)


def zipped(files):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return out.getvalue()


def workbook(sheets, epoch=None):
    book, out = openpyxl.Workbook(), io.BytesIO()
    book.epoch = epoch or book.epoch
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cell in sheet[1]:
            cell.number_format = "hh:mm"
    book.save(out)
    return out.getvalue()


def read(folder, files, **options):
    for name, content in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_meters(find_files(["."], folder), Options(**options))


def assert_one_meter(readings):
    assert readings.times(np.array([0]))[0].startswith("2024-01-14T00:00:00")
    assert readings.slot_s == 3600
    assert readings.kw.tolist() == KW[:, None].tolist()


ROWS = [["time", "kW"], *TEXTS.to_numpy().tolist()]
DAY_ROWS = [
    ["date", *(time(hour) for hour in range(1, 24)), 1],
    *([datetime(2024, 1, 14) + timedelta(n), *KW[24 * n : 24 * n + 24]] for n in range(3)),
]
CONTAINERS = {
    "zip": zipped({"a/b/m.csv": csv(), "__MACOSX/a/._m.csv": b"\0\5", "a/.DS_Store": b"\0"}),
    "zips in a zip": zipped({"m.zip": zipped({"m.csv.gz": gzip.compress(csv().encode())})}),
    "a workbook in a zip": zipped({"m.xlsx": workbook({"a": ROWS})}),
    "a sheet a month": workbook({"Jan": ROWS[:25], "Feb": ROWS[:1] + ROWS[25:]}),
    "24:00": workbook({"a": DAY_ROWS}),
    "24:00 from 1904": workbook({"a": DAY_ROWS}, datetime(1904, 1, 1)),
    "serials from 1904": workbook(
        {"a": [ROWS[0], *([43843 + n / 24, kw] for n, kw in enumerate(KW))]}, datetime(1904, 1, 1)
    ),
    "index and column": FRAME.set_index("time", drop=False).to_parquet(),
    "unnamed index": FRAME.set_index("time").rename_axis(None).to_parquet(),
    "shuffled index": FRAME.sample(frac=1, random_state=0).to_parquet(),
    "decimals and lists": FRAME.assign(kW=list(map(Decimal, KW)), tags=[["a"]] * 72).to_parquet(),
    "records": json.dumps(RECORDS, indent=1),
    "records under a key": json.dumps({"count": 72, "errors": [], "data": {"results": RECORDS}}),
    "JSON lines": "\n".join(map(json.dumps, RECORDS)),
    "nested": json.dumps([{"period": {"start": t}, "load": {"kW": kw}} for t, kw in ROWS[1:]]),
    "pairs and a unit": json.dumps({"unit": "W", "values": [[t, kw * 1000] for t, kw in ROWS[1:]]}),
    "keyed by time": json.dumps(dict(ROWS[1:])),
    "lists": json.dumps(TEXTS.to_dict("list")),
    **{f"pandas {o}": TEXTS.to_json(orient=o) for o in ("columns", "split", "index")},
}


@pytest.mark.parametrize("way", CONTAINERS)
def test_every_container_gives_the_same_readings(tmp_path, way):
    assert_one_meter(read(tmp_path, {"meter": CONTAINERS[way]}))


def test_json_with_several_meters(tmp_path):
    meters = [{"id": name, "readings": RECORDS} for name in "ab"]
    for content in (meters, {"a": RECORDS, "b": RECORDS}):
        assert read(tmp_path, {"m.json": json.dumps(content)}).ids == ("a", "b")


def test_a_partitioned_parquet_folder(tmp_path):
    files = {f"meter_id={name}/part-0.parquet": FRAME.to_parquet() for name in "ab"}
    assert read(tmp_path, files | {"_SUCCESS": ""}).ids == ("a", "b")


@pytest.mark.parametrize(
    "name", ["home_2024-01-1{}.csv", "2024011{}.csv", "use ({}).csv", "use-part{}.csv"]
)
def test_files_that_differ_by_a_date_or_counter_are_one_meter(tmp_path, name):
    assert_one_meter(
        read(tmp_path, {name.format(4 + n): csv(24 * n, 24 * n + 24) for n in range(3)})
    )


def test_daily_files_of_two_homes_are_two_customers(tmp_path):
    files = {
        f"home{home}_2024-01-1{4 + n}.csv": csv(24 * n, 24 * n + 24, home)
        for home in (1, 2)
        for n in range(3)
    }
    assert read(tmp_path, files).ids == ("home1", "home2")


def test_overlapping_downloads_are_one_meter_and_the_later_revises(tmp_path):
    early = csv(0, 47) + "2024-01-15 23:00:00,0.1\n"
    assert_one_meter(read(tmp_path, {"new.csv": csv(24), "old.csv": early}))


def test_files_of_the_same_period_are_a_customer_each(tmp_path):
    assert len(read(tmp_path, {"use (1).csv": csv(), "use (2).csv": csv(scale=2)}).ids) == 2


def test_numbered_files_that_follow_on_are_a_question(tmp_path, cli):
    with pytest.raises(InputError, match="--each-file period"):
        read(tmp_path, {"1001.csv": csv(0, 24), "1002.csv": csv(24)})
    assert_one_meter(read(tmp_path, {}, each_file="period"))
    shown = json.loads(cli("inspect", tmp_path, "--each-file", "customer", "--json").stdout)
    assert [series["id"] for series in shown["series"]] == ["1001", "1002"]


@pytest.mark.parametrize(("name", "code"), [("Иванов", "cp1251"), ("山田太郎", "shift_jis")])
def test_a_code_page_that_cannot_be_told_is_asked_for(tmp_path, name, code):
    with pytest.raises(InputError, match="--encoding"):
        read(tmp_path, {"m.csv": csv().replace("kW", f"{name} (kW)").encode(code)})
    assert read(tmp_path, {}, encoding=code).ids == (name,)


REFUSED = {
    "xls workbook": b"\xd0\xcf\x11\xe0" + bytes(600),
    "ods": zipped({"META-INF/manifest.xml": ""}),
    "PDF": "%PDF-1.7",
    "HTML": "<!DOCTYPE html><html><table></table></html>",
    "damaged": zipped({"m.csv": csv()})[:-30],
    "holds no file": zipped({}),
    "meter/m.pdf": zipped({"m.csv": csv(), "m.pdf": "%PDF-1.7"}),
    "not valid JSON": json.dumps(RECORDS)[:-9],
    "no records with a time": '{"error": "log in"}',
}


@pytest.mark.parametrize("said", REFUSED)
def test_other_formats_are_refused_by_name(tmp_path, said):
    with pytest.raises(InputError) as caught:
        read(tmp_path, {"meter": REFUSED[said]})
    assert said in str(caught.value).replace(str(tmp_path), "")


def test_the_limit_on_unpacking_holds_for_all_members_together(tmp_path, monkeypatch):
    monkeypatch.setattr("lse_node.meters.containers.container.ALWAYS_FINE_BYTES", 2**17)
    monkeypatch.setattr("lse_node.meters.containers.container.MOST_EXPANSION", 2)
    with pytest.raises(InputError, match="times its size"):
        read(tmp_path, {"m.zip": zipped(dict.fromkeys("abc", csv() + "\n" * 2**16))})
