"""A report as one self-contained HTML page, and the figures that the papers' recipes draw in it."""

from __future__ import annotations

import base64
import html
import io
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path
from statistics import mean
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from hsmmasr.formats.atomic import open_atomically, write_text
from hsmmasr.formats.results.table import format_csv
from recipes.experiment import Row, columns_of

_STYLE = (
    "body{font:16px/1.5 sans-serif;max-width:62em;margin:2em auto;padding:0 1em}"
    "img{max-width:100%}"
    "table{border-collapse:collapse;font-size:14px}"
    "td,th{padding:.2em .7em;border-bottom:1px solid #ddd;text-align:right}"
)

# The resolution of the pictures.
_DOTS_PER_INCH = 90
# A logarithmic axis has a tick at each measured value only if their labels fit. There must be no
# more than this many,
_MAX_TICKS = 9
# and each must be more than this many times the one before.
_MIN_TICK_RATIO = 1.2


class Report:
    """A page of figures and tables, each of which is also written beside it as PNG or CSV.

    Attributes:
        path: The page's file.
    """

    def __init__(self, title: str, folder: Path) -> None:
        self.path = folder / "report.html"
        self._title = title
        self._folder = folder
        self._sections: list[str] = []

    def add(
        self,
        name: str,
        heading: str,
        text: str,
        rows: list[Row],
        figure: Figure | None = None,
        *,
        table: bool = True,
    ) -> None:
        """Add a section and write the page, so that an interrupted recipe leaves what it has done.

        Args:
            name: The stem of the section's CSV and PNG files.
            heading: The section's heading.
            text: The paragraph below the heading.
            rows: The results.
            figure: A picture of them.
            table: Whether the page shows the rows too. The CSV file has them in any case.
        """
        write_text(self._folder / f"{name}.csv", format_csv(rows))

        parts = [f"<h2>{html.escape(heading)}</h2><p>{html.escape(text)}</p>"]
        if figure:
            png = _render_png(figure)
            with open_atomically(self._folder / f"{name}.png") as file:
                file.write(png)
            parts.append(_html_image(png, heading))
        parts.append(_html_table(rows) if table else "")

        self._sections.append("\n".join(parts))
        self._write_page()

    def _write_page(self) -> None:
        title = html.escape(self._title)
        lines = [
            "<!DOCTYPE html>",
            f'<html lang="en"><meta charset="utf-8"><title>{title}</title><style>{_STYLE}</style>',
            f"<h1>{title}</h1>",
            *self._sections,
            "</html>\n",
        ]
        write_text(self.path, "\n".join(lines))


def _render_png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=_DOTS_PER_INCH)
    return buffer.getvalue()


def _html_image(png: bytes, description: str) -> str:
    encoded = base64.b64encode(png).decode()
    return f'<img alt="{html.escape(description)}" src="data:image/png;base64,{encoded}">'


def _html_table(rows: list[Row]) -> str:
    columns = columns_of(rows)
    lines = [_html_row("th", [column.replace("_", " ") for column in columns])]
    for row in rows:
        lines.append(_html_row("td", [str(row.get(column, "")) for column in columns]))
    return "<table>" + "\n".join(lines) + "</table>"


def _html_row(tag: str, texts: list[str]) -> str:
    cells = "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)
    return f"<tr>{cells}</tr>"


def group_by(rows: Iterable[Row], column: str) -> dict[Any, list[Row]]:
    """Return the rows for each value of a column, in order of the values' first appearance."""
    groups: dict[Any, list[Row]] = {}
    for row in rows:
        groups.setdefault(row[column], []).append(row)
    return groups


def draw_accuracy_lines(rows: list[Row], column: str, label: str) -> Figure:
    """Draw a line for each system, of its accuracy against a column on a logarithmic axis."""
    figure = Figure((6.4, 4), layout="constrained")
    axes = figure.subplots()

    # The method under test comes last in the rows. Drawing it first gives it the same colour
    # however many baselines a figure has.
    for system, system_rows in group_by(reversed(rows), "system").items():
        points = sorted((row[column], _accuracy(row)) for row in system_rows)
        values, accuracies = zip(*points, strict=True)
        axes.plot(values, accuracies, marker="o", label=system)

    axes.set(xscale="log", xlabel=label, ylabel="Accuracy (%)")
    _set_log_ticks(axes, sorted({row[column] for row in rows}))
    axes.grid(alpha=0.3)
    axes.legend()
    return figure


def _set_log_ticks(axes: Axes, values: list[float]) -> None:
    """Put the ticks at the sorted values if there is room, and otherwise at 1, 2, 5, 10, ..."""
    are_well_spaced = all(upper / lower > _MIN_TICK_RATIO for lower, upper in pairwise(values))
    if len(values) <= _MAX_TICKS and are_well_spaced:
        axes.set_xticks(values, [f"{value:g}" for value in values])
    else:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:g}")
    axes.minorticks_off()


def draw_accuracy_dots(rows: list[Row]) -> Figure:
    """Draw each system's accuracy as a dot, in a panel for each task.

    Bars would need an axis that starts at zero. The dots of reruns are labelled with their mean.
    """
    rows_by_task = group_by(rows, "task")
    systems_from_bottom = list(group_by(rows, "system"))[::-1]

    width = 3.4 + 2.4 * len(rows_by_task)
    height = 1.1 + 0.32 * len(systems_from_bottom)
    figure = Figure((width, height), layout="constrained")
    panels = figure.subplots(1, len(rows_by_task), sharey=True, squeeze=False)[0]

    for axes, (task, task_rows) in zip(panels, rows_by_task.items(), strict=True):
        _draw_dots(axes, task_rows, systems_from_bottom)
        axes.set(xlabel="Accuracy (%)", title=task)
        axes.margins(x=0.3)
        axes.grid(alpha=0.3)
    return figure


def _draw_dots(axes: Axes, rows: list[Row], systems: list[str]) -> None:
    """Draw one task's panel, with `systems[k]` at height k."""
    heights = [systems.index(row["system"]) for row in rows]
    axes.plot([_accuracy(row) for row in rows], heights, "o")
    axes.set_yticks(range(len(systems)), systems)

    for system, reruns in group_by(rows, "system").items():
        accuracies = [_accuracy(row) for row in reruns]
        rightmost_dot = (max(accuracies), systems.index(system))
        axes.annotate(
            f"{mean(accuracies):.1f}", rightmost_dot, xytext=(6, -3), textcoords="offset points"
        )


def _accuracy(row: Row) -> float:
    return 100 - row["test_errors"]
