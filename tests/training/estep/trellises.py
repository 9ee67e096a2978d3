"""Inputs for the forward-backward kernel, and a plain form of its outputs."""

import numpy as np

from hsmmasr.graph.transcript import pause_weights, transcript_graph
from hsmmasr.training.data.trellis import build_trellis
from hsmmasr.training.estep.arrays import TiedUnits

# A transcript of two words, the first of which has two pronunciations.
TWO_WORDS = [{(2,): 1.0, (3, 4): 0.5}, {(4,): 1.0}]


def trellis_for(model, transcripts, frame_counts):
    """Return the transcripts' trellis, the model's tying of its units, and their contexts."""
    graphs = [transcript_graph(words) for words in transcripts]
    trellis, edge_kinds, contexts = build_trellis(graphs, frame_counts, model.states)

    probabilities = trellis.probabilities * pause_weights(model.pause_probability)[edge_kinds]
    units = TiedUnits(senones=model.senones(contexts), durations=model.duration_leaves(contexts))
    return trellis._replace(probabilities=probabilities), units, contexts


def dense_occupancy(posteriors, trellis):
    """Return the posterior of each node at each frame, of shape (frames, nodes)."""
    records = posteriors.occupancies
    occupancy = np.zeros((trellis.first_frame[-1], len(trellis.units)))
    occupancy[records["frame"], records["node"]] = records["weight"]
    return occupancy
