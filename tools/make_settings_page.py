"""Write docs/settings.md from the definitions and docstrings in hsmmasr/config/settings.py.

Run it from the project's root after changing a setting: python -m tools.make_settings_page
"""

from __future__ import annotations

import ast
import dataclasses
import inspect
import itertools
import math
from pathlib import Path
from typing import Any

from hsmmasr.config.fields import NamedChoices, NumberRange, constraint_of
from hsmmasr.config.presets import PRESETS
from hsmmasr.config.settings import Settings

PAGE = Path(__file__).parents[1] / "docs" / "settings.md"

INTRODUCTION = """\
<!-- Made by tools/make_settings_page.py from hsmmasr/config/settings.py. Edit those instead. -->

# Settings

Training starts from a [preset](#presets), and you can override any of its settings. Give one to
`train` as `--set section.name=value`, or several in a TOML file with `--config`. The settings are
stored in the model, and `hsmmasr info` shows them.

Training adapts some settings to the amount of speech, and tunes the search weights. It never
changes a setting that you name, even if you name its default value. For example, `accurate` trains
its network for 7 epochs on eight hours of speech, but for 20 with `--set neural.epochs=20`.

## The dozen to know first

The presets choose well for most corpora. If you need something else, start with these settings.
Each is described in its section below.

| To | Set |
|---|---|
| Model the tones of a tone language | `features.pitch=true` |
| Treat a sign, such as an apostrophe, as a letter | `lexicon.letters` |
| Recognize only words that the model knows | `lexicon.vocabulary=closed` |
| Keep every letter a phone of its own | `lexicon.joining_rounds=0` |
| Train a little faster, for alignment only | `training.tune=false` |
| Get a smaller or a larger model | `tree.mdl_weight` |
| Train the network for longer on a corpus of several hours | `neural.max_hours` |
| Train the Gaussians on part of a very large corpus | `training.sample_hours` |
| Try another duration distribution, or an HMM | `duration.family` |
| Trade errors for speed in recognition | `search.beam` |
| Reject more or fewer results under a grammar | `search.rejection` |
| See how much the networks vary from run to run | `training.seed` |

## Presets

A preset is a named set of changes to the defaults. Choose one with `--preset`.
"""

PRESET_DESCRIPTIONS = {
    "default": (
        "This has the defaults on this page: MFCCs, Gaussian durations, and triphones whose "
        "mixtures are sized by the amount of speech."
    ),
    "hmm": (
        "This is `default` with geometric durations, which make it an HMM. The weight of its "
        "transitions is tuned, as the duration weight is in the other presets."
    ),
    "accurate": (
        "This adds LDA, MLLT, speaker-adaptive training, word positions, probabilities of "
        "pronunciations and pauses, gamma durations, a neural network, a wider beam and "
        "minimum-risk decoding to `default`. It pools the recordings of each named speaker."
    ),
    "pretrained": (
        "This puts the HSMM over a [pretrained encoder](pretrained.md), with cepstra and pitch as "
        "further streams. It has word positions, gamma durations and a small network."
    ),
    "finetuned": (
        "This is `pretrained`, with the encoder's upper layers [trained on the corpus]"
        "(finetuning.md) first."
    ),
    "paper": (
        "This is the set-up of Oura et al.: 25 mel-cepstra every 5 ms, one Gaussian in a state, an "
        "MDL weight of 1, durations within ±2σ and a fixed speaking rate. With "
        "`duration.family=geometric` it is their HMM, whose transitions keep weight 1."
    ),
}

# The headings that are not just the section's name. Other pages link to them.
HEADINGS = {
    "finetuning": "Fine-tuning",
    "duration": "Durations",
    "tree": "Trees",
    "mixture": "Mixtures",
    "bayes": "Variational Bayes",
    "transform": "Transforms",
    "neural": "Neural network",
}


def render_page() -> str:
    """Return the text of the whole page."""
    preset_rows = [[f"`{name}`", PRESET_DESCRIPTIONS[name]] for name in PRESETS]
    parts = [INTRODUCTION, render_table(["Preset", "Description"], preset_rows)]
    for section in dataclasses.fields(Settings):
        parts.append(render_section(section.name, type(section.default)))
    return "\n".join(parts)


def render_section(name: str, section_class: type) -> str:
    """Return the heading, the introduction and the table of one section of the settings."""
    descriptions = field_docstrings(section_class)
    rows = []
    for field in dataclasses.fields(section_class):
        key = f"{name}.{field.name}"
        if field.name not in descriptions:
            raise ValueError(f"{key} needs a docstring below its definition")
        default = format_value(field.default)
        default_cell = f"`{default}`" if default else ""
        rows.append([f"`{key}`", default_cell, accepted_values(field), descriptions[field.name]])

    heading = HEADINGS.get(name, name.capitalize())
    table = render_table(["Setting", "Default", "Values", "Description"], rows)
    return f"## {heading}\n\n{inspect.getdoc(section_class)}\n\n{table}"


def field_docstrings(section_class: type) -> dict[str, str]:
    """Return the string below each field of a class, on one line. Only the source holds these."""
    (definition,) = ast.parse(inspect.getsource(section_class)).body
    assert isinstance(definition, ast.ClassDef)

    docstrings = {}
    for statement, following in itertools.pairwise(definition.body):
        if isinstance(statement, ast.AnnAssign) and isinstance(following, ast.Expr):
            name = ast.unparse(statement.target)
            docstring = ast.literal_eval(following.value)
            docstrings[name] = " ".join(docstring.split())
    return docstrings


def accepted_values(field: dataclasses.Field[Any]) -> str:
    """Return the choices or the range of a setting, as a cell of the table."""
    constraint = constraint_of(field)
    if isinstance(constraint, NamedChoices):
        return ", ".join(f"`{name}`" for name in constraint.names)
    if isinstance(constraint, NumberRange):
        minimum = format_value(constraint.minimum)
        if constraint.maximum == math.inf:
            return f"{minimum} or more"
        return f"{minimum} to {format_value(constraint.maximum)}"
    return "`true`, `false`" if field.type == "bool" else "text"


def format_value(value: Any) -> str:
    """Return a value as a user would write it after `--set`."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:g}"
    return str(value)


def render_table(header: list[str], rows: list[list[str]]) -> str:
    """Return a Markdown table."""
    lines = [f"| {' | '.join(cells)} |" for cells in (header, *rows)]
    lines.insert(1, "|" + "---|" * len(header))
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(render_page(), encoding="utf-8", newline="\n")
