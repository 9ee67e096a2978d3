"""Imports run one way, down the layers.

A part of the package may import from itself and from the layers below it. Parts that share a layer
do not import each other.
"""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

import hsmmasr

# The modules of the public classes and functions, such as recognizer.py, count as one part.
PUBLIC = "<the other modules at the top>"
LAYERS = (
    ("__main__",),
    ("cli",),
    (PUBLIC,),
    ("sequence", "evaluation"),
    ("training",),
    ("inference",),
    ("adaptation", "speakers"),
    ("search",),
    ("graph",),
    ("model",),
    ("acoustic",),
    ("lexicon",),
    ("lm",),
    ("text",),
    ("features",),
    ("formats",),
    ("kernels", "types"),
    ("config", "runtime"),
    ("distributions",),
    ("errors",),
)
DEPTHS = {part: depth for depth, parts in enumerate(LAYERS) for part in parts}


def imported_names(path, package):
    """Yield the absolute dotted name of all that a module imports, inside functions too."""
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def part_of(dotted_name):
    """Return the part that a name in the package belongs to: "lm" for "hsmmasr.lm.trie"."""
    components = dotted_name.split(".")
    if len(components) > 1 and components[1] in DEPTHS:
        return components[1]
    return PUBLIC


def may_import(module, imported_name):
    """Return whether the layers allow a module of the package to import a name."""
    is_ours = imported_name.split(".")[0] == "hsmmasr"
    if not is_ours or imported_name == "hsmmasr.__version__":
        return True

    importing_part = part_of(module)
    imported_part = part_of(imported_name)
    return imported_part == importing_part or DEPTHS[imported_part] > DEPTHS[importing_part]


def violations(package_folder):
    """Yield a message for each import against the layers, and each module that is in no layer."""
    for path in sorted(package_folder.rglob("*.py")):
        relative_path = path.relative_to(package_folder)
        folders = relative_path.parent.parts
        if folders and folders[0] not in DEPTHS:
            yield f"{relative_path.as_posix()} is in no layer"
            continue

        package = ".".join(["hsmmasr", *folders])
        for name in imported_names(path, package):
            if not may_import(f"{package}.{path.stem}", name):
                yield f"{relative_path.as_posix()} imports {name}"


def test_imports_run_down_the_layers():
    package_folder = Path(hsmmasr.__file__).parent

    assert list(violations(package_folder)) == []


@pytest.mark.parametrize(
    ("name", "source", "expected"),
    [
        ("new.py", "from .search import beam\nfrom .aligner import Aligner", []),
        ("lm/a.py", "from .. import __version__, errors", []),
        (
            "lm/a.py",
            "def f():\n    from ..graph.graph import Graph",
            ["lm/a.py imports hsmmasr.graph.graph.Graph"],
        ),
        ("lm/a.py", "from .. import train", ["lm/a.py imports hsmmasr.train"]),
        ("lm/a.py", "import hsmmasr", ["lm/a.py imports hsmmasr"]),
        ("config/a.py", "import hsmmasr.runtime", ["config/a.py imports hsmmasr.runtime"]),
        ("new/a.py", "", ["new/a.py is in no layer"]),
    ],
    ids=[
        "downwards and within a part",
        "the version and the lowest layer",
        "upwards inside a function",
        "a public function",
        "the whole package",
        "another part of the same layer",
        "a part without a layer",
    ],
)
def test_the_check_finds_the_violations_in_a_package_of_one_file(name, source, expected, tmp_path):
    path = tmp_path / name
    path.parent.mkdir(exist_ok=True)
    path.write_text(source)

    assert list(violations(tmp_path)) == expected
