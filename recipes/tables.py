"""Make the manual's tables from the recipes' results files.

    python -m recipes.tables [work]

The files and pictures that the pages use are first copied from `work`, where it has them. A table follows its template:

    <!-- table: FILE.csv [where VALUE] [by COLUMN...]
    | Heading | Heading |
    | {column} | {column[value]:.1f} |
    -->

The rows are filled in for each group of `by`. `[value]` keeps the results that have the value in any column. Several
results give their mean and range, or with `:mean.1f` their mean alone.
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
_TABLE = re.compile(
    r"(?P<template><!-- table: (?P<file>\S+)(?: where (?P<value>\S+))?(?: by (?P<by>.+))?\n(?P<rows>(?:\|.*\n)+)-->\n)"
    r"(?:\n(?:\|.*\n)+)?"
)
_PICTURE = re.compile(r"\(data/(\S+\.png)\)")


@dataclass(frozen=True)
class Cell:
    rows: list[dict[str, str]]
    column: str

    def __getitem__(self, value: str | int) -> Cell:
        return Cell([row for row in self.rows if str(value) in row.values()], self.column)

    def __format__(self, specification: str) -> str:
        values = [row[self.column] for row in self.rows if row[self.column]]
        if not values or not specification:
            return ", ".join(dict.fromkeys(values)).replace("|", "\\|")
        numbers, form = [float(each) for each in values], specification.removeprefix("mean")
        middle, low, high = (
            format(each, form) for each in (mean(numbers), min(numbers), max(numbers))
        )
        text = middle if low == high or form != specification else f"{middle} ({low} to {high})"
        return text.replace("-", "\N{MINUS SIGN}")


def _table(match: re.Match[str], data: Path) -> str:
    with open(data / match["file"], encoding="utf-8") as file:
        rows = [
            row
            for row in csv.DictReader(file)
            if not match["value"] or match["value"] in row.values()
        ]
    groups: dict[tuple[str, ...], list[dict[str, str]]] = {}
    for row in rows:
        groups.setdefault(tuple(row[column] for column in (match["by"] or "").split()), []).append(
            row
        )
    heading, *lines = match["rows"].splitlines()
    cells = [{column: Cell(own, column) for column in own[0]} for own in groups.values()]
    body = [line.format_map(own) for own in cells for line in lines]
    return "\n".join(
        [match["template"], heading, "|---" * (heading.count("|") - 1) + "|", *body, ""]
    )


def filled(page: str, data: Path = DATA) -> str:
    return _TABLE.sub(lambda match: _table(match, data), page)


def files_of(page: str) -> set[str]:
    return {match["file"] for match in _TABLE.finditer(page)} | set(_PICTURE.findall(page))


def pages() -> list[Path]:
    return [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("work", type=Path, nargs="?", help="the folder that recipes were given")
    work = parser.parse_args().work
    for path in pages():
        page = path.read_text(encoding="utf-8")
        for name in (each for each in files_of(page) if work and (work / each).exists()):
            (DATA / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(work / name, DATA / name)
        if missing := sorted(name for name in files_of(page) if not (DATA / name).exists()):
            print(f"{path}: left as it is, for want of {', '.join(missing)}")
        else:
            path.write_text(filled(page), encoding="utf-8")


if __name__ == "__main__":
    main()
