"""What releases have promised: their files open with the same results, and their interface stays."""

import argparse
import dataclasses
import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

import hsmmasr
from hsmmasr.cli import make_parser
from hsmmasr.config.presets import PRESETS
from hsmmasr.config.settings import Settings

FIXTURES, DOCS = Path(__file__).parent / "fixtures", Path(__file__).parent.parent / "docs"
# Their fields are internal, and they are made only by the library.
OPAQUE = {
    "Model": ["skipped"],
    "Graph": [],
    "Index": ["search"],
    "Stream": ["accept", "finish"],
    "Cluster": ["__init__", "close"],
    "HsmmasrError": [],
}


@pytest.mark.parametrize(
    "path", sorted(FIXTURES.glob("version*.model")), ids=lambda path: path.stem
)
def test_saved_files_open_with_the_same_results(path, tmp_path):
    expected, audio = json.loads(path.with_suffix(".json").read_text()), FIXTURES / "prompt.flac"
    hsmmasr.save_model(hsmmasr.load_model(path), tmp_path / "again")
    for model in (path, tmp_path / "again"):
        result = hsmmasr.Recognizer(model, path.with_suffix(".graph")).recognize(audio)
        alignment = hsmmasr.Aligner(model).align(audio, expected.get("transcript", result.text))
        assert result.text == expected["text"] and result.score == pytest.approx(
            expected["score"], rel=1e-3
        )
        assert [each.end for each in result.words] == pytest.approx(
            expected["word_ends"], abs=0.011
        )
        if "confidences" in expected:
            assert [each.confidence for each in result.words] == pytest.approx(
                expected["confidences"], abs=0.02
            )
        assert [each.end for each in alignment.phones] == pytest.approx(
            expected["phone_ends"], abs=0.011
        )
        assert (
            hsmmasr.describe(hsmmasr.load_model(model))["settings"].items()
            >= expected["settings"].items()
        )


def test_a_saved_index_gives_the_same_places():
    hits = hsmmasr.load_index(FIXTURES / "index1.index").search(["star", "to cancel", "counsel"])
    assert [(each.id, each.keyword) for each in hits] == [
        ("prompt", k) for k in ("star", "to cancel", "counsel")
    ]
    found = [value for each in hits for value in (each.start, each.end, each.confidence)]
    assert found == pytest.approx(
        [0.435, 0.905, 0.988, 0.905, 1.859, 0.984, 1.025, 1.859, 0.123], abs=0.002
    )


def parameters(function):
    """Positional parameters by place, keyword-only ones by name, each with its default."""
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        default = "" if each.default is each.empty else f"={each.default!r}"
        by_name = each.kind in (each.KEYWORD_ONLY, each.VAR_KEYWORD)
        yield f"{'*' if by_name else place} {each.name}{default}"


def interface():
    found = {"settings": list(Settings().flat()), "presets": list(PRESETS)}
    for name in hsmmasr.__all__:
        item = getattr(hsmmasr, name)
        found[name] = [] if name in OPAQUE else list(parameters(item))
        members = OPAQUE.get(name, [each for each in vars(item) if each[0] != "_"])
        fields = (
            {each.name for each in dataclasses.fields(item)}
            if dataclasses.is_dataclass(item)
            else set()
        )
        for member in (each for each in members if each not in fields):
            value = getattr(item, member)
            found[f"{name}.{member}"] = list(parameters(value)) if inspect.isfunction(value) else []
    commands = next(
        each for each in make_parser()._actions if isinstance(each, argparse._SubParsersAction)
    )
    for name, parser in commands.choices.items():
        found[f"hsmmasr {name}"] = [
            " ".join(filter(None, (flag, choice)))
            for action in parser._actions
            for flag in action.option_strings or [f"<{action.dest}>"]
            for choice in action.choices or [None]
        ]
    return found


def test_the_interface_is_the_pinned_one():
    pinned, found = json.loads((FIXTURES / "interface.json").read_text()), interface()
    assert {
        name: [each for each in items if each not in found.get(name, ())]
        for name, items in pinned.items()
    } == {name: [] for name in pinned}
    assert {name: set(items) for name, items in found.items()} == {
        name: set(items) for name, items in pinned.items()
    }


def test_the_references_cover_the_interface():
    found, pages = (
        interface(),
        {name: (DOCS / f"{name}.md").read_text() for name in ("api", "commands", "settings")},
    )
    assert [name for name in hsmmasr.__all__ if f"`{name}" not in pages["api"]] == []
    assert set(re.findall(r"::: hsmmasr\.(\w+)", (DOCS / "reference.md").read_text())) == set(
        hsmmasr.__all__
    )
    flags = {
        item.split()[0]
        for name, items in found.items()
        if name.startswith("hsmmasr ")
        for item in items
        if item[:2] == "--"
    }
    assert [
        flag
        for flag in flags - {"--help", "--model", "--output"}
        if not re.search(f"{flag}\\b", pages["commands"])
    ] == []
    rows = dict(re.findall(r"^\| `(\w+\.\w+)` \| `?(.*?)`? \|", pages["settings"], re.MULTILINE))
    assert rows.keys() == Settings().flat().keys() and Settings().updated(rows) == Settings()


def test_public_docstrings_name_every_argument():
    lacking = []
    for name in (each for each in hsmmasr.__all__ if each not in OPAQUE):
        item = getattr(hsmmasr, name)
        methods = [
            each for key, each in vars(item).items() if key[0] != "_" and inspect.isfunction(each)
        ]
        for function in [] if dataclasses.is_dataclass(item) else [item, *methods]:
            arguments = set(inspect.signature(function).parameters) - {"self"}
            lacking += [
                (function.__qualname__, each)
                for each in arguments - set(re.findall(r"\w+", function.__doc__))
            ]
    assert lacking == []


def test_help_loads_no_numerical_library():
    script = "import sys; from hsmmasr.cli import make_parser; make_parser(); print({'numpy', 'numba'} & set(sys.modules))"
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
        == "set()\n"
    )


if __name__ == "__main__":
    path = FIXTURES / "interface.json"
    old, new = json.loads(path.read_text()) if path.exists() else {}, interface()
    rows = (
        f"{json.dumps(name)}: {json.dumps(list(dict.fromkeys(old.get(name, []) + new.get(name, []))))}"
        for name in old | new
    )
    path.write_text("{\n" + ",\n".join(rows) + "\n}\n")
