"""What a model or a graph holds."""

from __future__ import annotations

from typing import Any

from .graph.graph import Graph
from .lexicon.phones import FIRST_SPEECH
from .model.model import Model


def describe(item: Model | Graph) -> dict[str, Any]:
    """Say what a model or a graph holds.

    Args:
        item: The model or the graph.

    Returns:
        Its sizes, settings and facts of training, ready for JSON.
    """
    if isinstance(item, Graph):
        return {"kind": "graph", "states": len(item.finals), "arcs": len(item.arcs), "words": len(item.words)}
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
        "encoder": {"name": encoder.name, "layers": list(readout.layers)} if encoder and readout else None,
        "neural_weights": sum(layer.size for layer in item.neural.layers) if item.neural else 0,
        "duration_family": acoustic.durations.family,
        "tied_duration_states": len(acoustic.durations.loops),
        "pause_probability": round(acoustic.pause_probability, 4),
        "training": item.training,
        "settings": item.settings.flat(),
    }
