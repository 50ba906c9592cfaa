"""What a study or a benchmark found, in the forms in which it is shown and kept."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any, Self

from launch.report.charts import Chart, ChartSeries, picture
from launch.report.page import Page, PageTable, Section
from launch.results.folder import write_json
from protocol.files import write_atomically
from protocol.text import csv_text

FORMAT = 1


@dataclass(frozen=True)
class Findings:
    """What a study or a benchmark found, to be printed, saved or made into a page."""

    name: str
    title: str
    method: str
    rows: list[dict[str, Any]]
    tables: Sequence[PageTable]
    figures: dict[str, list[Chart]] = field(default_factory=dict)
    """Charts under their headings. What comes before a colon names their picture."""
    warnings: Sequence[str] = ()
    caveat: str = ""
    wanted: Sequence[str] = ()
    """What would lift the caveat."""

    @property
    def data(self) -> dict[str, Any]:
        about = {"format": FORMAT, "name": self.name, "method": self.method}
        return about | {"warnings": list(self.warnings), "rows": self.rows}

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> Self:
        tables = [PageTable(**table) for table in stored["tables"]]
        figures = {
            name: [
                Chart(**chart | {"series": [ChartSeries(**one) for one in chart["series"]]})
                for chart in charts
            ]
            for name, charts in stored["figures"].items()
        }
        stored = stored | {"tables": tables, "figures": figures}
        return cls(**{f.name: stored[f.name] for f in fields(cls) if f.name in stored})

    def page(self) -> Page:
        sections = [Section(title, charts=charts) for title, charts in self.figures.items()]
        sections += [Section(table.title, table=table) for table in self.tables]
        if self.warnings:
            sections.append(Section("Warnings", points=self.warnings))
        return Page(self.title, self.method, sections, caveat=self.caveat, wanted=self.wanted)

    def save(self, folder: Path) -> None:
        write_json(folder / f"{self.name}.json", {"format": FORMAT, **asdict(self)})
        write_atomically(folder / f"{self.name}.csv", csv_text(self.rows))
        for title, charts in self.figures.items():
            name = title.partition(":")[0].lower().replace(" ", "")
            write_atomically(folder / f"{name}.png", picture(charts, "png"))
        write_atomically(folder / "report.html", self.page().html())
