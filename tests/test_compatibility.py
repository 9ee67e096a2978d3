"""What releases have promised: their files open with the same results, and their interface stays.

After adding to the interface, pin the addition with `python -m tests.test_compatibility`.
"""

import dataclasses
import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

import hsmmasr
from hsmmasr.config.presets import PRESETS
from hsmmasr.config.settings import Settings
from tests.support.command_line import arguments_by_command
from tests.support.fixture_files import FIXTURES, PROMPT

DOCS = Path(__file__).parents[1] / "docs"
PINNED_INTERFACE = FIXTURES / "interface.json"

# The fields of these classes are internal, and only the members listed here are promised.
OPAQUE_CLASSES = {
    "Model": ["skipped"],
    "Graph": [],
    "Index": ["search"],
    "Stream": ["accept", "finish"],
    "Cluster": ["__init__", "close"],
    "HsmmasrError": [],
}
# A boundary may move by one frame of 10 ms, and no more.
BOUNDARY_TOLERANCE = 0.011


# Saved files


@pytest.mark.parametrize("is_resaved", [False, True], ids=["as released", "saved again"])
@pytest.mark.parametrize("name", sorted(path.stem for path in FIXTURES.glob("version*.model")))
def test_a_saved_model_and_graph_give_the_same_results(name, is_resaved, tmp_path):
    expected = json.loads((FIXTURES / f"{name}.json").read_text())
    model_path = FIXTURES / f"{name}.model"
    if is_resaved:
        hsmmasr.save_model(hsmmasr.load_model(model_path), tmp_path / "again")
        model_path = tmp_path / "again"

    result = hsmmasr.Recognizer(model_path, FIXTURES / f"{name}.graph").recognize(PROMPT)
    alignment = hsmmasr.Aligner(model_path).align(PROMPT, expected.get("transcript", result.text))
    settings = hsmmasr.describe(hsmmasr.load_model(model_path))["settings"]

    assert result.text == expected["text"]
    assert result.score == pytest.approx(expected["score"], rel=1e-3)
    if "confidences" in expected:
        confidences = [word.confidence for word in result.words]
        assert confidences == pytest.approx(expected["confidences"], abs=0.02)

    word_ends = [word.end for word in result.words]
    phone_ends = [phone.end for phone in alignment.phones]
    assert word_ends == pytest.approx(expected["word_ends"], abs=BOUNDARY_TOLERANCE)
    assert phone_ends == pytest.approx(expected["phone_ends"], abs=BOUNDARY_TOLERANCE)

    # Later releases add settings, but those that the file had keep their values.
    assert settings.items() >= expected["settings"].items()


def test_a_saved_index_gives_the_same_hits():
    keywords = ["star", "to cancel", "counsel"]

    hits = hsmmasr.load_index(FIXTURES / "index1.index").search(keywords)

    assert [hit.keyword for hit in hits] == keywords
    assert [hit.id for hit in hits] == ["prompt"] * 3
    assert [hit.start for hit in hits] == pytest.approx([0.435, 0.905, 1.025], abs=0.002)
    assert [hit.end for hit in hits] == pytest.approx([0.905, 1.859, 1.859], abs=0.002)
    assert [hit.confidence for hit in hits] == pytest.approx([0.988, 0.984, 0.123], abs=0.002)


# The interface


def describe_parameters(function):
    """Return a string for each parameter, such as "0 corpus" or "* jobs=None".

    It holds the position, or a star if the parameter is keyword-only, the name and the default.
    """
    descriptions = []
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        is_keyword_only = parameter.kind in (parameter.KEYWORD_ONLY, parameter.VAR_KEYWORD)
        place = "*" if is_keyword_only else position
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        descriptions.append(f"{place} {parameter.name}{default}")
    return descriptions


def promised_members(name):
    """Return the names of the promised methods and properties of `hsmmasr.<name>`."""
    public_object = getattr(hsmmasr, name)
    if name in OPAQUE_CLASSES:
        members = OPAQUE_CLASSES[name]
    else:
        members = [member for member in vars(public_object) if not member.startswith("_")]

    # The fields of a dataclass are pinned as the parameters of its constructor.
    if dataclasses.is_dataclass(public_object):
        field_names = {field.name for field in dataclasses.fields(public_object)}
        members = [member for member in members if member not in field_names]
    return members


def python_interface():
    """Return the parameters of each public function, class and member, by its name."""
    interface = {}
    for name in hsmmasr.__all__:
        public_object = getattr(hsmmasr, name)
        interface[name] = [] if name in OPAQUE_CLASSES else describe_parameters(public_object)

        for member_name in promised_members(name):
            member = getattr(public_object, member_name)
            parameters = describe_parameters(member) if inspect.isfunction(member) else []
            interface[f"{name}.{member_name}"] = parameters
    return interface


def describe_argument(action):
    """Return each way to write a command's argument, such as "<corpus>" or "--format json"."""
    descriptions = []
    for flag in action.option_strings or [f"<{action.dest}>"]:
        if action.choices:
            descriptions += [f"{flag} {choice}" for choice in action.choices]
        else:
            descriptions.append(flag)
    return descriptions


def command_line_interface():
    """Return the arguments of each command, by a name such as "hsmmasr train"."""
    interface = {}
    for command, actions in arguments_by_command().items():
        arguments = []
        for action in actions:
            arguments += describe_argument(action)
        interface[f"hsmmasr {command}"] = arguments
    return interface


def current_interface():
    """Return all that is promised, in the form of interface.json: a list of strings by name."""
    configuration = {"settings": list(Settings().flat()), "presets": list(PRESETS)}
    return configuration | python_interface() | command_line_interface()


def pinned_interface():
    return json.loads(PINNED_INTERFACE.read_text())


def interface_difference(interface, other):
    """Return the names and entries of `interface` that `other` lacks."""
    difference = {}
    for name, entries in interface.items():
        absent_entries = [entry for entry in entries if entry not in other.get(name, [])]
        if absent_entries or name not in other:
            difference[name] = absent_entries
    return difference


def test_nothing_has_left_the_interface():
    assert interface_difference(pinned_interface(), current_interface()) == {}


def test_every_addition_to_the_interface_is_pinned():
    additions = interface_difference(current_interface(), pinned_interface())

    assert additions == {}, "run: python -m tests.test_compatibility"


def test_help_loads_no_numerical_library():
    script = (
        "import sys\n"
        "from hsmmasr.cli import make_parser\n"
        "make_parser()\n"
        "print({'numpy', 'numba'} & set(sys.modules))\n"
    )

    process = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)

    assert process.stdout == "set()\n"


# The documentation of the interface


def test_the_api_page_mentions_every_public_name():
    page = (DOCS / "api.md").read_text()

    assert [name for name in hsmmasr.__all__ if f"`{name}" not in page] == []


def test_the_reference_page_lists_the_public_names_and_no_others():
    page = (DOCS / "reference.md").read_text()

    assert set(re.findall(r"::: hsmmasr\.(\w+)", page)) == set(hsmmasr.__all__)


def test_the_commands_page_mentions_every_flag():
    page = (DOCS / "commands.md").read_text()
    flags = set()
    for arguments in command_line_interface().values():
        flags |= {argument.split()[0] for argument in arguments if argument.startswith("--")}
    flags -= {"--help", "--model", "--output"}  # Their short forms are enough.

    assert [flag for flag in flags if not re.search(rf"{flag}\b", page)] == []


def test_the_settings_page_lists_every_setting_with_its_default():
    page = (DOCS / "settings.md").read_text()

    # A row of a table starts with the setting's name and its default.
    defaults = dict(re.findall(r"^\| `(\w+\.\w+)` \| `?(.*?)`? \|", page, re.MULTILINE))

    assert defaults.keys() == Settings().flat().keys()
    assert Settings().updated(defaults) == Settings()


def public_callables():
    """Yield the public functions, classes and methods, except opaque classes and dataclasses."""
    for name in hsmmasr.__all__:
        public_object = getattr(hsmmasr, name)
        if name in OPAQUE_CLASSES or dataclasses.is_dataclass(public_object):
            continue

        yield public_object
        for member_name, member in vars(public_object).items():
            if inspect.isfunction(member) and not member_name.startswith("_"):
                yield member


def test_public_docstrings_name_every_argument():
    undocumented = []
    for function in public_callables():
        parameters = set(inspect.signature(function).parameters) - {"self"}
        docstring_words = set(re.findall(r"\w+", function.__doc__))
        undocumented += [
            f"{function.__qualname__}: {name}" for name in parameters - docstring_words
        ]

    assert undocumented == []


def pin_additions():
    """Add what is new in the interface to interface.json. Nothing is ever removed from it."""
    pinned = pinned_interface() if PINNED_INTERFACE.exists() else {}
    current = current_interface()

    rows = []
    for name in pinned | current:
        entries = pinned.get(name, []) + current.get(name, [])
        unique_entries = list(dict.fromkeys(entries))
        rows.append(f"{json.dumps(name)}: {json.dumps(unique_entries)}")
    PINNED_INTERFACE.write_text("{\n" + ",\n".join(rows) + "\n}\n")


if __name__ == "__main__":
    pin_additions()
