"""What a study or a benchmark found, in the forms in which it is shown and kept."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from launch.report.charts import Chart, picture
from launch.results.folder import write_json
from launch.results.text import csv_text
from protocol.files import write_atomically

FORMAT = 1


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1
    """The first few columns are words, and the rest numbers."""


@dataclass(frozen=True)
class Findings:
    name: str
    title: str
    method: str
    rows: list[dict[str, Any]]
    tables: Sequence[Table]
    figures: dict[str, list[Chart]] = field(default_factory=dict)
    """Charts, grouped under the name of the picture that they are saved in."""
    warnings: Sequence[str] = ()

    @property
    def data(self) -> dict[str, Any]:
        about = {"format": FORMAT, "name": self.name, "method": self.method}
        return about | {"warnings": list(self.warnings), "rows": self.rows}

    def save(self, folder: Path) -> None:
        write_json(folder / f"{self.name}.json", self.data)
        write_atomically(folder / f"{self.name}.csv", csv_text(self.rows))
        for name, charts in self.figures.items():
            write_atomically(folder / f"{name}.png", picture(charts, "png"))
