"""Imports run one way, down the layers."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

import hsmmasr

PUBLIC = "<the other modules at the top>"
# A part may import from itself and from the layers below it. Parts that share a layer do not import each other.
LAYERS = (
    ("__main__",),
    ("cli",),
    (PUBLIC,),
    ("sequence", "evaluation"),
    ("training",),
    ("inference",),
    ("adaptation",),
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


def imports(path, package):
    """Dotted names, from inside functions too."""
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def violations(root):
    for path in sorted(root.rglob("*.py")):
        parts, shown = (
            path.relative_to(root).with_suffix("").parts,
            path.relative_to(root).as_posix(),
        )
        if len(parts) > 1 and parts[0] not in DEPTHS:
            yield f"{shown} is in no layer"
            continue
        own = parts[0] if parts[0] in DEPTHS else PUBLIC
        for name in imports(path, ".".join(("hsmmasr", *parts[:-1]))):
            package, part, *_ = *name.split("."), PUBLIC
            other = part if part in DEPTHS else PUBLIC
            if (
                package == "hsmmasr"
                and part != "__version__"
                and other != own
                and DEPTHS[other] <= DEPTHS[own]
            ):
                yield f"{shown} imports {name}"


def test_imports_run_down_the_layers():
    assert list(violations(Path(hsmmasr.__file__).parent)) == []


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
)
def test_the_check_itself(name, source, expected, tmp_path):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text(source)
    assert list(violations(tmp_path)) == expected
