"""Writes a folder's page: with a result, or again from what is stored there."""

import json
from pathlib import Path
from typing import Any

from launch.report.charts import Chart, picture
from launch.report.findings import Findings
from launch.report.result_page import result_page
from launch.report.rounds import figure5
from launch.results.folder import FIGURE, save
from lse_node.records.result import FORMAT
from protocol.errors import InputError
from protocol.files import decode_text, later_format, unreadable, write_atomically

STORED = ("result", "study", "convergence", "speed", "scale", "read")


def save_with_report(data: dict[str, Any], folder: Path) -> None:
    save(data, folder)
    write_atomically(folder / "report.html", result_page(data).html())
    _save_figure(figure5(data), folder)


def _save_figure(charts: list[Chart], folder: Path) -> None:
    if charts:
        write_atomically(folder / FIGURE, picture(charts, "png"))
    else:
        (folder / FIGURE).unlink(missing_ok=True)  # of a run that this one overwrites


def remake(folder: Path) -> Path:
    paths = [path for name in STORED if (path := folder / f"{name}.json").is_file()]
    if not paths:
        raise InputError(f"{folder} holds no result.json. Give a folder that --out has made.")
    path = max(paths, key=lambda path: path.stat().st_mtime)
    try:
        data = json.loads(decode_text(path.read_bytes())[0])
        later = data["format"] > FORMAT
        html = (
            ""
            if later
            else (
                result_page(data) if path.stem == "result" else Findings.restored(data).page()
            ).html()
        )
        charts = figure5(data) if path.stem == "result" and not later else []
    except OSError as error:
        raise unreadable(path, error) from None
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path}: not a whole result of a run ({error!r}). Run it again with --out."
        ) from None
    if later:
        raise later_format(path, data["format"])
    write_atomically(folder / "report.html", html)
    if charts:
        _save_figure(charts, folder)
    return folder / "report.html"
