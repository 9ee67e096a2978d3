"""Small random models, corpora drawn from them, and plain references for their output scores.

Each `random` argument is a NumPy generator.
"""

import dataclasses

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
from hsmmasr.lexicon.phones import FIRST_SPEECH, LEFT, RIGHT, SILENCE, SINGLE, context
from hsmmasr.lm.kneser_ney import estimate_ngrams
from hsmmasr.model.model import Model
from hsmmasr.training.data.preparation import TrainingData
from hsmmasr.training.data.shards import Shard
from hsmmasr.training.data.trellis import build_trellis
from hsmmasr.types.utterance import Utterance

FAMILIES = ["gaussian", "geometric", "lognormal", "gamma", "poisson"]

# A vocabulary for a model of which only the phones or the front end matter.
ONE_WORD = {"a": {(2,): 1.0}}


def normal(random, *shape):
    """Return standard normal values in single precision."""
    return random.normal(size=shape).astype(np.float32)


def random_forest(random, phones, states):
    """Return trees in which each state of speech asks one question about a neighbour."""
    # A link k < 0 leads to leaf -1 - k. At first, each state is a leaf of its own.
    roots = -1 - np.arange(phones * states, dtype=np.int32).reshape(phones, states)

    # A state of speech then gets a node, whose "no" is that leaf and whose "yes" is a new one.
    node_count = (phones - FIRST_SPEECH) * states
    new_leaves = -1 - phones * states - np.arange(node_count)
    children = np.stack([roots[FIRST_SPEECH:].ravel(), new_leaves], axis=1)
    roots[FIRST_SPEECH:] = np.arange(node_count).reshape(-1, states)

    members = random.random((node_count, question_width(phones))) < 0.5
    slots = random.choice([LEFT, RIGHT], node_count)
    return Forest(
        roots=roots,
        slots=slots.astype(np.int32),
        members=members,
        children=children.astype(np.int32),
    )


def random_mixtures(random, leaves, dimension, most=3):
    """Return a mixture for each leaf, of one to `most` Gaussians."""
    sizes = random.integers(1, most + 1, leaves)
    weights = np.concatenate([random.dirichlet(np.full(size, 3.0)) for size in sizes])
    shape = (sizes.sum(), dimension)
    return Mixtures(
        first=np.append(0, np.cumsum(sizes)),
        log_weights=np.log(weights),
        means=random.normal(size=shape),
        variances=random.uniform(0.5, 2, shape),
        log_absent=np.full(leaves, LOG_ZERO),
    )


def random_model(random, family="gaussian", phones=5, states=2, dimension=3, longest=5):
    """Return an acoustic model with one stream, and separate trees for outputs and durations.

    Each duration distribution is fitted to five random durations of at most `longest` frames. Those
    of silence and noise are geometric.
    """
    output_tree = random_forest(random, phones, states)
    mixtures = random_mixtures(random, output_tree.leaf_count, dimension)

    duration_tree = random_forest(random, phones, states)
    is_pause = duration_tree.roots_of_leaves // states < FIRST_SPEECH
    loops = is_pause | (family == "geometric")
    samples = [random.integers(1, longest + 1, 5).astype(float) for _ in loops]
    moments = np.array([moments_of(sample).sum(axis=0) for sample in samples])
    parameters = np.where(
        loops[:, None],
        duration_families.FAMILIES["geometric"].estimate(moments, 0.5),
        duration_families.FAMILIES[family].estimate(moments, 0.5),
    )

    return AcousticModel(
        streams=(FeatureStream(output_tree, mixtures),),
        durations=Durations(family=family, tree=duration_tree, parameters=parameters, loops=loops),
        pause_probability=0.3,
    )


def unit_variance_stream(tree, means):
    """Return a stream with one Gaussian of unit variance for each leaf."""
    return FeatureStream(tree, Mixtures.single(means, np.ones(means.shape)))


def monophone_source(random, means, phones, states):
    """Return monophones with these means, for `sampled_corpus` to draw from.

    Their duration leaves are numbered phone · states + state, and have no usable parameters.
    """
    model = random_model(random, phones=phones, states=states, dimension=means.shape[1])
    tree = Forest.unsplit(phones, states)
    return dataclasses.replace(
        model,
        streams=(unit_variance_stream(tree, means),),
        durations=dataclasses.replace(model.durations, tree=tree),
    )


def component_scores(stream, features):
    """Return log w · N(x; μ, σ²) for each frame and Gaussian, of shape (frames, components)."""
    mixtures = stream.mixtures
    x = features[:, None, stream.columns].astype(float)
    distances = (x - mixtures.means) ** 2 / mixtures.variances
    normalizers = np.log(2 * np.pi * mixtures.variances)
    return mixtures.log_weights - 0.5 * (distances + normalizers).sum(axis=2)


def density_scores(streams, features):
    """Return the weighted log densities, of shape (frames, the leaves of all the streams)."""
    stream_scores = []
    for stream in streams:
        mixtures = stream.mixtures
        by_leaf = np.split(component_scores(stream, features), mixtures.first[1:-1], axis=1)
        scores = np.stack([logsumexp(components, axis=1) for components in by_leaf], axis=1)

        # A stream with a gate, such as pitch, is present only where that column is zero.
        if stream.gate >= 0:
            is_present = features[:, [stream.gate]] == 0
            scores = np.where(is_present, scores, mixtures.log_absent)
        stream_scores.append(stream.weight * scores)
    return np.hstack(stream_scores)


def model_around(acoustic, words, **settings):
    """Return a whole model around an acoustic one, for graphs and searches that are fed scores."""
    phone_count = len(acoustic.durations.tree.roots)
    phones = ("<sil>", "<noise>", *"abcdefgh"[: phone_count - FIRST_SPEECH])
    model_settings = Settings().updated({"features.sample_rate": 8000, **settings})
    front_end = FrontEnd(
        settings=model_settings.features,
        speech_mean=np.zeros(13),
        quiet=np.zeros(13, np.float32),
        floor=-10.0,
    )
    return Model(
        settings=model_settings,
        front_end=front_end,
        lexicon=Lexicon(phones, words),
        acoustic=acoustic,
        language=estimate_ngrams([list(words)], 2),
        phone_pairs=np.ones((phone_count, phone_count), bool),
    )


def random_transcripts(random, count, length=6):
    """Return transcripts of `length` words, each of which is one of the phones 2, 3 and 4.

    A word is given as its pronunciations, a dictionary from phones to a probability.
    """
    transcripts = []
    for _ in range(count):
        phones = random.integers(2, 5, length)
        transcripts.append([{(int(phone),): 1.0} for phone in phones])
    return transcripts


def sampled_corpus(random, folder, model, transcripts, draw_length):
    """Return training data drawn from an acoustic model, as one shard in `folder`.

    `draw_length(leaf)` gives the duration of a state with that duration leaf.
    """
    features = [_sample_utterance(random, model, words, draw_length) for words in transcripts]
    frame_counts = tuple(len(frames) for frames in features)
    graphs = [transcript_graph(words) for words in transcripts]
    trellis, edge_kinds, contexts = build_trellis(graphs, frame_counts, model.states)

    utterances = tuple(Utterance(str(index), folder) for index in range(len(transcripts)))
    shard = Shard(folder=folder, utterances=utterances, frames=frame_counts, held_out=False)
    shard.save("features", np.vstack(features).astype(np.float32))
    shard.save("edge_kinds", edge_kinds)
    shard.save("contexts", np.arange(len(contexts)))
    for name, array in trellis._asdict().items():
        shard.save(name, array)

    whole_model = model_around(model, ONE_WORD)
    return TrainingData(
        shards=[shard],
        front_end=whole_model.front_end,
        contexts=contexts,
        phone_count=len(whole_model.lexicon.phones),
        frames_per_phone=4.0 * model.states,
        skipped={},
    )


def _sample_utterance(random, model, words, draw_length):
    """Draw the frames of the words' first pronunciations, with silence around them.

    Each state's frames come from the first Gaussian of its mixture.
    """
    phones = [SILENCE]
    for pronunciations in words:
        phones += next(iter(pronunciations))
    if words:
        phones.append(SILENCE)

    padded = [SILENCE, *phones, SILENCE]
    contexts = np.array([context(*padded[k : k + 3], SINGLE) for k in range(len(phones))])
    durations = [draw_length(leaf) for leaf in model.duration_leaves(contexts)]
    senone_of_frame = np.repeat(model.senones(contexts)[:, 0], durations)

    mixtures = model.streams[0].mixtures
    components = mixtures.first[senone_of_frame]
    return random.normal(mixtures.means[components], np.sqrt(mixtures.variances[components]))
