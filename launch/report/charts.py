"""One look for every chart. ChartSeries differ in dash or marker as well as in colour."""

import io
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
"""Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness."""
DASHES = ("-", "--", "-.", ":")
MARKERS = "os^Dv<>PX"
LEVELS = (("#b5b5b5", 0.7), ("#0072B2", 1.4), ("#E69F00", 2.8), ("#B2182B", 4.2))
"""The colour and width of links, from calm to alarming."""
PANEL_INCHES = (4.6, 3.2)
DIAGRAM_INCHES = 5.4
WIDE_INCHES = (9.2, 5.0)
LABELLED_COLUMNS = 6
Kind = Literal[
    "line",
    "trace",
    "level",
    "band",
    "histogram",
    "bars",
    "gains",
    "columns",
    "hatched",
    "links",
    "joints",
    "names",
]
_STYLE: Any = {
    "font.size": 10.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 9),
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e4e4e4",
    "text.parse_math": False,  # "$" is money here, and an id is never a formula
    "svg.fonttype": "none",
    "svg.hashsalt": "flexpact",
}


@dataclass(frozen=True)
class ChartSeries:
    """One line, band or set of bars in a chart."""

    label: str
    x: Sequence[Any]
    y: Sequence[float] = ()
    kind: Kind = "line"
    """A trace is a thin line of many points. A level is a reference line, a band an area.

    Links are lines with a break at each NaN, and take their look from `level`. Names are `texts`
    set beside points. Gains are bars, and like columns, plain or hatched, are coloured by sign.
    """
    spread: tuple[Sequence[float], Sequence[float]] | None = None
    """The low and high ends of a shaded range, or the edges of a band."""
    level: int = 0
    texts: Sequence[str] = ()


@dataclass(frozen=True)
class Chart:
    """A chart as data, which is drawn when its page is."""

    title: str
    x_label: str
    y_label: str
    series: Sequence[ChartSeries]
    log_x: bool = False
    log_y: bool = False
    diagram: bool = False
    """A diagram has no axes."""
    wide: bool = False
    """It has a row to itself, and so have those drawn with it."""


def picture(charts: Sequence[Chart], kind: Literal["png", "svg"]) -> bytes:
    """Draw charts side by side, two to a row."""
    import matplotlib  # slow to load, and most runs draw nothing
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    columns, rows = min(2, len(charts)), math.ceil(len(charts) / 2)
    height = DIAGRAM_INCHES if any(chart.diagram for chart in charts) else PANEL_INCHES[1]
    width = PANEL_INCHES[0]
    if any(chart.wide for chart in charts):
        columns, rows, (width, height) = 1, len(charts), WIDE_INCHES
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Glyph"
        )  # an id may be in any script; a browser has the fonts
        figure = Figure(
            (width * columns, height * rows),
            layout=ConstrainedLayoutEngine(h_pad=0.08, w_pad=0.08),
        )
        for number, chart in enumerate(charts, start=1):
            _draw(figure.add_subplot(rows, columns, number), chart)
        out = io.BytesIO()
        unsigned = (
            {"Software": None}
            if kind == "png"
            else dict.fromkeys(("Creator", "Date", "Format", "Type"))
        )
        figure.savefig(out, format=kind, dpi=110, metadata=unsigned)
    return out.getvalue()


def _draw(axes: Any, chart: Chart) -> None:
    from matplotlib import dates, ticker

    axes.set(xlabel=chart.x_label, ylabel=chart.y_label)
    axes.set_title(chart.title, loc="left", fontsize=11, fontweight="bold")
    for number, series in enumerate(chart.series):
        _plot(axes, series, number)
    first = next((series.x[0] for series in chart.series if len(series.x)), None)
    if isinstance(first, int):
        axes.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True, min_n_ticks=1))
    elif hasattr(first, "isoformat"):
        locator = dates.AutoDateLocator(minticks=2, maxticks=6)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    elif isinstance(first, float):
        axes.xaxis.set_major_locator(ticker.MaxNLocator(5))
    for log, scale, axis in (
        (chart.log_x, axes.set_xscale, axes.xaxis),
        (chart.log_y, axes.set_yscale, axes.yaxis),
    ):
        if log:
            scale("log")
            low, high = axis.get_data_interval()
            axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
            axis.set_major_formatter(_number)
            axis.set_minor_formatter(ticker.NullFormatter())
    if chart.y_label and not chart.log_y and max(map(abs, axes.get_ylim())) >= 10_000:
        axes.yaxis.set_major_formatter(_number)
    if chart.diagram:
        axes.set_axis_off()
        axes.margins(0.03, 0.08)
    if sum(bool(series.label) for series in chart.series) > 1:
        axes.legend(
            fontsize=9,
            frameon=False,
            ncols=4 if len(chart.series) == 4 or chart.diagram else 3,
            loc="upper center",
            bbox_to_anchor=(0.5, 0) if chart.diagram else (0.45, -0.13 if chart.wide else -0.24),
            columnspacing=0.8,
            handlelength=1.6,
            handletextpad=0.4,
        )


def _plot(axes: Any, series: ChartSeries, number: int) -> None:
    from matplotlib import ticker

    colour, x, y, label = (
        COLOURS[number % len(COLOURS)],
        series.x,
        series.y,
        _drawable(series.label),
    )
    if series.spread:
        named, shade = (label, "grey") if series.kind == "band" else (None, colour)
        axes.fill_between(x, *series.spread, color=shade, alpha=0.2, linewidth=0, label=named)
    match series.kind:
        case "line":
            marker = MARKERS[number % len(MARKERS)] if len(x) <= 25 else None
            axes.plot(
                x,
                y,
                DASHES[number % len(DASHES)],
                color=colour,
                marker=marker,
                markersize=4,
                label=label,
            )
        case "trace":
            axes.plot(x, y, color=colour, linewidth=0.7, label=label)
        case "level":
            axes.plot(x, y, "--", color="black", linewidth=1, label=label)
        case "links":
            colour, width = LEVELS[series.level]
            axes.plot(x, y, color=colour, linewidth=width, label=label)
        case "joints":
            axes.plot(x, y, "o", color="white", markeredgecolor="#333333", markersize=5, zorder=3)
        case "names":
            _name_points(axes, series)
        case "histogram":
            axes.hist(_to_nine_digits(x), bins=30, color=colour)
            axes.yaxis.set_major_locator(ticker.MaxNLocator(5, integer=True))
        case "bars" | "gains" | "columns" | "hatched":
            _plot_bars(axes, series, colour)


def _to_nine_digits(values: Sequence[Any]) -> Any:
    """Values that differ only by rounding leave no room for bins."""
    numbers = np.asarray(values, float)
    unit = 10.0 ** (np.floor(np.log10(max(np.abs(numbers).max(), 1e-200))) - 8)
    return (numbers / unit).round() * unit


def _plot_bars(axes: Any, series: ChartSeries, colour: str) -> None:
    from matplotlib import ticker

    x, y = series.x, series.y
    by_sign = [COLOURS[1 if amount < 0 else 0] for amount in y]
    if series.kind in ("columns", "hatched"):
        hatch = "//" if series.kind == "hatched" else None
        columns = axes.bar(x, y, width=0.7, color=by_sign, hatch=hatch, edgecolor="white")
        axes.axhline(0, color="black", linewidth=0.8)
        if max(x) <= LABELLED_COLUMNS:
            axes.bar_label(columns, fmt=_number, padding=2)
        axes.use_sticky_edges = False
        axes.margins(y=0.15)
        axes.grid(False, axis="x")
        return
    colours, names = by_sign if series.kind == "gains" else colour, list(map(_drawable, x))
    bars = axes.barh(range(len(x)), y, height=0.6, color=colours, tick_label=names)
    axes.bar_label(bars, fmt=_number, padding=3)
    axes.yaxis.set_inverted(True)
    axes.xaxis.set_major_locator(ticker.MaxNLocator(3))
    axes.xaxis.set_major_formatter(_number)
    axes.margins(x=0.3 if min(y) >= 0 else 0.45)  # room for the labels
    axes.use_sticky_edges = min(y) >= 0
    axes.grid(False)


def _name_points(axes: Any, series: ChartSeries) -> None:
    """In a column at the right, in the points' order, so that no name covers another."""
    points = sorted(zip(series.y, series.x, series.texts, strict=True))
    for place, (y, x, text) in enumerate(points, start=1):
        axes.annotate(
            _drawable(text),
            (x, y),
            (1.02, place / (len(points) + 1)),
            textcoords="axes fraction",
            fontsize=9,
            verticalalignment="center",
            arrowprops={"arrowstyle": "->", "linewidth": 0.6, "relpos": (0, 0.5)},
        )


def _number(value: float, position: int | None = None) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _drawable(text: str) -> str:
    """SVG cannot hold control characters."""
    return "".join(c if c.isprintable() else "?" for c in text)
