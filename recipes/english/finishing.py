"""From a trained English model to the file that ships: its language, its tuning, and few enough bits."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import numpy as np

import hsmmasr
from hsmmasr import Model
from hsmmasr.acoustic.streams import FeatureStream
from hsmmasr.formats.language.arpa import NgramModel
from hsmmasr.lexicon.phone_ngrams import phone_ngrams
from recipes.english import commands, material
from recipes.english.sources import Sources

NGRAMS = 2_000_000
PHONES_EVERY = 2
_BROAD_CEPSTRA = 13


def coarse(values: np.ndarray) -> np.ndarray:
    """With eight bits of mantissa, as in training's products. That compresses well, and float16 holds it."""
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.round(mantissa * 256) / 256, exponent).astype(np.float16).astype(np.float32)


def coarse_stream(stream: FeatureStream) -> FeatureStream:
    mixtures = stream.mixtures
    variances = np.maximum(coarse(mixtures.variances), np.float32(1e-7))
    return replace(
        stream, mixtures=replace(mixtures, means=coarse(mixtures.means), variances=variances)
    )


def coarsened(model: Model) -> Model:
    readout = model.front_end.readout
    return replace(
        model,
        front_end=replace(
            model.front_end, readout=readout and replace(readout, matrix=coarse(readout.matrix))
        ),
        acoustic=replace(model.acoustic, streams=tuple(map(coarse_stream, model.acoustic.streams))),
        monophones=coarse_stream(model.monophones),
        neural=replace(model.neural, layers=tuple(map(coarse, model.neural.layers))),
    )


def with_language(model: Model, guessed: set[str], arguments: Namespace) -> Model:
    """Words that were only guessed leave the lexicon, so that they are marked as guesses again."""
    kept = {
        name: {
            word: each for word, each in getattr(model.lexicon, name).items() if word not in guessed
        }
        for name in ("words", "counts", "pauses")
    }
    language = material.pruned_language(arguments.lm, kept["words"], NGRAMS)
    return replace(model, lexicon=replace(model.lexicon, **kept), language=language)


def with_clean_monophones(model: Model, sources: Sources, arguments: Namespace) -> Model:
    """Boundaries are best learned from clear native speech, and from the broad shape of its spectrum."""
    corpus = material.trimmed(sources.transcribed["librispeech"][::8], arguments.output / "audio")
    features = {
        key: value for key, value in model.settings.flat().items() if key.startswith("features.")
    }
    settings = features | {
        "training.beam": 140,
        "training.tune": False,
        "training.small_minutes": 0,
    }
    settings |= {"training.final_passes": 0, "mixture.components": 1, "duration.phones": False}
    stream = hsmmasr.train(
        corpus, lexicon=arguments.output / "dictionary.txt", settings=settings, jobs=arguments.jobs
    ).monophones
    own, fine = (
        stream.mixtures,
        np.arange(stream.dimension) % model.settings.features.coefficients >= _BROAD_CEPSTRA,
    )
    variances = np.where(fine, (own.variances + own.means**2).mean(axis=0), own.variances)
    return replace(
        model,
        monophones=replace(
            stream, mixtures=replace(own, means=own.means * ~fine, variances=variances)
        ),
    )


def aligned_phone_ngrams(model: Model, sources: Sources, jobs: int | None) -> NgramModel:
    """Return the n-gram of phones that the model's alignments of its training sentences give."""
    names = model.lexicon.phones
    aligner = hsmmasr.Aligner(model, strict=True, refine=False)
    outcomes = aligner.align_all(sources.varied_sentences, jobs=jobs)
    alignments = (outcome for outcome in outcomes if isinstance(outcome, hsmmasr.Alignment))
    sequences = [
        [names.index(phone.text) for phone in each.phones if phone.text in names]
        for each in alignments
    ]
    return phone_ngrams(sequences, names)


def with_tuned_phones(model: Model, sources: Sources, jobs: int | None, every: int) -> Model:
    """Return the model with its weights for phones fitted to every so many of the dev recordings."""
    dev = [each for own in sources.held_out("dev").values() for each in own[::every]]
    return hsmmasr.tune(model, dev, hsmmasr.build_graph(model, phones=True), jobs=jobs)


def tuned(model: Model, sources: Sources, arguments: Namespace, every: int = 1) -> Model:
    """Coarsened, and with its search and its rejection fitted to every so many of the dev recordings."""
    dev = [each for own in sources.held_out("dev").values() for each in own[::every]]
    model = hsmmasr.tune(coarsened(model), dev, jobs=arguments.jobs)
    model = with_tuned_phones(model, sources, arguments.jobs, PHONES_EVERY)
    trials = commands.Clips(sources, "dev", arguments.output).trials()
    judged = commands.judged_trials(
        model, [replace(each, clips=each.clips[::every]) for each in trials]
    )
    calibration = model.calibration | commands.fitted_weights(*judged)
    return replace(model, calibration=calibration, training=model.training | {"skipped": []})


def save(model: Model, digest: str, path: Path) -> None:
    hsmmasr.save_model(
        replace(model, settings=model.settings.updated({"augmentation.noises": ""})), path
    )
    print(f"For DIGESTS in hsmmasr/shipped.py, {path.stem} has {digest}")
