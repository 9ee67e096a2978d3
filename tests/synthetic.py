"""Small random models, and plain references that the kernels are held to."""

import numpy as np
from scipy.special import logsumexp

from hsmmasr.acoustic.acoustic_model import AcousticModel
from hsmmasr.acoustic.durations import Durations
from hsmmasr.acoustic.streams import LOG_ZERO, FeatureStream, Mixtures
from hsmmasr.acoustic.tree import Forest, question_width
from hsmmasr.config.settings import Settings
from hsmmasr.distributions import durations as duration_families
from hsmmasr.distributions.duration_family import moments_of
from hsmmasr.features.front_end import FrontEnd
from hsmmasr.graph.transcript import transcript_graph
from hsmmasr.lexicon.lexicon import Lexicon
from hsmmasr.lexicon.phones import FIRST_SPEECH, LEFT, RIGHT, SINGLE, context
from hsmmasr.lm.kneser_ney import estimate_ngrams
from hsmmasr.model.model import Model
from hsmmasr.training.data.preparation import TrainingData
from hsmmasr.training.data.shards import Shard
from hsmmasr.training.data.trellis import build_trellis
from hsmmasr.types.utterance import Utterance

FAMILIES = ["gaussian", "geometric", "lognormal", "gamma", "poisson"]


def random_forest(random, phones, states):
    """Each speech state asks one question about a neighbour."""
    roots = -1 - np.arange(phones * states, dtype=np.int32).reshape(phones, states)
    nodes = (phones - FIRST_SPEECH) * states
    children = np.stack(
        [roots[FIRST_SPEECH:].ravel(), -1 - phones * states - np.arange(nodes)], axis=1
    )
    roots[FIRST_SPEECH:] = np.arange(nodes).reshape(-1, states)
    members = random.random((nodes, question_width(phones))) < 0.5
    return Forest(
        roots,
        random.choice([LEFT, RIGHT], nodes).astype(np.int32),
        members,
        children.astype(np.int32),
    )


def random_mixtures(random, leaves, dimension, most=3):
    sizes = random.integers(1, most + 1, leaves)
    weights = np.concatenate([random.dirichlet(np.full(size, 3.0)) for size in sizes])
    shape = (sizes.sum(), dimension)
    return Mixtures(
        np.append(0, np.cumsum(sizes)),
        np.log(weights),
        random.normal(size=shape),
        random.uniform(0.5, 2, shape),
        np.full(leaves, LOG_ZERO),
    )


def random_model(random, family="gaussian", phones=5, states=2, dimension=3, longest=5):
    tree = random_forest(random, phones, states)
    stream = FeatureStream(tree, random_mixtures(random, tree.leaf_count, dimension))
    tree = random_forest(random, phones, states)
    loops = (tree.roots_of_leaves // states < FIRST_SPEECH) | (family == "geometric")
    moments = np.array(
        [moments_of(random.integers(1, longest + 1, 5).astype(float)).sum(axis=0) for _ in loops]
    )
    parameters = np.where(
        loops[:, None],
        duration_families.FAMILIES["geometric"].estimate(moments, 0.5),
        duration_families.FAMILIES[family].estimate(moments, 0.5),
    )
    return AcousticModel((stream,), Durations(family, tree, parameters, loops), 0.3)


def component_scores(stream, features):
    """(frames, components) of log w·N(x)."""
    mixtures, x = stream.mixtures, features[:, None, stream.columns].astype(float)
    squares = (x - mixtures.means) ** 2 / mixtures.variances + np.log(
        2 * np.pi * mixtures.variances
    )
    return mixtures.log_weights - 0.5 * squares.sum(axis=2)


def density_scores(streams, features):
    """(frames, the leaves of all streams) of weighted log densities."""
    blocks = []
    for stream in streams:
        parts = np.split(component_scores(stream, features), stream.mixtures.first[1:-1], axis=1)
        scores = np.stack([logsumexp(part, axis=1) for part in parts], axis=1)
        if stream.gate >= 0:
            scores = np.where(features[:, [stream.gate]] == 0, scores, stream.mixtures.log_absent)
        blocks.append(stream.weight * scores)
    return np.hstack(blocks)


def wrap(acoustic, words, **settings):
    """A whole model around a random acoustic one, for graphs and searches that are fed scores."""
    phones = len(acoustic.durations.tree.roots)
    lexicon = Lexicon(("<sil>", "<noise>", *"abcdefgh"[: phones - 2]), words)
    chosen = Settings().updated({"features.sample_rate": 8000, **settings})
    front_end = FrontEnd(chosen.features, np.zeros(13), np.zeros(13, np.float32), -10.0)
    return Model(
        settings=chosen,
        front_end=front_end,
        lexicon=lexicon,
        acoustic=acoustic,
        language=estimate_ngrams([list(words)], 2),
        phone_pairs=np.ones((phones, phones), bool),
    )


def sampled_corpus(random, folder, model, transcripts, draw_length):
    """Training data drawn from `model`, with silence around each utterance. `draw_length(leaf)` gives durations."""
    stream, features = model.streams[0], []
    for words in transcripts:
        phones = [0, *(phone for word in words for phone in next(iter(word))), 0] if words else [0]
        padded = [0, *phones, 0]
        contexts = np.array([context(*padded[k : k + 3], SINGLE) for k in range(len(phones))])
        lengths = [draw_length(leaf) for leaf in model.duration_leaves(contexts)]
        rows = stream.mixtures.first[np.repeat(model.senones(contexts)[:, 0], lengths)]
        features.append(
            random.normal(stream.mixtures.means[rows], np.sqrt(stream.mixtures.variances[rows]))
        )
    frames = tuple(map(len, features))
    trellis, kinds, contexts = build_trellis(
        [transcript_graph(words) for words in transcripts], frames, model.states
    )
    shard = Shard(
        folder, tuple(Utterance(str(k), folder) for k in range(len(frames))), frames, False
    )
    arrays = {"features": np.vstack(features).astype(np.float32), "edge_kinds": kinds}
    for name, array in (
        arrays | {"contexts": np.arange(len(contexts))} | trellis._asdict()
    ).items():
        shard.save(name, array)
    whole = wrap(model, {"a": {(2,): 1.0}})
    return TrainingData(
        [shard], whole.front_end, contexts, len(whole.lexicon.phones), 4.0 * model.states, {}
    )
