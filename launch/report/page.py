"""One self-contained HTML page. Everything but the charts is escaped on the way in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from launch.report.charts import Chart, ChartSeries, picture


@dataclass(frozen=True)
class PageTable:
    """A table of text, for a page or the terminal."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1
    """The first few columns are words, and the rest numbers."""


@dataclass(frozen=True)
class Card:
    """One headline figure at the top of a page."""

    name: str
    value: str
    note: str = ""


@dataclass(frozen=True)
class Step:
    """One of a sequence of views that the reader steps through. The browser draws its charts."""

    caption: str
    charts: Sequence[Chart]

    def as_json(self) -> dict[str, Any]:
        charts = [
            vars(chart) | {"series": list(map(_points, chart.series))} for chart in self.charts
        ]
        return {"caption": self.caption, "charts": charts}


def _points(series: ChartSeries) -> dict[str, Any]:
    x, y = (
        [float(f"{n:.5g}") if isinstance(n, float) else n for n in values]
        for values in (series.x, series.y)
    )
    return {"label": series.label, "x": x, "y": y}


@dataclass(frozen=True)
class Section:
    """A titled part of a page."""

    title: str
    text: str = ""
    charts: Sequence[Chart] = ()
    points: Sequence[str] = ()
    facts: Mapping[str, str] = field(default_factory=dict)
    table: PageTable | None = None
    all_rows: Sequence[Sequence[str]] = ()
    """Makes the table searchable. Its own rows are then only the first of these."""
    steps: Sequence[Step] = ()


@dataclass(frozen=True)
class Page:
    """A whole report, as data for its template."""

    title: str
    lead: str
    sections: Sequence[Section]
    cards: Sequence[Card] = ()
    alert: str = ""
    caveat: str = ""
    """It comes before all else, followed by what is `wanted` to lift it."""
    wanted: Sequence[str] = ()
    notes: Sequence[str] = ()
    """What to bear in mind about the cards."""

    def html(self) -> str:
        from jinja2 import Environment, PackageLoader, StrictUndefined
        from markupsafe import Markup

        def svg(chart: Chart) -> Markup:
            text = picture([chart], "svg").decode()
            return Markup(text[text.index("<svg") :])

        loader = PackageLoader("launch.report", ".")
        pages = Environment(
            loader=loader,
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        pages.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
        return pages.get_template("page.html").render(page=self, svg=svg)
