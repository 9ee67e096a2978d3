"""The English models in the package, by name."""

from __future__ import annotations

import os
from pathlib import Path

from .model.file import load_model
from .model.model import Model

FOLDER = Path(__file__).parent / "english"
DEFAULT = "english"
# Each model's `graph_digest`, so that a saved graph finds its model without any being read.
DIGESTS = {
    DEFAULT: "c02a79b5d9f13103af02fd699c044f392ec360540473563a062eb920f4c45889",
    "english-1": "af1c918afbb877543292bafa11f8e10195f51175f5fd4e9959c67df807aac5c0",
}


def is_shipped(path: str | os.PathLike[str]) -> bool:
    """A user's file of the same name comes first."""
    return os.fspath(path) in DIGESTS and not os.path.isfile(path)


def name_for(digest: str) -> str:
    """Of the model that a graph was built for, or else the default."""
    return next((name for name, own in DIGESTS.items() if own == digest), DEFAULT)


def has_general_english(model: Model) -> bool:
    """True for the default model, and for those tuned or adapted from it."""
    return model.graph_digest == DIGESTS[DEFAULT]


def load_shipped(name: str) -> Model:
    return load_model(FOLDER / f"{name}.model")
