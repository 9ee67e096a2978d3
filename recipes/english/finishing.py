"""From a trained English model to the file that ships: its language, its tuning, and few enough bits."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import numpy as np

import hsmmasr
from hsmmasr import Model
from hsmmasr.acoustic.streams import FeatureStream
from recipes.english import commands, material
from recipes.english.sources import Sources

NGRAMS = 2_000_000
_BROAD_CEPSTRA = 13


def coarse(values: np.ndarray) -> np.ndarray:
    """With eight bits of mantissa, as in training's products. That compresses well, and float16 holds it."""
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.round(mantissa * 256) / 256, exponent).astype(np.float16).astype(np.float32)


def coarse_stream(stream: FeatureStream) -> FeatureStream:
    mixtures = stream.mixtures
    variances = np.maximum(coarse(mixtures.variances), np.float32(1e-7))
    return replace(stream, mixtures=replace(mixtures, means=coarse(mixtures.means), variances=variances))


def coarsened(model: Model) -> Model:
    readout = model.front_end.readout
    return replace(
        model,
        front_end=replace(model.front_end, readout=readout and replace(readout, matrix=coarse(readout.matrix))),
        acoustic=replace(model.acoustic, streams=tuple(map(coarse_stream, model.acoustic.streams))),
        monophones=coarse_stream(model.monophones),
        neural=replace(model.neural, layers=tuple(map(coarse, model.neural.layers))),
    )


def with_language(model: Model, guessed: set[str], arguments: Namespace) -> Model:
    """Words that were only guessed leave the lexicon, so that they are marked as guesses again."""
    kept = {
        name: {word: each for word, each in getattr(model.lexicon, name).items() if word not in guessed}
        for name in ("words", "counts", "pauses")
    }
    language = material.pruned_language(arguments.lm, kept["words"], NGRAMS)
    return replace(model, lexicon=replace(model.lexicon, **kept), language=language)


def with_clean_monophones(model: Model, sources: Sources, arguments: Namespace) -> Model:
    """Boundaries are best learned from clear native speech, and from the broad shape of its spectrum."""
    corpus = material.trimmed(sources.transcribed["librispeech"][::8], arguments.output / "audio")
    features = {key: value for key, value in model.settings.flat().items() if key.startswith("features.")}
    settings = features | {"training.beam": 140, "training.tune": False, "training.small_minutes": 0}
    settings |= {"training.final_passes": 0, "mixture.components": 1, "duration.phones": False}
    stream = hsmmasr.train(
        corpus, lexicon=arguments.output / "dictionary.txt", settings=settings, jobs=arguments.jobs
    ).monophones
    own, fine = stream.mixtures, np.arange(stream.dimension) % model.settings.features.coefficients >= _BROAD_CEPSTRA
    variances = np.where(fine, (own.variances + own.means**2).mean(axis=0), own.variances)
    return replace(
        model, monophones=replace(stream, mixtures=replace(own, means=own.means * ~fine, variances=variances))
    )


def tuned(model: Model, sources: Sources, arguments: Namespace, every: int = 1) -> Model:
    """Coarsened, and with its search and its rejection fitted to every so many of the dev recordings."""
    dev = [each for own in sources.held_out("dev").values() for each in own[::every]]
    model = hsmmasr.tune(coarsened(model), dev, jobs=arguments.jobs)
    trials = commands.Clips(sources, "dev", arguments.output).trials()
    judged = commands.judged_trials(model, [replace(each, clips=each.clips[::every]) for each in trials])
    calibration = model.calibration | commands.fitted_weights(*judged)
    return replace(model, calibration=calibration, training=model.training | {"skipped": []})


def save(model: Model, digest: str, path: Path) -> None:
    hsmmasr.save_model(replace(model, settings=model.settings.updated({"augmentation.noises": ""})), path)
    print(f"For DIGESTS in hsmmasr/shipped.py, {path.stem} has {digest}")
