"""The search that knows no words: any phone may follow any other that it followed in training."""

from __future__ import annotations

from dataclasses import replace

from ..config.settings import SearchSettings
from ..graph.direct.builder import direct_graph
from ..graph.grammar import phone_pair_grammar
from ..model.model import Model
from .decoder import Decoder

_NARROWING, _MAX_ACTIVE, _LOOP_WEIGHT = 0.6, 1000, 0.5


def phone_loop(model: Model, settings: SearchSettings) -> Decoder:
    inside_words = model.lexicon.units != "phones"
    loop = direct_graph(model, phone_pair_grammar(model.phone_pairs, model.lexicon.phones, inside_words=inside_words))
    narrow = replace(settings, beam=settings.beam * _NARROWING, max_active=min(settings.max_active, _MAX_ACTIVE))
    free = replace(narrow, lattice_beam=settings.lattice_beam * _NARROWING, insertion_penalty=0.0, rescore=0)
    return Decoder(
        replace(model, phone_durations=None), loop, replace(free, lm_weight=_LOOP_WEIGHT * model.filler_handicap)
    )
