"""Adapting a trained model to one speaker or microphone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .adaptation.fmllr import identity_statistics
from .adaptation.speaking_rate import estimate_stretch
from .adaptation.supervision import Supervision, speaker_transform, with_map_means
from .errors import HsmmasrError
from .features.analysis import Analysis
from .features.transforms import apply_affine
from .formats.corpora.corpus import CorpusLike, PathLike, as_corpus
from .graph.graph import Graph
from .graph_builder import as_graph
from .inference.first_pass import FirstPass
from .inference.forced_pass import ForcedPass
from .inference.reading import FeatureReader, Speaker
from .model.model import Model
from .runtime.parallel import ordered_map
from .runtime.progress import log, track
from .storage import as_model
from .types.utterance import Utterance

# Each round aligns the speech under the latest transform, and then estimates the transform again.
_FMLLR_ROUNDS = 2
# A Gaussian's old mean counts as this many frames. More would keep the means nearer the original's.
_MAP_PRIOR_FRAMES = 20.0
# The weight of the speaker's cepstral mean against a new recording's. That mean is known after
# adaptation, so one recording should hardly move it.
_MEAN_PRIOR_SECONDS = 10.0


def adapt(
    model: Model | PathLike | None,
    corpus: CorpusLike,
    graph: Graph | PathLike | None = None,
    *,
    language: str | None = None,
    jobs: int | None = None,
) -> Model:
    """Fit a model to one voice, with an fMLLR transform, MAP means and the speaking rate.

    Args:
        model: A model or its path, or None for the English model.
        corpus: Recordings of that voice. Those without a transcript are recognized first.
        graph: The graph to recognize them with; by default, that of the model's own language.
        language: A code such as `de`, which says how numerals and symbols are spoken; by default,
            the model's.
        jobs: The number of parallel jobs; by default, one for each core.

    Returns:
        A new model, which the original's graphs still fit.

    Raises:
        HsmmasrError: A file cannot be read, or no recording can be used.
    """
    model = as_model(model, graph)
    utterances = as_corpus(corpus)
    model = _with_speaker_mean(model, utterances, jobs)

    labeller = _StateLabeller(model, utterances, graph, language)
    transform, supervisions = _estimate_transform(model, labeller, jobs)
    skipped_ids = sorted(labeller.skipped)
    for utterance_id in skipped_ids:
        log.warning("skipped %s", labeller.skipped[utterance_id])

    transformed = [
        replace(supervision, features=apply_affine(transform, supervision.features))
        for supervision in supervisions
    ]
    acoustic = with_map_means(model.acoustic, transformed, _MAP_PRIOR_FRAMES)

    mean_durations, _ = acoustic.durations.mean_and_deviation()
    stretch = estimate_stretch([supervision.states for supervision in supervisions], mean_durations)
    acoustic = replace(acoustic, durations=acoustic.durations.stretched(stretch))

    # A model that has been adapted before transforms its features already.
    if model.front_end.transform is not None:
        transform = _compose_affine(transform, model.front_end.transform)

    frame_count = sum(len(supervision.features) for supervision in supervisions)
    minutes = frame_count / model.front_end.analyzer.frame_rate / 60
    facts = {
        "skipped": skipped_ids,
        "adapted_minutes": round(minutes, 2),
        "stretch": round(stretch, 3),
    }
    return replace(
        model,
        front_end=replace(model.front_end, transform=transform),
        acoustic=acoustic,
        unadapted=None,
        training=model.training | facts,
    )


class _StateLabeller:
    """Assigns the frames of the adaptation data to states.

    An utterance with a transcript is aligned, and any other is recognized.

    Attributes:
        utterances: The adaptation data.
        skipped: The error message of each utterance that could not be used, by its id.
    """

    def __init__(
        self,
        model: Model,
        utterances: Sequence[Utterance],
        graph: Graph | PathLike | None,
        language: str | None,
    ) -> None:
        self.utterances = utterances
        self.skipped: dict[str, str] = {}
        # A transform does not change the signal's analysis, so later rounds reuse it.
        self._analyses: dict[str, Analysis] = {}

        lexicon = model.lexicon.speaking(language)
        self._forced_pass = ForcedPass(replace(model, lexicon=lexicon), strict=False)
        self._forced_pass.prepare(utterances)

        self._first_pass = None
        if any(utterance.words is None for utterance in utterances):
            self._first_pass = FirstPass(model, as_graph(graph, model), model.settings.search)

    def label_all(self, speaker: Speaker, jobs: int | None) -> list[Supervision]:
        """Return the supervision of each usable utterance, under the speaker's transform."""
        outcomes = ordered_map(
            lambda utterance: self._label(utterance, speaker), self.utterances, jobs
        )
        outcomes_with_progress = track(outcomes, "Adapting", len(self.utterances))
        supervisions = [supervision for supervision in outcomes_with_progress if supervision]

        if not supervisions:
            reason = next(iter(self.skipped.values()), "there are none")
            raise HsmmasrError(f"no recording can be used: {reason}")
        return supervisions

    def _label(self, utterance: Utterance, speaker: Speaker) -> Supervision | None:
        try:
            earlier_analysis = self._analyses.get(utterance.id)
            features = self._forced_pass.reader.read(utterance, speaker, earlier_analysis)
            self._analyses[utterance.id] = features.analysis

            if utterance.words is None and self._first_pass is not None:
                return self._first_pass(features)
            return self._forced_pass.supervise(features)
        except HsmmasrError as error:
            self.skipped[utterance.id] = str(error)
            return None


def _estimate_transform(
    model: Model, labeller: _StateLabeller, jobs: int | None
) -> tuple[np.ndarray, list[Supervision]]:
    """Return the fMLLR transform [A b], and the supervisions that it was last estimated from."""
    prior = model.settings.transform.prior_frames * identity_statistics(model.acoustic)
    speaker = Speaker()
    for _ in range(_FMLLR_ROUNDS):
        supervisions = labeller.label_all(speaker, jobs)
        transform = speaker_transform(model.acoustic, supervisions, prior, speaker.transform)
        speaker = Speaker(transform=transform)
    return transform, supervisions


def _compose_affine(outer: np.ndarray, inner: np.ndarray) -> np.ndarray:
    """Return the transform that applies `inner` and then `outer`. All have shape (D, D + 1)."""
    homogeneous_row = np.eye(len(outer) + 1)[-1]
    return outer @ np.vstack([inner, homogeneous_row])


def _with_speaker_mean(model: Model, utterances: list[Utterance], jobs: int | None) -> Model:
    """Return the model with the speaker's cepstral mean and pitch range in its front end."""
    reader = FeatureReader(model, None)
    analyses = ordered_map(reader.analysis_of, utterances, jobs)
    speech_sums = [analysis.speech for analysis in analyses if analysis and analysis.speech.count]
    if not speech_sums:
        raise HsmmasrError("no recording to adapt to can be read and holds speech")
    speech = sum(speech_sums[1:], start=speech_sums[0])

    settings = model.settings
    if settings.features.normalization == "speaker":
        settings = settings.updated({"features.prior_seconds": _MEAN_PRIOR_SECONDS})

    frame_rate = model.front_end.analyzer.frame_rate
    front_end = replace(
        model.front_end,
        settings=settings.features,
        speech_mean=speech.total / speech.count,
        pitch_range=model.front_end.pitch_range.adapted(speech.pitch, frame_rate),
    )
    return replace(model, settings=settings, front_end=front_end)
