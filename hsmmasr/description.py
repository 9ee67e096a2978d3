"""What a model, a graph or an index holds."""

from __future__ import annotations

from typing import Any

from .graph.graph import Graph
from .index import Index
from .lexicon.phones import FIRST_SPEECH
from .model.model import Model


def describe(item: Model | Graph | Index) -> dict[str, Any]:
    """Say what a model, a graph or an index holds.

    Args:
        item: One of those.

    Returns:
        Its sizes, settings and facts of training, ready for JSON.
    """
    if isinstance(item, Index):
        return {"kind": "index", "utterances": len(item.utterances)}
    if isinstance(item, Graph):
        sizes = {
            "kind": "graph",
            "states": len(item.finals),
            "arcs": len(item.arcs),
            "words": len(item.words),
        }
        return sizes | (
            {"rescoring_ngrams": len(item.language.ngrams.labels)} if item.language else {}
        )
    acoustic, encoder, readout = item.acoustic, item.front_end.encoder, item.front_end.readout
    return {
        "kind": "model",
        "phones": list(item.lexicon.phones[FIRST_SPEECH:]),
        "words": len(item.lexicon.words),
        "units": item.lexicon.units,
        "ngrams": [len(ngrams.words) for ngrams in item.language.orders],
        "streams": [
            {
                "dimension": each.dimension,
                "tied_states": len(each.mixtures.sizes),
                "gaussians": len(each.mixtures.means),
            }
            for each in acoustic.streams
        ],
        "encoder": {"name": encoder.name, "layers": list(readout.layers)}
        if encoder and readout
        else None,
        "neural_weights": sum(layer.size for layer in item.neural.layers) if item.neural else 0,
        "duration_family": acoustic.durations.family,
        "tied_duration_states": len(acoustic.durations.loops),
        "phone_durations": item.phone_durations is not None,
        "phone_ngrams": [len(ngrams.words) for ngrams in item.phone_language.orders]
        if item.phone_language
        else None,
        "phone_search": item.phone_search,
        "calibrated": item.calibration is not None,
        "pause_probability": round(acoustic.pause_probability, 4),
        "training": item.training,
        "settings": item.settings.flat(),
    }
