"""A quick first recognition, whose best path is the supervision for adapting to a speaker."""

from __future__ import annotations

from dataclasses import replace

from ..adaptation.supervision import Supervision
from ..config.settings import SearchSettings
from ..graph.graph import Graph
from ..model.model import Model
from ..search.decoder import Decoder
from .reading import UtteranceFeatures
from .scores import speech_score_blocks

# A few search errors hardly move a transform, so the first pass gets this share of the beam.
_BEAM_SHARE = 0.85
# For the same reason, it has at most so many active arcs.
_MAX_ACTIVE = 2000
# Only a longer recording than this is scored coarsely. A short one has few frames to spare, and
# little time to save.
_MIN_COARSE_SECONDS = 3


class FirstPass:
    """Finds the states of an utterance that has no transcript."""

    def __init__(self, model: Model, graph: Graph, settings: SearchSettings) -> None:
        narrow_settings = replace(
            settings,
            beam=settings.beam * _BEAM_SHARE,
            max_active=min(settings.max_active, _MAX_ACTIVE),
        )
        self._adapted = Decoder(model, graph, narrow_settings)
        self._unadapted = Decoder(model.without_adaptation, graph, narrow_settings)

    def __call__(self, recording: UtteranceFeatures) -> Supervision:
        """Recognize an utterance, with the unadapted model until its speaker has a transform."""
        decoder = self._unadapted if recording.speaker.transform is None else self._adapted
        is_long = recording.analysis.seconds > _MIN_COARSE_SECONDS

        path, _ = decoder.decode_scores(
            lambda: speech_score_blocks(decoder, recording, coarse=is_long)
        )
        return Supervision.from_path(recording.unadapted, decoder.graph, path)
