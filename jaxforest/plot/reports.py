"""A report as one page, which a council member can read unaided."""

import math
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import matplotlib.style
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Rectangle
from matplotlib.textpath import TextToPath
from matplotlib.ticker import MaxNLocator
from matplotlib.typing import RcStyleType

from ..model.types import Health
from .dimensions import Panels, Source, load, variable
from .figures import PrintFigure, panels
from .lines import BLACK, BLUE, GREEN, RED, SHADE
from .selection import Selection
from .summaries import ASSUMED, Summary, chance, count, dollars, exact_dollars, span

# Lengths are in inches, and sizes of type in points.
_WIDTH, _HEIGHT, _MARGIN = 8.5, 11.0, 0.55
"""US Letter."""
_RIGHT = _WIDTH - _MARGIN
_TEXT_LEFT = 1.85
"""Where a section's text begins, beside its heading."""
_TITLE, _BODY, _SMALL = 17, 8.8, 7.4
_LEADING = 1.3 / 72
"""The height of a line in inches, for each point of its type."""
_GAP = 0.1
_MOST_ROWS, _FIRST_ROWS = 20, 10
"""The rows of the table. A longer plan shows its first years, and some of the rest."""
_HEADING_LINES = 3
"""The lines of the table's headings."""
_TALLEST_CHART = 3.2
_LONGEST_TITLE = 160
_INK, _STRIPE = "#555555", "#F0F0F0"
_STYLE: RcStyleType = ["default", {"pdf.fonttype": 42, "font.size": _SMALL}]
"""The layout needs Matplotlib's own sizes. Type 42 keeps a PDF's text searchable."""


class _Column(NamedTuple):
    heading: str
    cells: list[str]


def report(result: Source, *, ax: Panels = None) -> np.ndarray:
    """The page of a `report`. Given two axes, it draws only the charts of cost and of trees."""
    result = load(result)
    variable(result, "chance_over_budget")
    if ax is not None:
        return _charts(panels(2, ax), Summary(result))
    with matplotlib.style.context(_STYLE):
        summary = Summary(result)
        return _page(plt.figure(figsize=(_WIDTH, _HEIGHT), FigureClass=PrintFigure), summary)


def automatic(selection: Selection) -> np.ndarray | None:
    return report(selection.data) if "chance_over_budget" in selection.data else None


def write_page(result: xr.Dataset, path: Path, form: str) -> None:
    """Without pyplot, so that no window opens."""
    with matplotlib.style.context(_STYLE):
        _page(figure := PrintFigure((_WIDTH, _HEIGHT)), Summary(result))
        figure.savefig(path, format=form, metadata={"Title": result.attrs["title"]})


def _page(figure: Figure, summary: Summary) -> np.ndarray:
    """Lay the page out from the top. The charts take what room the words and the table leave."""
    top = _heading(figure, summary)
    for heading, text in summary.sections.items():
        top = _section(figure, top, heading, _wrapped(text, _BODY), _BODY)
    rows, assumptions = _rows(len(summary.years)), _wrapped(summary.assumptions, _SMALL)
    lines_below = _HEADING_LINES + len(rows) + 1 + len(assumptions)
    height = min(top - _MARGIN - lines_below * _SMALL * _LEADING, _TALLEST_CHART)
    axes = _chart_axes(figure, top, height)
    top = _table(figure, top - height, summary, rows)
    _section(figure, top, ASSUMED, assumptions, _SMALL)
    return _charts(axes, summary)


def _chart_axes(figure: Figure, top: float, height: float) -> np.ndarray:
    ticks_left, ticks_below, title_above = 0.62, 0.34, 0.22
    half, bottom = (_RIGHT - _MARGIN) / 2, top - height + ticks_below
    size = (half - ticks_left - _GAP) / _WIDTH, (top - title_above - bottom) / _HEIGHT
    lefts = _MARGIN + ticks_left, _MARGIN + half + _GAP + ticks_left
    return np.array([figure.add_axes((x / _WIDTH, bottom / _HEIGHT, *size)) for x in lefts])


def _write(
    figure: Figure,
    x: float,
    top: float,
    text: str,
    size: float,
    *,
    weight: str = "normal",
    color: str = BLACK,
    ha: str = "left",
) -> None:
    """One line. Dollar signs and a user's text are never set as mathematics."""
    place = x / _WIDTH, (top - size / 72) / _HEIGHT
    figure.text(*place, text, size=size, weight=weight, color=color, ha=ha, parse_math=False)


def _width(text: str, size: float, weight: str = "normal") -> float:
    font = FontProperties(size=size, weight=weight)
    return TextToPath().get_text_width_height_descent(text, font, ismath=False)[0] / 72


def _wrapped(text: str, size: float) -> list[str]:
    lines = [""]
    for word in text.split():
        if _width(longer := f"{lines[-1]} {word}".strip(), size) <= _RIGHT - _TEXT_LEFT:
            lines[-1] = longer
        else:
            lines.append(word)
    return lines


def _heading(figure: Figure, summary: Summary) -> float:
    """Write the title, smaller if it is long, and give the height at which the page goes on."""
    top, room = _HEIGHT - _MARGIN, _RIGHT - _MARGIN
    lines = textwrap.wrap(summary.title, _LONGEST_TITLE // 2, max_lines=2, placeholder="…")
    size = min([_TITLE, *(_TITLE * room / _width(line, _TITLE, "bold") for line in lines)])
    for line in lines:
        _write(figure, _MARGIN, top, line, size, weight="bold")
        top -= size * _LEADING
    _write(figure, _MARGIN, top, summary.scope, _BODY + 1, color=_INK)
    return top - _BODY * _LEADING - 1.5 * _GAP


def _section(figure: Figure, top: float, heading: str, lines: list[str], size: float) -> float:
    _write(figure, _MARGIN, top, heading, size, weight="bold", color=BLUE)
    for line in lines:
        _write(figure, _TEXT_LEFT, top, line, size)
        top -= size * _LEADING
    return top - _GAP


def _rows(years: int) -> np.ndarray:
    """The years that the table lists, as positions."""
    step = math.ceil((years - _FIRST_ROWS) / (_MOST_ROWS - _FIRST_ROWS))
    later = np.arange(years - 1, _FIRST_ROWS - 1, -max(step, 1))
    return np.union1d(np.arange(min(years, _FIRST_ROWS)), later)


def _columns(summary: Summary, rows: np.ndarray) -> list[_Column]:
    shown = summary.report.isel(year=rows)

    def column(heading: str, values: xr.DataArray, form: Callable[[float], str] = count) -> _Column:
        return _Column(heading, [form(value) for value in values.values])

    treated = shown.treatments.sum("assessed")
    columns = [
        _Column(summary.year_heading.replace(" ", "\n"), list(map(str, summary.years[rows]))),
        column("Town\ntrees\ntreated", treated.sel(owner="public")),
        column("Private\ntrees\ntreated", treated.sel(owner="private")),
    ]
    for state in Health._fields:
        if (offers := shown.subsidy.sel(assessed=state)).any():
            columns += [column(f"Subsidy,\nif it looks\n{state}", offers, exact_dollars)]
    columns += [column("Cost to\nthe town", shown.cost, _short_dollars)]
    if summary.members > 1:
        ends = zip(shown.cost_low.values, shown.cost_high.values, strict=True)
        spans = [span(_short_dollars(low), _short_dollars(high)) for low, high in ends]
        columns += [_Column("Likely range\nof the cost", spans)]
    if summary.has_budget and summary.members > 1:
        columns += [column("Chance\nof over-\nspending", shown.chance_over_budget, chance)]
    return [
        *columns,
        column("Trees\nlost", shown.deaths.sum("owner")),
        column("Trees\nalive at\nyear's end", shown.alive),
    ]


def _short_dollars(amount: float) -> str:
    return dollars(amount).replace(" million", "M").replace(" billion", "B")


def _table(figure: Figure, top: float, summary: Summary, rows: np.ndarray) -> float:
    """Write the table of years, and give the height at which the page goes on."""
    columns, line = _columns(summary, rows), _SMALL * _LEADING
    body = top - _HEADING_LINES * line
    for row in range(0, len(rows), 2):
        corner = _MARGIN / _WIDTH, (body - (row + 1) * line) / _HEIGHT
        size = (_RIGHT - _MARGIN) / _WIDTH, line / _HEIGHT
        figure.add_artist(Rectangle(corner, *size, color=_STRIPE, linewidth=0))
    widths = [
        max(_width(text, _SMALL, "bold") for text in (*heading.split("\n"), *cells))
        for heading, cells in columns
    ]
    spare = (_RIGHT - _MARGIN - _GAP - sum(widths)) / (len(widths) - 1)
    rights = _MARGIN + _GAP / 2 + np.cumsum(widths) + spare * np.arange(len(widths))
    for right, (heading, cells) in zip(rights, columns, strict=True):
        for above, text in enumerate(reversed(heading.split("\n")), 1):
            _write(figure, right, body + above * line, text, _SMALL, ha="right", weight="bold")
        for row, text in enumerate(cells):
            _write(figure, right, body - row * line, text, _SMALL, ha="right")
    foot = body - len(rows) * line
    if len(rows) < len(summary.years):
        note = f"After the first {_FIRST_ROWS} years, only some are listed. The totals count all."
        _write(figure, _RIGHT, foot, note, _SMALL, color=_INK, ha="right")
    return foot - line - _GAP / 2


def _charts(axes: np.ndarray, summary: Summary) -> np.ndarray:
    _cost_chart(axes[0], summary)
    _trees_chart(axes[1], summary)
    for panel, top in zip(axes, (1.3, 1.25), strict=True):  # the legend goes above the data
        panel.set_ylim(0, max(panel.dataLim.y1 * top, 1))
        panel.legend(loc="upper center", ncols=3, frameon=False, borderaxespad=0, columnspacing=1)
        panel.spines[["top", "right"]].set_visible(False)
        panel.xaxis.set_major_locator(
            MaxNLocator(6, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
        )
        panel.xaxis.set_major_formatter("{x:.0f}")
        panel.yaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 2.5, 5, 10]))
        panel.tick_params(labelsize="medium")
    return axes


def _cost_chart(panel: Axes, summary: Summary) -> None:
    report, years = summary.report, summary.years
    panel.bar(years, report.cost, color=BLUE, alpha=0.55, label="Expected")
    if summary.members > 1:
        panel.vlines(years, report.cost_low, report.cost_high, BLACK, lw=0.8, label="Likely range")
    if summary.has_budget:
        limit = report.budget.where(np.isfinite(report.budget))
        edges = np.append(years, years[-1] + 1) - 0.5
        panel.stairs(limit, edges, baseline=None, color=RED, linewidth=1.5, label="Budget")
    panel.set_title("Cost to the town each year", loc="left", weight="bold")
    panel.yaxis.set_major_formatter(lambda x, _: _short_dollars(x).replace("$", r"\$"))


def _trees_chart(panel: Axes, summary: Summary) -> None:
    report = summary.report
    times = np.append(report.year, report.year[0] + summary.length)
    for name, label, colour, dashes in (
        ("alive", "With the plan", GREEN, "-"),
        ("alive_without", "If the town does nothing", _INK, "--"),
    ):
        mean, low, high = (
            np.append(report.alive_at_start, report[name + end]) for end in ("", "_low", "_high")
        )
        panel.plot(times, mean, dashes, color=colour, label=label)
        panel.fill_between(times, low, high, color=colour, alpha=SHADE, linewidth=0)
    shading = ", with the likely range" if summary.members > 1 else ""
    panel.set_title(f"Trees alive{shading}", loc="left", weight="bold")
    panel.yaxis.set_major_formatter("{x:,.0f}")
    panel.margins(x=0)
