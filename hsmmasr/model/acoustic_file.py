"""The acoustic parts of a model file: trees, Gaussians, durations and the two networks.

Each `pack_` function returns what is stored. Its `unpack_` function reads that back, and raises
ValueError or KeyError if it is damaged.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..acoustic.acoustic_model import AcousticModel
from ..acoustic.durations import Durations
from ..acoustic.network import TimeDelayNetwork, layer_sizes
from ..acoustic.phone_durations import NUMERIC_INPUTS, PhoneDurations, category_sizes
from ..acoustic.streams import NO_GATE, FeatureStream, Mixtures
from ..acoustic.tree import Forest, question_width
from ..config.settings import Settings
from ..distributions.durations import FAMILIES
from ..formats.archive import Arrays, require, require_indices, require_offsets
from .packing import narrow_if_lossless, pack_record, unpack_record

_DURATION_ARRAYS = ("parameters", "loops", "offsets", "degrees", "monophones")
# A tree's question asks about one of this many entries of a phone's context.
_CONTEXT_SLOTS = 4

# No trained model comes near these limits, so a value beyond them means a damaged file.
_MAX_LEAVES = 2**30
_MAX_DURATION_FRAMES = 1e9
_MAX_MEAN = 1e9
_MIN_VARIANCE = 1e-20
_MAX_STREAM_WEIGHT = 1e6


def pack_acoustic(acoustic: AcousticModel) -> tuple[dict[str, Any], Arrays]:
    """Return the header and the arrays that store an acoustic model."""
    durations = acoustic.durations
    arrays = {f"durations.{name}": getattr(durations, name) for name in _DURATION_ARRAYS}
    arrays |= pack_record("durations.tree", durations.tree)

    stream_headers = []
    for index, stream in enumerate(acoustic.streams):
        stream_headers.append({"start": stream.start, "gate": stream.gate, "weight": stream.weight})
        arrays |= pack_record(f"stream{index}.tree", stream.tree)
        arrays |= pack_record(f"stream{index}", stream.mixtures)

    header = {
        "streams": stream_headers,
        "family": durations.family,
        "monophone_weight": durations.monophone_weight,
        "pause_probability": acoustic.pause_probability,
    }
    return header, arrays


def unpack_acoustic(
    header: dict[str, Any], arrays: Arrays, phone_count: int, columns: int
) -> AcousticModel:
    """Return a stored acoustic model, which must fit feature vectors of this many `columns`."""
    duration_tree = _unpack_forest(arrays, "durations.tree", phone_count)
    duration_arrays = {name: arrays[f"durations.{name}"] for name in _DURATION_ARRAYS}
    durations = Durations(
        family=header["family"],
        tree=duration_tree,
        monophone_weight=float(header["monophone_weight"]),
        **duration_arrays,
    )
    _check_durations(durations)

    streams = []
    for index, stream_header in enumerate(header["streams"]):
        stream = FeatureStream(
            tree=_unpack_forest(arrays, f"stream{index}.tree", phone_count),
            mixtures=unpack_record(Mixtures, f"stream{index}", arrays),
            start=int(stream_header["start"]),
            gate=int(stream_header["gate"]),
            weight=float(stream_header["weight"]),
        )
        _check_stream(stream, columns)
        require(stream.tree.roots.shape == duration_tree.roots.shape, "number of states")
        streams.append(stream)

    require(streams and 0 < header["pause_probability"] < 1, "acoustic model")
    return AcousticModel(
        streams=tuple(streams),
        durations=durations,
        pause_probability=float(header["pause_probability"]),
    )


def _unpack_forest(arrays: Arrays, name: str, phone_count: int) -> Forest:
    forest: Forest = unpack_record(Forest, name, arrays)
    nodes = len(forest.slots)

    require(forest.roots.ndim == 2 and len(forest.roots) == phone_count and forest.roots.size, name)
    require(forest.members.shape == (nodes, question_width(phone_count)), name)
    require(forest.members.dtype == bool, name)
    require(forest.children.shape == (nodes, 2) and forest.slots.shape == (nodes,), name)
    require_indices(forest.slots, 0, _CONTEXT_SLOTS, name)

    # A link leads to a node, or to a leaf if it is negative.
    for links in (forest.roots, forest.children):
        require_indices(links, -_MAX_LEAVES, nodes, name)

    # Children must come after their parents, or a walk down the tree might never end.
    is_leaf = forest.children < 0
    is_later_node = forest.children > np.arange(nodes)[:, None]
    require((is_leaf | is_later_node).all(), name)
    return forest


def _check_durations(durations: Durations) -> None:
    leaves = durations.tree.leaf_count
    Settings().updated({"duration.family": durations.family})  # This refuses an unknown family.
    require(durations.parameters.shape == (leaves, 2), "durations")
    require(durations.loops.shape == (leaves,) and durations.loops.dtype == bool, "durations")

    # The other arrays are empty in models that do not use them.
    require(durations.offsets.shape in ((0,), (leaves,)), "durations")
    require(durations.degrees.shape in ((0,), (leaves,)), "durations")
    if durations.degrees.any():
        require((durations.degrees[~durations.loops] > 0).all(), "durations")
    require(durations.monophones.shape in ((0, 2), (leaves, 2)), "durations")
    require(0 <= durations.monophone_weight <= 1, "durations")

    for parameters in (durations.parameters, durations.monophones):
        if len(parameters):
            _check_duration_parameters(durations.family, parameters, durations.loops)


def _check_duration_parameters(family: str, parameters: np.ndarray, loops: np.ndarray) -> None:
    """Check that each leaf has a proper distribution. Those marked in `loops` are geometric."""
    require((parameters[loops, 0] > 1).all(), "durations")

    with np.errstate(all="ignore"):
        mean, deviation = FAMILIES[family].mean_and_deviation(parameters[~loops])
    require(((mean > 0) & (mean < _MAX_DURATION_FRAMES)).all(), "durations")
    require(((deviation > 0) & (deviation < _MAX_DURATION_FRAMES)).all(), "durations")


def _check_stream(stream: FeatureStream, columns: int) -> None:
    mixtures = stream.mixtures
    leaves = stream.tree.leaf_count
    require(mixtures.means.ndim == 2, "Gaussians")
    require(mixtures.means.shape == mixtures.variances.shape, "Gaussians")

    components = len(mixtures.means)
    require_offsets(mixtures.first, components, "mixture sizes")
    require(mixtures.sizes.shape == mixtures.log_absent.shape == (leaves,), "mixture sizes")
    require(mixtures.sizes.all(), "mixture sizes")
    require(mixtures.log_weights.shape == (components,), "mixture weights")
    require((mixtures.variances > _MIN_VARIANCE).all(), "Gaussians")
    require((np.abs(mixtures.means) < _MAX_MEAN).all(), "Gaussians")

    require(0 <= stream.start <= columns - stream.dimension, "stream columns")
    require(NO_GATE <= stream.gate < columns, "stream columns")
    require(mixtures.degrees.shape in ((0,), (components,)), "degrees")
    require((mixtures.degrees > 0).all(), "degrees")
    require(0 <= stream.weight < _MAX_STREAM_WEIGHT, "stream weight")


def pack_monophones(monophones: FeatureStream) -> tuple[dict[str, Any], Arrays]:
    """Return the header and the arrays that store the monophones, which need no tree."""
    header = {"monophones_start": monophones.start}
    return header, pack_record("monophones", monophones.mixtures)


def unpack_monophones(
    header: dict[str, Any], arrays: Arrays, phone_count: int, states: int, columns: int
) -> FeatureStream | None:
    """Return the stored monophones, with this many `states` each, or None if there are none."""
    if "monophones.first" not in arrays:
        return None
    monophones = FeatureStream(
        tree=Forest.unsplit(phone_count, states),
        mixtures=unpack_record(Mixtures, "monophones", arrays),
        start=int(header.get("monophones_start", 0)),
    )
    _check_stream(monophones, columns)
    return monophones


def pack_network(network: TimeDelayNetwork) -> Arrays:
    """Return the layers of the time-delay network, named by their numbers."""
    return {str(index): narrow_if_lossless(layer) for index, layer in enumerate(network.layers)}


def unpack_network(arrays: Arrays, stream: FeatureStream, inputs: int) -> TimeDelayNetwork | None:
    """Return the stored network, or None if there is none.

    It must read `inputs` columns of features, and score the tied states of `stream`.
    """
    if not arrays:
        return None
    layers = tuple(
        np.ascontiguousarray(arrays[str(index)], np.float32) for index in range(len(arrays))
    )

    # Each block has two layers, and two more stand at the input and the output.
    width = layers[0].shape[-1]
    blocks = len(layers) // 2 - 1
    tied_states = stream.tree.leaf_count
    sizes = layer_sizes(inputs, width, blocks, tied_states)

    # A layer has a row for each input at each of its time steps, and one for its biases.
    expected_shapes = [(steps * fan_in + 1, fan_out) for steps, fan_in, fan_out in sizes]
    require([layer.shape for layer in layers] == expected_shapes, "neural network")
    return TimeDelayNetwork(layers, tied_states)


def pack_phone_durations(model: PhoneDurations) -> Arrays:
    """Return the arrays that store the model of whole phones' durations."""
    arrays = {
        "means": model.means,
        "words": model.words,
        "embeddings": model.embeddings,
        "usual": np.array([model.usual]),
    }
    return arrays | {str(index): layer for index, layer in enumerate(model.layers)}


def unpack_phone_durations(arrays: Arrays, phone_count: int) -> PhoneDurations | None:
    """Return the stored model of whole phones' durations, or None if there is none."""
    if not arrays:
        return None
    (mean_log_density,) = arrays["usual"]
    model = PhoneDurations(
        layers=(arrays["0"], arrays["1"], arrays["2"]),
        means=arrays["means"],
        words=arrays["words"],
        embeddings=arrays["embeddings"],
        usual=float(mean_log_density),
    )

    (word_count,) = model.words.shape
    embedding_count, width = model.embeddings.shape
    require(model.means.shape == (phone_count,), "phone durations")
    require(embedding_count == sum(category_sizes(phone_count, word_count)), "phone durations")

    # Each layer has one more row for its biases.
    expected_shapes = [(NUMERIC_INPUTS + 1, width), (width + 1, width), (width + 1, 2)]
    require([layer.shape for layer in model.layers] == expected_shapes, "phone durations")
    return model
