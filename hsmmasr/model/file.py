"""The model file. docs/formats.md describes it; everything that a kernel will index is checked on loading."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from ..acoustic.acoustic_model import AcousticModel
from ..acoustic.durations import Durations, mean_and_deviation
from ..acoustic.network import TimeDelayNetwork, layer_sizes
from ..acoustic.streams import NO_GATE, FeatureStream, Mixtures
from ..acoustic.tree import Forest, question_width
from ..config.settings import FeatureSettings, Settings
from ..features.encoders.encoder import Encoder
from ..features.front_end import FrontEnd
from ..features.pitch_streams import PitchRange
from ..features.transforms import Projection
from ..formats.archive import (
    Arrays,
    add_prefix,
    extract_prefixed,
    read_archive,
    require,
    require_indices,
    require_offsets,
    write_archive,
)
from ..formats.language.arpa import SENTENCE_END, SENTENCE_START, NgramModel, Ngrams
from ..lexicon.phones import FIRST_SPEECH
from .encoder_file import WEIGHTS_PREFIX, narrowed, pack_encoder, unpack_encoder
from .lexicon_file import pack_lexicon, unpack_lexicon
from .model import Model
from .phone_durations_file import pack_phone_durations, unpack_phone_durations

FORMAT_VERSION = 3
_DURATION_ARRAYS = ("parameters", "loops", "offsets", "degrees", "monophones")


def save_model(model: Model, path: Path) -> None:
    acoustic_header, arrays = pack_acoustic(model.acoustic)
    header: dict[str, Any] = {
        "settings": model.settings.flat(),
        "training": model.training,
        "acoustic": acoustic_header,
    }
    lexicon_header, own = pack_lexicon(model.lexicon)
    header, arrays = header | lexicon_header, arrays | pack_front_end(model.front_end) | own
    if model.monophones:
        header["monophones_start"] = model.monophones.start
        arrays |= _fields("monophones", model.monophones.mixtures)
    if model.front_end.encoder and model.front_end.readout:
        header["encoder"], own = pack_encoder(model.front_end.encoder, model.front_end.readout)
        arrays |= own
    if model.neural:
        arrays |= {
            f"neural/{index}": narrowed(layer) for index, layer in enumerate(model.neural.layers)
        }
    if model.unadapted:
        header["unadapted"], own = pack_acoustic(model.unadapted)
        arrays |= add_prefix("unadapted/", own)
    if model.phone_durations:
        arrays |= add_prefix("phone_durations/", pack_phone_durations(model.phone_durations))
    header["calibration"] = model.calibration
    arrays["phone_pairs"] = model.phone_pairs
    language_header, own = _pack_language(model.language)
    header, arrays = header | language_header, arrays | own
    if model.spelling:
        header["spelling"], own = _pack_language(model.spelling)
        arrays |= add_prefix("spelling/", own)
    if model.phone_language:
        header["phone_language"], own = _pack_language(model.phone_language)
        arrays |= add_prefix("phone_language/", own)
    header["phone_search"] = model.phone_search
    write_archive(
        path,
        "model",
        FORMAT_VERSION,
        header,
        arrays,
        compress=lambda name: not name.startswith(WEIGHTS_PREFIX),
    )


def load_model(path: Path, encoder: Encoder | None = None) -> Model:
    """`encoder` has the weights for a file that was saved without them."""
    with read_archive(path, "model", FORMAT_VERSION) as (header, arrays):
        for name in arrays:
            require(arrays[name].dtype.kind in "bif" and np.isfinite(arrays[name]).all(), name)
        settings = Settings().updated(_migrated_settings(header, arrays))
        front_end = unpack_front_end(settings.features, arrays)
        if "encoder" in header:
            encoder, readout = unpack_encoder(header["encoder"], arrays, encoder)
            front_end = dataclasses.replace(front_end, encoder=encoder, readout=readout)
        lexicon = unpack_lexicon(header, arrays, header["settings"].get("lexicon.language"))
        phones = len(lexicon.phones)
        acoustic = unpack_acoustic(header["acoustic"], arrays, phones, front_end.dimension)
        size = acoustic.streams[0].dimension
        require(
            front_end.transform is None or front_end.transform.shape == (size, size + 1),
            "transform",
        )
        require(arrays["phone_pairs"].shape == (phones, phones), "phone pairs")
        language = _unpack_language(header, arrays)
        spelling = (
            _unpack_language(header["spelling"], extract_prefixed("spelling/", arrays))
            if "spelling" in header
            else None
        )
        require(
            not spelling
            or {*spelling.vocabulary}
            <= {SENTENCE_START, SENTENCE_END, *lexicon.phones[FIRST_SPEECH:]},
            "spelling model",
        )
        unadapted = None
        if "unadapted" in header:
            unadapted = unpack_acoustic(
                header["unadapted"],
                extract_prefixed("unadapted/", arrays),
                phones,
                front_end.dimension,
            )
            require(unadapted.tying_digest == acoustic.tying_digest, "first-pass model")
        neural = _unpack_neural(
            extract_prefixed("neural/", arrays),
            acoustic.streams[0],
            front_end.dimension if settings.neural.inputs == "all" else size,
        )
        monophones = None
        if "monophones.first" in arrays:
            monophones = FeatureStream(
                Forest.unsplit(phones, acoustic.states),
                _record(Mixtures, "monophones", arrays),
                int(header.get("monophones_start", 0)),
            )
            _check_stream(monophones, front_end.dimension)
        pairs, facts = arrays["phone_pairs"], dict(header["training"])
        model = Model(
            settings,
            front_end,
            lexicon,
            acoustic,
            language,
            pairs,
            facts,
            unadapted,
            neural,
            monophones,
            spelling,
        )
        calibration = {
            str(name): float(weight) for name, weight in (header.get("calibration") or {}).items()
        }
        require(all(abs(weight) < 1e6 for weight in calibration.values()), "calibration")
        phone_durations = unpack_phone_durations(
            extract_prefixed("phone_durations/", arrays), phones
        )
        return dataclasses.replace(
            model,
            phone_durations=phone_durations,
            calibration=calibration or None,
            phone_language=_unpack_phone_language(header, arrays, lexicon.phones),
            phone_search=_unpack_phone_search(header, settings),
        )


def _unpack_phone_language(
    header: dict[str, Any], arrays: Arrays, phones: tuple[str, ...]
) -> NgramModel | None:
    if "phone_language" not in header:
        return None
    language = _unpack_language(
        header["phone_language"], extract_prefixed("phone_language/", arrays)
    )
    names = set(language.vocabulary) - {SENTENCE_START, SENTENCE_END}
    require(names and names <= set(phones[FIRST_SPEECH:]), "phone n-gram")
    return language


def _unpack_phone_search(header: dict[str, Any], settings: Settings) -> dict[str, float] | None:
    stored = header.get("phone_search")
    if not stored:
        return None
    checked = settings.updated({"search": stored}).search
    return {name: getattr(checked, name) for name in stored}


def _migrated_settings(header: dict[str, Any], arrays: Arrays) -> dict[str, Any]:
    """Version 1 keeps its results. It aligned in one pass, and its network took a share from the pitch streams too."""
    settings = {"duration.phones": False, "model.refine_boundaries": header["version"] > 1} | dict(
        header["settings"]
    )
    if header["version"] == 1 and settings["features.pitch"] and "neural/0" in arrays:
        settings["neural.replaces"] = "all"
    return settings


def pack_front_end(front_end: FrontEnd) -> Arrays:
    arrays = {
        "speech_mean": front_end.speech_mean,
        "quiet": front_end.quiet,
        "energy_floor": np.array([front_end.floor]),
    }
    arrays["pitch_range"] = np.array(dataclasses.astuple(front_end.pitch_range))
    arrays |= {} if front_end.transform is None else {"transform": front_end.transform}
    return arrays | ({"projection": front_end.projection.matrix} if front_end.projection else {})


def unpack_front_end(settings: FeatureSettings, arrays: Arrays) -> FrontEnd:
    size, (floor,), (mean, deviation) = (
        settings.coefficients,
        arrays["energy_floor"],
        arrays["pitch_range"],
    )
    projection = Projection(arrays["projection"], size) if "projection" in arrays else None
    quiet, pitch_range = (
        arrays["quiet"].astype(np.float32),
        PitchRange(float(mean), float(deviation)),
    )
    front_end = FrontEnd(
        settings,
        arrays["speech_mean"],
        quiet,
        float(floor),
        pitch_range,
        projection,
        arrays.get("transform"),
    )
    require(front_end.speech_mean.shape == quiet.shape == (size,) and deviation > 0, "front end")
    require(
        not projection
        or projection.matrix.shape == (3 * size, (2 * projection.context + 1) * size),
        "projection",
    )
    require(front_end.analyzer.shift > 0, "front end")
    return front_end


def pack_acoustic(acoustic: AcousticModel) -> tuple[dict[str, Any], Arrays]:
    durations = acoustic.durations
    arrays = {f"durations.{name}": getattr(durations, name) for name in _DURATION_ARRAYS}
    arrays |= _fields("durations.tree", durations.tree)
    for index, stream in enumerate(acoustic.streams):
        arrays |= _fields(f"stream{index}.tree", stream.tree) | _fields(
            f"stream{index}", stream.mixtures
        )
    streams = [
        {"start": each.start, "gate": each.gate, "weight": each.weight} for each in acoustic.streams
    ]
    header = {
        "streams": streams,
        "family": durations.family,
        "monophone_weight": durations.monophone_weight,
    }
    return header | {"pause_probability": acoustic.pause_probability}, arrays


def unpack_acoustic(
    header: dict[str, Any], arrays: Arrays, phones: int, columns: int
) -> AcousticModel:
    tree = _unpack_tree(arrays, "durations.tree", phones)
    own = {name: arrays[f"durations.{name}"] for name in _DURATION_ARRAYS}
    durations = Durations(
        header["family"], tree, **own, monophone_weight=float(header["monophone_weight"])
    )
    _check_durations(durations)
    streams = []
    for index, fields in enumerate(header["streams"]):
        stream = FeatureStream(
            _unpack_tree(arrays, f"stream{index}.tree", phones),
            _record(Mixtures, f"stream{index}", arrays),
            int(fields["start"]),
            int(fields["gate"]),
            float(fields["weight"]),
        )
        _check_stream(stream, columns)
        require(stream.tree.roots.shape == tree.roots.shape, "number of states")
        streams.append(stream)
    require(streams and 0 < header["pause_probability"] < 1, "acoustic model")
    return AcousticModel(tuple(streams), durations, float(header["pause_probability"]))


def _fields(prefix: str, record: Any) -> Arrays:
    return {
        f"{prefix}.{field.name}": getattr(record, field.name)
        for field in dataclasses.fields(record)
    }


def _record(kind: Any, prefix: str, arrays: Arrays) -> Any:
    return kind(*(arrays[f"{prefix}.{field.name}"] for field in dataclasses.fields(kind)))


def _unpack_tree(arrays: Arrays, name: str, phones: int) -> Forest:
    tree: Forest = _record(Forest, name, arrays)
    nodes = len(tree.slots)
    require(tree.roots.ndim == 2 and len(tree.roots) == phones and tree.roots.size, name)
    require(
        tree.members.shape == (nodes, question_width(phones)) and tree.members.dtype == bool, name
    )
    require(tree.children.shape == (nodes, 2) and tree.slots.shape == (nodes,), name)
    require_indices(tree.slots, 0, 4, name)
    for links in (tree.roots, tree.children):
        require_indices(links, -(2**30), nodes, name)
    require(((tree.children < 0) | (tree.children > np.arange(nodes)[:, None])).all(), name)
    return tree


def _check_durations(durations: Durations) -> None:
    leaves = durations.tree.leaf_count
    Settings().updated({"duration.family": durations.family})
    require(durations.parameters.shape == (leaves, 2), "durations")
    require(durations.loops.shape == (leaves,) and durations.loops.dtype == bool, "durations")
    require(
        durations.offsets.shape in ((0,), (leaves,))
        and durations.degrees.shape in ((0,), (leaves,)),
        "durations",
    )
    require(
        not durations.degrees.any() or (durations.degrees[~durations.loops] > 0).all(), "durations"
    )
    require(
        durations.monophones.shape in ((0, 2), (leaves, 2))
        and 0 <= durations.monophone_weight <= 1,
        "durations",
    )
    for parameters in (each for each in (durations.parameters, durations.monophones) if len(each)):
        require((parameters[durations.loops, 0] > 1).all(), "durations")
        with np.errstate(all="ignore"):
            mean, deviation = mean_and_deviation(durations.family, parameters[~durations.loops])
        require(
            ((mean > 0) & (mean < 1e9) & (deviation > 0) & (deviation < 1e9)).all(), "durations"
        )


def _check_stream(stream: FeatureStream, columns: int) -> None:
    mixtures, leaves = stream.mixtures, stream.tree.leaf_count
    require(
        mixtures.means.ndim == 2 and mixtures.means.shape == mixtures.variances.shape, "Gaussians"
    )
    require_offsets(mixtures.first, len(mixtures.means), "mixture sizes")
    require(
        mixtures.sizes.shape == mixtures.log_absent.shape == (leaves,) and mixtures.sizes.all(),
        "mixture sizes",
    )
    require(mixtures.log_weights.shape == (len(mixtures.means),), "mixture weights")
    require(
        (mixtures.variances > 1e-20).all() and (np.abs(mixtures.means) < 1e9).all(), "Gaussians"
    )
    require(
        0 <= stream.start <= columns - stream.dimension and NO_GATE <= stream.gate < columns,
        "stream columns",
    )
    require(
        mixtures.degrees.shape in ((0,), (len(mixtures.means),)) and (mixtures.degrees > 0).all(),
        "degrees",
    )
    require(0 <= stream.weight < 1e6, "stream weight")


def _unpack_neural(arrays: Arrays, spectrum: FeatureStream, inputs: int) -> TimeDelayNetwork | None:
    if not arrays:
        return None
    layers = tuple(
        np.ascontiguousarray(arrays[str(index)], np.float32) for index in range(len(arrays))
    )
    sizes = layer_sizes(inputs, layers[0].shape[-1], len(layers) // 2 - 1, spectrum.tree.leaf_count)
    require(
        [each.shape for each in layers] == [(k * a + 1, b) for k, a, b in sizes], "neural network"
    )
    return TimeDelayNetwork(layers, spectrum.tree.leaf_count)


def _pack_language(language: NgramModel) -> tuple[dict[str, Any], Arrays]:
    arrays: Arrays = {}
    for order, ngrams in enumerate(language.orders, 1):
        arrays |= _fields(f"ngrams{order}", ngrams)
    return {"vocabulary": language.vocabulary, "order": len(language.orders)}, arrays


def _unpack_language(header: dict[str, Any], arrays: Arrays) -> NgramModel:
    vocabulary = tuple(map(str, header["vocabulary"]))
    orders = tuple(
        _record(Ngrams, f"ngrams{order}", arrays) for order in range(1, header["order"] + 1)
    )
    require(orders, "language model")
    for order, ngrams in enumerate(orders, 1):
        require(ngrams.words.shape == (len(ngrams.probability), order), "language model")
        require(
            ngrams.probability.shape == ngrams.backoff.shape == (len(ngrams.words),),
            "language model",
        )
        require_indices(ngrams.words, 0, len(vocabulary), "language model")
    return NgramModel(vocabulary, orders)
