"""Summaries of what a model, a graph or an index holds."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from .formats.archive import archive_kind
from .graph.graph import Graph
from .index import Index, load_index
from .lexicon.phones import FIRST_SPEECH
from .model.model import Model
from .storage import as_model, load_graph
from .training.encoder.loading import UNHEARD_KEY

# In the printed summary, names are padded to this width so that the values line up.
_NAME_COLUMNS = 34


def describe(item: Model | Graph | Index) -> dict[str, Any]:
    """Say what a model, a graph or an index holds.

    Args:
        item: The model, graph or index.

    Returns:
        Its sizes, its settings and the facts of its training, ready for JSON.
    """
    if isinstance(item, Index):
        return {"kind": "index", "utterances": len(item.utterances)}
    if isinstance(item, Graph):
        return _describe_graph(item)
    return _describe_model(item)


def load_any(path: Path | None) -> Model | Graph | Index:
    """Load whichever of the three a file holds. None stands for the English model."""
    if path is not None:
        kind = archive_kind(path)
        if kind == "graph":
            return load_graph(path)
        if kind == "index":
            return load_index(path)
    return as_model(path)


def format_description(description: dict[str, Any]) -> str:
    """Return the result of `describe` as indented lines of names and values."""
    return "\n".join(_description_lines(description, indent=""))


def _describe_graph(graph: Graph) -> dict[str, Any]:
    description = {
        "kind": "graph",
        "states": len(graph.finals),
        "arcs": len(graph.arcs),
        "words": len(graph.words),
    }
    if graph.language:
        description["rescoring_ngrams"] = len(graph.language.ngrams.labels)
    return description


def _describe_model(model: Model) -> dict[str, Any]:
    acoustic = model.acoustic
    front_end = model.front_end

    streams = [
        {
            "dimension": stream.dimension,
            "tied_states": len(stream.mixtures.sizes),
            "gaussians": len(stream.mixtures.means),
        }
        for stream in acoustic.streams
    ]

    encoder = None
    if front_end.encoder and front_end.readout:
        encoder = {"name": front_end.encoder.name, "layers": list(front_end.readout.layers)}

    neural_weights = 0
    if model.neural:
        neural_weights = sum(layer.size for layer in model.neural.layers)

    phone_ngrams = None
    if model.phone_language:
        phone_ngrams = [len(ngrams.words) for ngrams in model.phone_language.orders]

    return {
        "kind": "model",
        "phones": list(model.lexicon.phones[FIRST_SPEECH:]),
        "words": len(model.lexicon.words),
        "units": model.lexicon.units,
        "ngrams": [len(ngrams.words) for ngrams in model.language.orders],
        "streams": streams,
        "encoder": encoder,
        "neural_weights": neural_weights,
        "duration_family": acoustic.durations.family,
        "tied_duration_states": len(acoustic.durations.loops),
        "phone_durations": model.phone_durations is not None,
        "phone_ngrams": phone_ngrams,
        "phone_search": model.phone_search,
        "calibrated": model.calibration is not None,
        "pause_probability": round(acoustic.pause_probability, 4),
        "training": model.training,
        "settings": model.settings.flat(),
    }


def _description_lines(description: dict[str, Any], indent: str) -> list[str]:
    lines = []
    for key, value in description.items():
        # A dotted key names a setting, and is shown as the user would type it.
        name = key if "." in key else key.replace("_", " ")
        label = f"{indent}{name}:"

        if isinstance(value, dict):
            lines.append(label)
            lines += _description_lines(value, indent + "  ")
        elif key == "streams":
            streams = {f"stream {number}": stream for number, stream in enumerate(value, 1)}
            lines += _description_lines(streams, indent)
        elif key in ("passes", UNHEARD_KEY):
            lines.append(f"{label:{_NAME_COLUMNS}} {len(value)}")
        elif isinstance(value, list):
            items = " ".join(map(str, value)) or "none"
            lines.append(f"{label:{_NAME_COLUMNS}} {items}")
        elif value is not None:
            lines.append(f"{label:{_NAME_COLUMNS}} {value}")
    return lines
