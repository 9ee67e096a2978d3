"""From a trained English model to the file that ships: its language, its tuning, and few enough bits."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace

import numpy as np

import hsmmasr
from hsmmasr import Model
from hsmmasr.acoustic.streams import FeatureStream
from hsmmasr.lm.kneser_ney import estimate_ngrams
from recipes.english import commands, material
from recipes.english.sources import Sources

NGRAMS = 2_000_000
SEARCH = {"english": {"beam": 150, "max_active": 3000, "lattice_beam": 80}, "english-large": {}}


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


def without_shared_parts(model: Model) -> Model:
    """The encoder comes from the hub, and the words from the default model."""
    lexicon = replace(model.lexicon, words={"a": model.lexicon.words["a"]}, counts={}, pauses={})
    front_end = replace(model.front_end, encoder=replace(model.front_end.encoder, weights={}))
    return replace(model, front_end=front_end, lexicon=lexicon, language=estimate_ngrams([["a"]], 1))


def finish(name: str, model: Model, guessed: set[str], sources: Sources, arguments: Namespace) -> None:
    if name == "english":
        model = with_language(model, guessed, arguments)
    else:
        default = hsmmasr.load_model(arguments.output / "english.model")
        model = replace(model, lexicon=default.lexicon, language=default.language)
    settings = model.settings.updated({"augmentation.noises": "", "search": SEARCH[name]})
    dev = [each for own in sources.held_out("dev").values() for each in own]
    model = hsmmasr.tune(coarsened(replace(model, settings=settings)), dev, jobs=arguments.jobs)
    trials = list(commands.Clips(sources, "dev", arguments.output).trials())
    trials = trials if name == "english" else [replace(each, clips=each.clips[::3]) for each in trials]
    weights = commands.fitted_weights(*commands.judged_trials(model, trials))
    model = replace(model, calibration=model.calibration | weights, training=model.training | {"skipped": []})
    hsmmasr.save_model(model if name == "english" else without_shared_parts(model), arguments.output / f"{name}.model")
    print(f"For DIGESTS in hsmmasr/shipped.py, {name} has {model.graph_digest}")
