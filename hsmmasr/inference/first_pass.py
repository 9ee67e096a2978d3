"""Recognition as the supervision for adapting to a speaker."""

from __future__ import annotations

import dataclasses

from ..adaptation.supervision import Supervision
from ..config.settings import SearchSettings
from ..graph.graph import Graph
from ..model.model import Model
from ..search.decoder import Decoder
from ..search.result import states_of
from .reading import Observed

# A few search errors hardly move a transform.
_NARROWING = 0.85
_MAX_ACTIVE = 2000
# A shorter recording has few frames to spare, and little time to save.
_COARSE_SECONDS = 3


class FirstPass:
    def __init__(self, model: Model, graph: Graph, settings: SearchSettings) -> None:
        narrow = dataclasses.replace(
            settings,
            beam=settings.beam * _NARROWING,
            max_active=min(settings.max_active, _MAX_ACTIVE),
        )
        self._adapted, self._unadapted = (
            Decoder(each, graph, narrow) for each in (model, model.without_adaptation)
        )

    def __call__(self, observed: Observed) -> Supervision:
        decoder = self._unadapted if observed.speaker.transform is None else self._adapted
        scorer = (
            decoder.coarse_scorer if observed.analysis.seconds > _COARSE_SECONDS else decoder.scorer
        )
        path, _ = decoder.decode_scores(lambda: scorer.blocks(observed.features))
        return Supervision(
            observed.unadapted, states_of(decoder.graph, path), decoder.graph.labels.senones
        )
