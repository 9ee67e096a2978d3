"""Saving and loading a model. docs/formats.md describes the file.

The file is an archive of a JSON header and named arrays. The modules beside this one pack each
part of the model into those, and unpack it again. Kernels check no bounds, so unpacking checks
everything that a kernel will index.
"""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from ..acoustic.acoustic_model import AcousticModel
from ..config.settings import Settings
from ..features.encoders.encoder import Encoder
from ..formats.archive import (
    Arrays,
    add_prefix,
    extract_prefixed,
    read_archive,
    require,
    write_archive,
)
from ..formats.language.arpa import SENTENCE_END, SENTENCE_START, NgramModel
from ..lexicon.phones import FIRST_SPEECH
from .acoustic_file import (
    pack_acoustic,
    pack_monophones,
    pack_network,
    pack_phone_durations,
    unpack_acoustic,
    unpack_monophones,
    unpack_network,
    unpack_phone_durations,
)
from .front_end_file import (
    ENCODER_PREFIX,
    pack_encoder,
    pack_front_end,
    unpack_encoder,
    unpack_front_end,
)
from .language_file import pack_lexicon, pack_ngram_model, unpack_lexicon, unpack_ngram_model
from .model import Model

FORMAT_VERSION = 3

# A larger weight can only come from a damaged file.
_MAX_CALIBRATION_WEIGHT = 1e6


def save_model(model: Model, path: Path) -> None:
    """Write a model to a file, in the newest version of the format."""
    header, arrays = _pack_model(model)
    write_archive(path, "model", FORMAT_VERSION, header, arrays, compress=_is_worth_compressing)


def load_model(path: Path, encoder: Encoder | None = None) -> Model:
    """Read a model from a file of any version of the format.

    `encoder` supplies the weights for a file that was saved without its encoder's.
    """
    with read_archive(path, "model", FORMAT_VERSION) as (header, arrays):
        for name in arrays:
            require(arrays[name].dtype.kind in "bif" and np.isfinite(arrays[name]).all(), name)
        return _unpack_model(header, arrays, encoder)


def _is_worth_compressing(name: str) -> bool:
    # An encoder's weights hardly compress, and unpacking them would take seconds.
    return not name.startswith(ENCODER_PREFIX)


def _pack_model(model: Model) -> tuple[dict[str, Any], Arrays]:
    """Return the header and the arrays of a model's file, in the order that they are written."""
    header: dict[str, Any] = {"settings": model.settings.flat(), "training": model.training}
    header["acoustic"], arrays = pack_acoustic(model.acoustic)
    arrays |= pack_front_end(model.front_end)

    lexicon_header, lexicon_arrays = pack_lexicon(model.lexicon)
    header |= lexicon_header
    arrays |= lexicon_arrays

    # The acoustic parts that not every model has.
    if model.monophones:
        monophone_header, monophone_arrays = pack_monophones(model.monophones)
        header |= monophone_header
        arrays |= monophone_arrays
    front_end = model.front_end
    if front_end.encoder and front_end.readout:
        header["encoder"], encoder_arrays = pack_encoder(front_end.encoder, front_end.readout)
        arrays |= encoder_arrays
    if model.neural:
        arrays |= add_prefix("neural/", pack_network(model.neural))
    if model.unadapted:
        header["unadapted"], unadapted_arrays = pack_acoustic(model.unadapted)
        arrays |= add_prefix("unadapted/", unadapted_arrays)
    if model.phone_durations:
        arrays |= add_prefix("phone_durations/", pack_phone_durations(model.phone_durations))

    header["calibration"] = model.calibration
    arrays["phone_pairs"] = model.phone_pairs

    # The n-gram models of words, of new words' spellings, and of phones.
    language_header, language_arrays = pack_ngram_model(model.language)
    header |= language_header
    arrays |= language_arrays
    if model.spelling:
        header["spelling"], spelling_arrays = pack_ngram_model(model.spelling)
        arrays |= add_prefix("spelling/", spelling_arrays)
    if model.phone_language:
        header["phone_language"], phone_arrays = pack_ngram_model(model.phone_language)
        arrays |= add_prefix("phone_language/", phone_arrays)

    header["phone_search"] = model.phone_search
    return header, arrays


def _unpack_model(header: dict[str, Any], arrays: Arrays, full_encoder: Encoder | None) -> Model:
    """Return the model that a file holds, having checked that its parts fit each other."""
    settings = Settings().updated(_migrated_settings(header, arrays))

    front_end = unpack_front_end(settings.features, arrays)
    if "encoder" in header:
        encoder, readout = unpack_encoder(header["encoder"], arrays, full_encoder)
        front_end = dataclasses.replace(front_end, encoder=encoder, readout=readout)
    columns = front_end.dimension

    lexicon = unpack_lexicon(header, arrays, header["settings"].get("lexicon.language"))
    phone_count = len(lexicon.phones)

    acoustic = unpack_acoustic(header["acoustic"], arrays, phone_count, columns)
    first_stream = acoustic.streams[0]
    if front_end.transform is not None:
        affine_shape = (first_stream.dimension, first_stream.dimension + 1)
        require(front_end.transform.shape == affine_shape, "transform")
    require(arrays["phone_pairs"].shape == (phone_count, phone_count), "phone pairs")

    network_inputs = columns if settings.neural.inputs == "all" else first_stream.dimension
    return Model(
        settings=settings,
        front_end=front_end,
        lexicon=lexicon,
        acoustic=acoustic,
        language=unpack_ngram_model(header, arrays),
        spelling=_unpack_spelling(header, arrays, lexicon.phones),
        unadapted=_unpack_unadapted(header, arrays, acoustic, phone_count, columns),
        neural=unpack_network(extract_prefixed("neural/", arrays), first_stream, network_inputs),
        monophones=unpack_monophones(header, arrays, phone_count, acoustic.states, columns),
        phone_pairs=arrays["phone_pairs"],
        training=dict(header["training"]),
        calibration=_unpack_calibration(header),
        phone_durations=unpack_phone_durations(
            extract_prefixed("phone_durations/", arrays), phone_count
        ),
        phone_language=_unpack_phone_language(header, arrays, lexicon.phones),
        phone_search=_unpack_phone_search(header, settings),
    )


def _migrated_settings(header: dict[str, Any], arrays: Arrays) -> dict[str, Any]:
    """Return a file's settings, with the values that keep an older model's results unchanged."""
    settings: dict[str, Any] = {
        # A file that lacks this setting is older than the model of whole phones' durations.
        "duration.phones": False,
        # Version 1 aligned in one pass.
        "model.refine_boundaries": header["version"] > 1,
    }
    settings |= dict(header["settings"])

    # In version 1, the network took its share from the pitch streams too.
    if header["version"] == 1 and settings["features.pitch"] and "neural/0" in arrays:
        settings["neural.replaces"] = "all"
    return settings


def _unpack_unadapted(
    header: dict[str, Any], arrays: Arrays, adapted: AcousticModel, phone_count: int, columns: int
) -> AcousticModel | None:
    """Return the first-pass model. It shares a graph with `adapted`, so must be tied alike."""
    if "unadapted" not in header:
        return None
    unadapted_arrays = extract_prefixed("unadapted/", arrays)
    unadapted = unpack_acoustic(header["unadapted"], unadapted_arrays, phone_count, columns)
    require(unadapted.tying_digest == adapted.tying_digest, "first-pass model")
    return unadapted


def _unpack_spelling(
    header: dict[str, Any], arrays: Arrays, phones: tuple[str, ...]
) -> NgramModel | None:
    if "spelling" not in header:
        return None
    spelling = unpack_ngram_model(header["spelling"], extract_prefixed("spelling/", arrays))
    require(
        set(spelling.vocabulary) <= {SENTENCE_START, SENTENCE_END, *phones[FIRST_SPEECH:]},
        "spelling model",
    )
    return spelling


def _unpack_phone_language(
    header: dict[str, Any], arrays: Arrays, phones: tuple[str, ...]
) -> NgramModel | None:
    if "phone_language" not in header:
        return None
    language = unpack_ngram_model(
        header["phone_language"], extract_prefixed("phone_language/", arrays)
    )
    used_phones = set(language.vocabulary) - {SENTENCE_START, SENTENCE_END}
    require(used_phones and used_phones <= set(phones[FIRST_SPEECH:]), "phone n-gram")
    return language


def _unpack_calibration(header: dict[str, Any]) -> dict[str, float] | None:
    stored = header.get("calibration")
    if not stored:
        return None
    weights = {str(name): float(weight) for name, weight in stored.items()}
    is_bounded = all(abs(weight) < _MAX_CALIBRATION_WEIGHT for weight in weights.values())
    require(is_bounded, "calibration")
    return weights


def _unpack_phone_search(header: dict[str, Any], settings: Settings) -> dict[str, float] | None:
    """Return the search settings for phones, checked as a user's would be."""
    stored = header.get("phone_search")
    if not stored:
        return None
    checked = settings.updated({"search": stored}).search
    return {name: getattr(checked, name) for name in stored}
