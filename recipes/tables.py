"""Fill the manual's tables from the recipes' results files.

    python -m recipes.tables [work]

The results files and pictures that the pages use are first copied from `work` to docs/results/data,
where `work` has them. Each table is then written below its template, which is a comment:

    <!-- table: FILE.csv [where VALUE] [by COLUMN...]
    | Heading | Heading |
    | {column} | {column[value]:.1f} |
    -->

`where` keeps the results that have VALUE in any column. `by` groups them, and the template's rows
are filled in once for each group. Within a cell, `[value]` selects results as `where` does. If
several remain, the cell gives their mean and range, or with `:mean.1f` their mean alone.
"""

from __future__ import annotations

import argparse
import csv
import re
import shutil
from dataclasses import dataclass
from pathlib import Path
from statistics import mean

ROOT = Path(__file__).parents[1]
DATA = ROOT / "docs" / "results" / "data"

CsvRow = dict[str, str]

_TABLE = re.compile(
    r"(?P<template>"
    r"<!-- table: (?P<file>\S+)(?: where (?P<value>\S+))?(?: by (?P<by>.+))?\n"
    r"(?P<rows>(?:\|.*\n)+)"
    r"-->\n"
    r")"
    # The table from the last run, if there is one, is matched too and so replaced.
    r"(?:\n(?:\|.*\n)+)?"
)
_PICTURE = re.compile(r"\(data/(\S+\.png)\)")


@dataclass(frozen=True)
class Cell:
    """One column of some results, as `str.format` sees it in a field like `{column[value]:.1f}`."""

    rows: list[CsvRow]
    column: str

    def __getitem__(self, value: str | int) -> Cell:
        """Keep the results that have the value. `str.format` passes digits as an integer."""
        return Cell(_rows_with(self.rows, str(value)), self.column)

    def __format__(self, specification: str) -> str:
        """Summarize the values as numbers, or list the distinct ones if no format is given."""
        values = [row[self.column] for row in self.rows if row[self.column]]
        if not values or not specification:
            distinct_values = dict.fromkeys(values)
            return ", ".join(distinct_values).replace("|", "\\|")

        summary = _summarize([float(value) for value in values], specification)
        return summary.replace("-", "\N{MINUS SIGN}")


def _summarize(numbers: list[float], specification: str) -> str:
    """Return the mean and the range, or just the mean if that is asked for or there is no range."""
    number_format = specification.removeprefix("mean")
    average = format(mean(numbers), number_format)
    lowest = format(min(numbers), number_format)
    highest = format(max(numbers), number_format)

    if specification.startswith("mean") or lowest == highest:
        return average
    return f"{average} ({lowest} to {highest})"


def _rows_with(rows: list[CsvRow], value: str) -> list[CsvRow]:
    """Return the rows that have the value in any column."""
    return [row for row in rows if value in row.values()]


def _group_rows(rows: list[CsvRow], columns: list[str]) -> list[list[CsvRow]]:
    """Group the rows that agree in the columns. With no columns, all are in one group."""
    groups: dict[tuple[str, ...], list[CsvRow]] = {}
    for row in rows:
        key = tuple(row[column] for column in columns)
        groups.setdefault(key, []).append(row)
    return list(groups.values())


def _render_table(match: re.Match[str], data: Path) -> str:
    """Return a template that `_TABLE` matched, followed by its table."""
    with open(data / match["file"], encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    if match["value"]:
        rows = _rows_with(rows, match["value"])
    group_columns = (match["by"] or "").split()

    heading, *row_templates = match["rows"].splitlines()
    column_count = heading.count("|") - 1
    lines = [heading, "|---" * column_count + "|"]
    for group in _group_rows(rows, group_columns):
        cells = {column: Cell(group, column) for column in group[0]}
        lines += [template.format_map(cells) for template in row_templates]

    return "\n".join([match["template"], *lines, ""])


def fill_tables(page: str, data: Path = DATA) -> str:
    """Return a page's text with every table made anew from the results files in `data`."""
    return _TABLE.sub(lambda match: _render_table(match, data), page)


def files_of(page: str) -> set[str]:
    """Return the results files and pictures that a page's text uses, relative to `DATA`."""
    results_files = {match["file"] for match in _TABLE.finditer(page)}
    return results_files | set(_PICTURE.findall(page))


def pages() -> list[Path]:
    """Return the README and every page of the manual."""
    return [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def _copy_results(names: set[str], work: Path) -> None:
    """Copy those of the named files that `work` has to `DATA`."""
    for name in names:
        if (work / name).exists():
            (DATA / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(work / name, DATA / name)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("work", type=Path, nargs="?", help="the folder that recipes were given")
    arguments = parser.parse_args()

    for path in pages():
        page = path.read_text(encoding="utf-8")
        names = files_of(page)
        if arguments.work:
            _copy_results(names, arguments.work)

        missing = sorted(name for name in names if not (DATA / name).exists())
        if missing:
            print(f"{path}: left as it is, for want of {', '.join(missing)}")
        else:
            path.write_text(fill_tables(page), encoding="utf-8")


if __name__ == "__main__":
    main()
