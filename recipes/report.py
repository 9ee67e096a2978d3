"""One self-contained HTML page of figures and tables, with each also written beside it as PNG and CSV."""

from __future__ import annotations

import base64
import html
import io
from pathlib import Path
from statistics import mean
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from hsmmasr.formats.atomic import open_atomically, write_text
from hsmmasr.formats.results.table import format_csv

Rows = list[dict[str, Any]]
_STYLE = (
    "body{font:16px/1.5 sans-serif;max-width:62em;margin:2em auto;padding:0 1em}img{max-width:100%}"
    "table{border-collapse:collapse;font-size:14px}"
    "td,th{padding:.2em .7em;border-bottom:1px solid #ddd;text-align:right}"
)


class Report:
    def __init__(self, title: str, folder: Path) -> None:
        self._title, self._folder, self.path = title, folder, folder / "report.html"
        self._sections: list[str] = []

    def add(
        self,
        name: str,
        heading: str,
        text: str,
        rows: Rows,
        figure: Figure | None = None,
        *,
        table: bool = True,
    ) -> None:
        """The page is rewritten each time, so an interrupted recipe leaves what it has done."""
        write_text(self._folder / f"{name}.csv", format_csv(rows))
        parts = [f"<h2>{html.escape(heading)}</h2><p>{html.escape(text)}</p>"]
        if figure:
            picture = io.BytesIO()
            figure.savefig(picture, format="png", dpi=90)
            with open_atomically(self._folder / f"{name}.png") as file:
                file.write(picture.getvalue())
            source = base64.b64encode(picture.getvalue()).decode()
            parts.append(f'<img alt="{html.escape(heading)}" src="data:image/png;base64,{source}">')
        self._sections.append("\n".join([*parts, _table(rows) if table else ""]))
        title = html.escape(self._title)
        head = f'<!DOCTYPE html>\n<html lang="en"><meta charset="utf-8"><title>{title}</title><style>{_STYLE}</style>'
        write_text(self.path, "\n".join([head, f"<h1>{title}</h1>", *self._sections, "</html>\n"]))


def _table(rows: Rows) -> str:
    keys = list(dict.fromkeys(key for row in rows for key in row))
    lines = ["".join(f"<th>{html.escape(key.replace('_', ' '))}</th>" for key in keys)]
    lines += [
        "".join(f"<td>{html.escape(str(row.get(key, '')))}</td>" for key in keys) for row in rows
    ]
    return "<table>" + "\n".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def accuracy_lines(rows: Rows, x: str, label: str) -> Figure:
    """A line for each system, over a logarithmic axis."""
    figure = Figure((6.4, 4), layout="constrained")
    axes = figure.subplots()
    # Last first, so that the method under test has one colour however many baselines a figure has.
    for system in dict.fromkeys(row["system"] for row in rows[::-1]):
        points = sorted(
            (row[x], 100 - row["test_errors"]) for row in rows if row["system"] == system
        )
        axes.plot(*zip(*points, strict=True), marker="o", label=system)
    ticks = sorted({row[x] for row in rows})
    axes.set(xscale="log", xlabel=label, ylabel="Accuracy (%)")
    if len(ticks) <= 9 and min(b / a for a, b in zip(ticks, ticks[1:], strict=False)) > 1.2:  # noqa: RUF007
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    else:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:g}")
    axes.minorticks_off()
    axes.grid(alpha=0.3)
    axes.legend()
    return figure


def accuracy_dots(rows: Rows) -> Figure:
    """Dots, since bars would need an axis from zero. A panel for each task; reruns are labelled with their mean."""
    tasks = list(dict.fromkeys(row["task"] for row in rows))
    systems = list(dict.fromkeys(row["system"] for row in rows))[::-1]
    figure = Figure((3.4 + 2.4 * len(tasks), 1.1 + 0.32 * len(systems)), layout="constrained")
    for task, axes in zip(
        tasks, figure.subplots(1, len(tasks), sharey=True, squeeze=False)[0], strict=True
    ):
        own = [row for row in rows if row["task"] == task]
        accuracies = [100 - row["test_errors"] for row in own]
        places = [systems.index(row["system"]) for row in own]
        axes.plot(accuracies, places, "o")
        axes.set_yticks(range(len(systems)), systems)
        for place in set(places):
            values = [value for at, value in zip(places, accuracies, strict=True) if at == place]
            axes.annotate(
                f"{mean(values):.1f}", (max(values), place), (6, -3), textcoords="offset points"
            )
        axes.set(xlabel="Accuracy (%)", title=task)
        axes.margins(x=0.3)
        axes.grid(alpha=0.3)
    return figure
