"""The English models in the package, by name."""

from __future__ import annotations

import dataclasses
import os
from pathlib import Path

from .features.encoders.hub import Release, load_encoder
from .model.file import load_model
from .model.model import Model

FOLDER = Path(__file__).parent / "english"
DEFAULT, LARGE = "english", "english-large"
# Each model's `graph_digest`, so that a saved graph finds its model without any being read.
DIGESTS = {
    DEFAULT: "c02a79b5d9f13103af02fd699c044f392ec360540473563a062eb920f4c45889",
    LARGE: "06c0998f5465962cebd87c3a1172e07a929d59d76fd06b316dc6f05d5475ab9e",
    "english-1": "af1c918afbb877543292bafa11f8e10195f51175f5fd4e9959c67df807aac5c0",
}
_ENCODER = "openai/whisper-small"
# Other weights of the same shape would load, and give wrong words without a sign.
_ENCODER_RELEASE = Release(
    revision="973afd24965f72e36ca33b3055d56a652f456b4d",
    digest="e3ebc498fe14a7d574ebc9820529dd19e46a81040ba9608005879892e64cd58b",
)


def is_shipped(path: str | os.PathLike[str]) -> bool:
    """A user's file of the same name comes first."""
    return os.fspath(path) in DIGESTS and not os.path.isfile(path)


def name_for(digest: str) -> str:
    """Of the model that a graph was built for, or else the default."""
    return next((name for name, own in DIGESTS.items() if own == digest), DEFAULT)


def shipped_name(model: Model) -> str | None:
    """Of the model, or of the one that it was tuned or adapted from, if that has the general language."""
    return next((name for name in (DEFAULT, LARGE) if DIGESTS[name] == model.graph_digest), None)


def load_shipped(name: str) -> Model:
    """The large model's file lacks its encoder, which the hub has, and its words, which the default model has."""
    if name != LARGE:
        return load_model(FOLDER / f"{name}.model")
    model = load_model(FOLDER / f"{name}.model", load_encoder(_ENCODER, _ENCODER_RELEASE))
    default = load_shipped(DEFAULT)
    return dataclasses.replace(model, lexicon=default.lexicon, language=default.language)
