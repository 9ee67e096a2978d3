"""The steps from a trained English model to the file that ships. Each returns a changed model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

import hsmmasr
from hsmmasr import Model, Utterance
from hsmmasr.acoustic.streams import FeatureStream
from hsmmasr.formats.language.arpa import read_arpa
from hsmmasr.lexicon.phone_ngrams import phone_ngrams
from recipes.english import talk
from recipes.english.clips import TrialMaker
from recipes.english.commands import fit_rejection_weights
from recipes.english.material import pruned_language_model, trimmed_copies
from recipes.english.sources import Sources

Value = TypeVar("Value")

# The general language model is pruned to this many n-grams. More would make a larger package.
_NGRAM_COUNT = 2_000_000

# The monophones for alignment are trained on one in this many of LibriSpeech's utterances.
_MONOPHONE_STRIDE = 8
# Only the monophones of that training are kept, so it leaves out what it can of the rest.
_MONOPHONE_SETTINGS = {
    "training.beam": 140,
    "training.tune": False,
    "training.small_minutes": 0,
    "training.final_passes": 0,
    "mixture.components": 1,
    "duration.phones": False,
}
# They use only this many cepstra, which give the broad shape of the spectrum.
_BROAD_CEPSTRA = 13

# Weights keep eight bits of mantissa, as in training's matrix products. That compresses well, and
# float16 holds it.
_MANTISSA_STEPS = 2**8
# A variance that rounding has taken to zero is raised to this.
_MIN_VARIANCE = np.float32(1e-7)

# The weights for phone recognition are tuned on one in this many of the dev utterances.
_PHONE_TUNING_STRIDE = 2


def without_words(model: Model, words: set[str]) -> Model:
    """Remove words from the lexicon.

    A word whose pronunciation was only guessed for training is then marked as a guess again.
    """

    def without(table: Mapping[str, Value]) -> dict[str, Value]:
        return {word: value for word, value in table.items() if word not in words}

    lexicon = replace(
        model.lexicon,
        words=without(model.lexicon.words),
        counts=without(model.lexicon.counts),
        pauses=without(model.lexicon.pauses),
    )
    return replace(model, lexicon=lexicon)


def with_general_language(model: Model, arpa_file: Path, sources: Sources) -> Model:
    """Replace the language model by an ARPA file's, mixed with one of conversation and pruned.

    The lexicon first gains the spoken forms, since pruning keeps only the lexicon's words.
    """
    general = read_arpa(arpa_file)
    if model.lexicon.words.keys().isdisjoint(general.vocabulary):
        raise SystemExit(f"{arpa_file}: has no word of the dictionary; is it in another case?")

    model = talk.with_spoken_forms(model)
    meetings = sources.meeting_words(talk.MIN_PAUSE_SECONDS)
    mixed = talk.mixed_with_conversation(general, meetings)
    language = pruned_language_model(mixed, model.lexicon.words, _NGRAM_COUNT)
    return replace(model, language=language)


def with_clean_monophones(model: Model, sources: Sources, folder: Path, jobs: int | None) -> Model:
    """Replace the monophones that steady alignment by ones that are trained on audiobooks alone.

    Boundaries are best learned from clear native speech, and from the broad shape of its spectrum.
    """
    audiobooks = sources.transcribed["librispeech"][::_MONOPHONE_STRIDE]
    feature_settings = {
        key: value for key, value in model.settings.flat().items() if key.startswith("features.")
    }
    clean_model = hsmmasr.train(
        trimmed_copies(audiobooks, folder / "audio"),
        lexicon=folder / "dictionary.txt",
        settings=feature_settings | _MONOPHONE_SETTINGS,
        jobs=jobs,
    )

    assert clean_model.monophones is not None
    coefficients = model.settings.features.coefficients
    return replace(model, monophones=_without_fine_cepstra(clean_model.monophones, coefficients))


def _without_fine_cepstra(stream: FeatureStream, coefficients: int) -> FeatureStream:
    """Make a stream ignore the higher cepstra and their deltas.

    In those columns, every Gaussian gets a mean of zero and the same variance, so that they favour
    no state over another.
    """
    mixtures = stream.mixtures
    is_fine = np.arange(stream.dimension) % coefficients >= _BROAD_CEPSTRA
    shared_variances = (mixtures.variances + mixtures.means**2).mean(axis=0)

    means = np.where(is_fine, 0, mixtures.means)
    variances = np.where(is_fine, shared_variances, mixtures.variances)
    return replace(stream, mixtures=replace(mixtures, means=means, variances=variances))


def with_phone_language(model: Model, sources: Sources, jobs: int | None) -> Model:
    """Estimate the n-gram of phones from the model's alignments of its training sentences."""
    phone_names = model.lexicon.phones
    aligner = hsmmasr.Aligner(model, strict=True, refine=False)

    sequences = []
    for outcome in aligner.align_all(sources.varied_sentences, jobs=jobs):
        if isinstance(outcome, hsmmasr.Alignment):
            names = [phone.text for phone in outcome.phones if phone.text in phone_names]
            sequences.append([phone_names.index(name) for name in names])

    return replace(model, phone_language=phone_ngrams(sequences, phone_names))


def with_rounded_weights(model: Model) -> Model:
    """Round the Gaussians, the network and any projection of an encoder's layers to fewer bits."""
    assert model.monophones is not None
    assert model.neural is not None

    front_end = model.front_end
    if front_end.readout is not None:
        readout = replace(front_end.readout, matrix=_rounded(front_end.readout.matrix))
        front_end = replace(front_end, readout=readout)

    streams = tuple(_rounded_stream(stream) for stream in model.acoustic.streams)
    layers = tuple(_rounded(layer) for layer in model.neural.layers)
    return replace(
        model,
        front_end=front_end,
        acoustic=replace(model.acoustic, streams=streams),
        monophones=_rounded_stream(model.monophones),
        neural=replace(model.neural, layers=layers),
    )


def _rounded_stream(stream: FeatureStream) -> FeatureStream:
    means = _rounded(stream.mixtures.means)
    variances = np.maximum(_rounded(stream.mixtures.variances), _MIN_VARIANCE)
    return replace(stream, mixtures=replace(stream.mixtures, means=means, variances=variances))


def _rounded(values: np.ndarray) -> np.ndarray:
    """Return float32 values that have a short mantissa, and that float16 holds exactly."""
    mantissa, exponent = np.frexp(values)
    mantissa = np.round(mantissa * _MANTISSA_STEPS) / _MANTISSA_STEPS
    return np.ldexp(mantissa, exponent).astype(np.float16).astype(np.float32)


def tuned(
    model: Model, sources: Sources, folder: Path, jobs: int | None, *, stride: int = 1
) -> Model:
    """Fit the search for words, the search for phones and rejection to the dev speech.

    The words use the meetings and one in `stride` of the read utterances. Rejection uses one in
    `stride` of the clips.
    """
    model = hsmmasr.tune(model, _dev_sample(sources, stride) + sources.meetings, jobs=jobs)

    phone_graph = hsmmasr.build_graph(model, phones=True)
    model = hsmmasr.tune(model, _dev_sample(sources, _PHONE_TUNING_STRIDE), phone_graph, jobs=jobs)

    trials = TrialMaker(sources, "dev", folder).make_trials()
    trials = [replace(trial, clips=trial.clips[::stride]) for trial in trials]
    calibration = (model.calibration or {}) | fit_rejection_weights([model], trials)
    return replace(model, calibration=calibration)


def _dev_sample(sources: Sources, stride: int) -> list[Utterance]:
    """Return one in `stride` of each source's dev utterances."""
    sample = []
    for corpus in sources.held_out("dev").values():
        sample += corpus[::stride]
    return sample


def save_for_shipping(model: Model, graph_digest: str, path: Path) -> None:
    """Save a model without the names of this machine's files, and print the digest to register."""
    model = replace(
        model,
        settings=model.settings.updated({"augmentation.noises": ""}),
        training=model.training | {"skipped": []},
    )
    hsmmasr.save_model(model, path)
    print(f"For DIGESTS in hsmmasr/shipped.py, {path.stem} has {graph_digest}")
