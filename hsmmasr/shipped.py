"""The English models that come with the package, and how they are found by name."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

from .features.encoders.encoder import Encoder
from .features.encoders.hub import Release, load_encoder
from .kernels.sources import source_digest
from .model import file as model_file
from .model.file import load_model
from .model.model import Model
from .runtime.cache import cached
from .runtime.snapshots import load_snapshot, save_snapshot

FOLDER = Path(__file__).parent / "english"
DEFAULT = "english"
LARGE = "english-large"
# Each model's `graph_digest`, so that a saved graph finds its model without any model being read.
DIGESTS = {
    DEFAULT: "c02a79b5d9f13103af02fd699c044f392ec360540473563a062eb920f4c45889",
    LARGE: "06c0998f5465962cebd87c3a1172e07a929d59d76fd06b316dc6f05d5475ab9e",
    "english-1": "af1c918afbb877543292bafa11f8e10195f51175f5fd4e9959c67df807aac5c0",
}

_LARGE_ENCODER = "openai/whisper-small"
# The release is pinned, since other weights of the same shape would load and silently give wrong
# words.
_LARGE_ENCODER_RELEASE = Release(
    revision="973afd24965f72e36ca33b3055d56a652f456b4d",
    digest="e3ebc498fe14a7d574ebc9820529dd19e46a81040ba9608005879892e64cd58b",
)


def is_shipped(path: str | os.PathLike[str]) -> bool:
    """Return whether a path names a shipped model. A user's file of that name comes first."""
    return os.fspath(path) in DIGESTS and not os.path.isfile(path)


def name_for_digest(digest: str) -> str:
    """Return the name of the shipped model that a graph was built for, or else the default's."""
    for name, model_digest in DIGESTS.items():
        if model_digest == digest:
            return name
    return DEFAULT


def general_english_name(model: Model) -> str | None:
    """Return the name of the shipped model of general English that `model` is, if it is one.

    A model that was tuned or adapted from such a model gives that name too.
    """
    for name in (DEFAULT, LARGE):
        if DIGESTS[name] == model.graph_digest:
            return name
    return None


def load_large_encoder() -> Encoder:
    """Load the encoder of `english-large` and of the diarizer, which is downloaded on first use."""
    return load_encoder(_LARGE_ENCODER, _LARGE_ENCODER_RELEASE)


def load_shipped(name: str) -> Model:
    """Load a shipped model by its name."""
    path = FOLDER / f"{name}.model"
    if name != LARGE:
        return _load_through_cache(path)

    # The large model's file leaves out its encoder, which comes from the hub, and its lexicon and
    # language model, which are the default model's.
    large_model = load_model(path, load_large_encoder())
    default_model = load_shipped(DEFAULT)
    return replace(large_model, lexicon=default_model.lexicon, language=default_model.language)


def _load_through_cache(path: Path) -> Model:
    """Map a model from its unpacked copy in the cache, which the first call makes."""

    def unpack() -> Model:
        model = load_model(path)
        # What these compute is cached in the model, and so becomes part of the copy.
        for variant in (model, model.for_alignment):
            _ = variant.acoustic.bank, variant.duration_table, variant.wide_table
        _ = model.graph_digest, model.lexicon.tokens(["a"])
        return model

    status = path.stat()
    key = (status.st_size, status.st_mtime_ns, source_digest(model_file.__file__, "hsmmasr.model"))
    return cached(f"{path.stem}-model", key, unpack, load_snapshot, save_snapshot)
