"""Fitting a trained model to one speaker or microphone."""

from __future__ import annotations

import dataclasses

import numpy as np

from .adaptation import fmllr
from .adaptation.speaking_rate import estimate_stretch
from .adaptation.supervision import Supervision, speaker_transform, with_map_means
from .errors import HsmmasrError
from .features.analysis import Analysis
from .features.transforms import apply_affine
from .formats.corpora.corpus import CorpusLike, PathLike, as_corpus
from .graph.graph import Graph
from .graph_builder import as_graph, in_language
from .inference.first_pass import FirstPass
from .inference.forced_pass import ForcedPass
from .inference.reading import FeatureReader, Speaker
from .model.model import Model
from .runtime.parallel import ordered_map
from .runtime.progress import log, track
from .storage import as_model
from .types.utterance import Utterance

_ROUNDS = 2
_MAP_PRIOR_FRAMES = 20.0
# The speaker's mean is now known, so one recording should hardly move it.
_PRIOR_SECONDS = 10.0


def adapt(
    model: Model | PathLike | None,
    corpus: CorpusLike,
    graph: Graph | PathLike | None = None,
    *,
    language: str | None = None,
    jobs: int | None = None,
) -> Model:
    """Fit a model to one voice: a feature transform, MAP means and the speaking rate.

    Args:
        model: A model or its path; None for the English model.
        corpus: Recordings of that voice. Those without a transcript are recognized first.
        graph: What to recognize them with; by default, the model's own language.
        language: A code such as `de`, which says how numerals and symbols are spoken; by default, the model's.
        jobs: Threads; by default, one for each core.

    Returns:
        A new model, which the original's graphs still fit.

    Raises:
        HsmmasrError: A file cannot be read, or no recording can be used.
    """
    model, utterances = as_model(model, graph), as_corpus(corpus)
    model, skipped = _with_speaker_mean(model, utterances, jobs), {}
    forced_pass = ForcedPass(
        dataclasses.replace(model, lexicon=in_language(model.lexicon, language)), strict=False
    )
    forced_pass.prepare(utterances)
    untranscribed = any(each.words is None for each in utterances)
    recognize = (
        FirstPass(model, as_graph(graph, model), model.settings.search)
        if untranscribed
        else forced_pass.supervise
    )
    prior, speaker = (
        model.settings.transform.prior_frames * fmllr.identity_statistics(model.acoustic),
        Speaker(),
    )
    analyses: dict[str, Analysis] = {}

    def supervise(utterance: Utterance) -> Supervision | None:
        try:
            observed = forced_pass.reader.read(utterance, speaker, analyses.get(utterance.id))
            analyses[utterance.id] = observed.analysis
            return (recognize if utterance.words is None else forced_pass.supervise)(observed)
        except HsmmasrError as error:
            skipped[utterance.id] = str(error)
            return None

    for _ in range(_ROUNDS):
        found = [
            each
            for each in track(ordered_map(supervise, utterances, jobs), "Adapting", len(utterances))
            if each
        ]
        if not found:
            raise HsmmasrError(
                f"no recording can be used: {next(iter(skipped.values()), 'there are none')}"
            )
        transform = speaker_transform(model.acoustic, found, prior, speaker.transform)
        speaker = Speaker(transform=transform)
    for name in sorted(skipped):
        log.warning("skipped %s", skipped[name])
    adapted = [
        dataclasses.replace(each, features=apply_affine(transform, each.features)) for each in found
    ]
    acoustic = with_map_means(model.acoustic, adapted, _MAP_PRIOR_FRAMES)
    stretch = estimate_stretch(
        [each.states for each in found], acoustic.durations.mean_and_deviation()[0]
    )
    if model.front_end.transform is not None:
        transform = transform @ np.vstack(
            [model.front_end.transform, np.eye(len(transform) + 1)[-1]]
        )
    minutes = sum(len(each.features) for each in found) / model.front_end.analyzer.frame_rate / 60
    return dataclasses.replace(
        model,
        front_end=dataclasses.replace(model.front_end, transform=transform),
        acoustic=dataclasses.replace(acoustic, durations=acoustic.durations.stretched(stretch)),
        unadapted=None,
        training=model.training
        | {
            "skipped": sorted(skipped),
            "adapted_minutes": round(minutes, 2),
            "stretch": round(stretch, 3),
        },
    )


def _with_speaker_mean(model: Model, utterances: list[Utterance], jobs: int | None) -> Model:
    reader = FeatureReader(model, None)
    sums = [
        each.speech
        for each in ordered_map(reader.analysis_of, utterances, jobs)
        if each and each.speech.count
    ]
    if not sums:
        raise HsmmasrError("no recording to adapt to can be read and holds speech")
    total, settings = sum(sums[1:], sums[0]), model.settings
    if settings.features.normalization == "speaker":
        settings = settings.updated({"features.prior_seconds": _PRIOR_SECONDS})
    pitch = model.front_end.pitch_range.adapted(total.pitch, model.front_end.analyzer.frame_rate)
    front_end = dataclasses.replace(
        model.front_end,
        settings=settings.features,
        speech_mean=total.total / total.count,
        pitch_range=pitch,
    )
    return dataclasses.replace(model, settings=settings, front_end=front_end)
