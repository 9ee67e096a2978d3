"""Fitting a trained model to one speaker or microphone."""

from __future__ import annotations

import dataclasses

import numpy as np

from ..errors import HsmmasrError
from ..features.transforms import apply_affine
from ..formats.corpus import CorpusLike, PathLike, as_corpus
from ..formats.utterance import Utterance
from ..graph.graph import Graph
from ..model.model import Model
from ..parallel import ordered_map
from ..progress import log, track
from ..training import fmllr
from ..training.adaptation import Supervision, speaker_transform, speaking_stretch, with_map_means
from .files import as_model
from .first_pass import FirstPass
from .listening import Listener, Voice
from .recognizer import as_graph
from .transcripts import TranscriptFollower

_ROUNDS = 2
_MAP_PRIOR_FRAMES = 20.0
# The speaker's mean is now known, so one recording should hardly move it.
_PRIOR_SECONDS = 10.0


def adapt(
    model: Model | PathLike | None,
    corpus: CorpusLike,
    graph: Graph | PathLike | None = None,
    *,
    jobs: int | None = None,
) -> Model:
    """A model for the one voice in `corpus`: a feature transform, MAP means and the speaking rate.

    Recordings without a transcript are recognized first, with `graph`. The original model's graphs still fit.
    """
    model, utterances = as_model(model), as_corpus(corpus)
    model, skipped = _with_speaker_mean(model, utterances, jobs), {}
    follower = TranscriptFollower(model, strict=False)
    follower.prepare(utterances)
    untranscribed = any(each.words is None for each in utterances)
    recognize = FirstPass(model, as_graph(graph, model), model.settings.search) if untranscribed else follower.supervise
    prior, voice = model.settings.transform.prior_frames * fmllr.identity_statistics(model.acoustic), Voice()

    def supervise(utterance: Utterance) -> Supervision | None:
        try:
            return (recognize if utterance.words is None else follower.supervise)(
                follower.listener.read(utterance, voice)
            )
        except HsmmasrError as error:
            skipped[utterance.id] = str(error)
            return None

    for _ in range(_ROUNDS):
        found = [each for each in track(ordered_map(supervise, utterances, jobs), "Adapting", len(utterances)) if each]
        if not found:
            raise HsmmasrError(f"no recording can be used: {next(iter(skipped.values()), 'there are none')}")
        transform = speaker_transform(model.acoustic, found, prior, voice.transform)
        voice = Voice(transform=transform)
    for name in sorted(skipped):
        log.warning("skipped %s", skipped[name])
    adapted = [dataclasses.replace(each, features=apply_affine(transform, each.features)) for each in found]
    acoustic, stretch = (
        with_map_means(model.acoustic, adapted, _MAP_PRIOR_FRAMES),
        speaking_stretch(model.acoustic, found),
    )
    if model.front_end.transform is not None:
        transform = transform @ np.vstack([model.front_end.transform, np.eye(len(transform) + 1)[-1]])
    minutes = sum(len(each.features) for each in found) / model.front_end.analyzer.frame_rate / 60
    return dataclasses.replace(
        model,
        settings=model.settings.updated({"duration.speaking_rate": False}),
        front_end=dataclasses.replace(model.front_end, transform=transform),
        acoustic=dataclasses.replace(acoustic, durations=acoustic.durations.stretched(stretch)),
        unadapted=None,
        training=model.training
        | {"skipped": sorted(skipped), "adapted_minutes": round(minutes, 2), "stretch": round(stretch, 3)},
    )


def _with_speaker_mean(model: Model, utterances: list[Utterance], jobs: int | None) -> Model:
    listener = Listener(model, None)
    sums = [each for each in ordered_map(listener.speech_of, utterances, jobs) if each and each.count]
    if not sums:
        raise HsmmasrError("no recording to adapt to can be read and holds speech")
    total, settings = sum(sums[1:], sums[0]), model.settings
    if settings.features.normalization == "speaker":
        settings = settings.updated({"features.prior_seconds": _PRIOR_SECONDS})
    pitch = model.front_end.pitch_range.adapted(total.pitch, model.front_end.analyzer.frame_rate)
    front_end = dataclasses.replace(
        model.front_end, settings=settings.features, speech_mean=total.total / total.count, pitch_range=pitch
    )
    return dataclasses.replace(model, settings=settings, front_end=front_end)
