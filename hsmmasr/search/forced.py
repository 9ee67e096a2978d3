"""Forced alignment: the beam search over the graph of one transcript."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..config.settings import SearchSettings
from ..errors import HsmmasrError
from ..features.fine_spectra import FineSpectra
from ..graph.alignment import DetourCosts, alignment_graph
from ..graph.graph import Graph
from ..graph.transcript import TranscriptGraph
from ..lexicon.phones import NOISE, SILENCE
from ..lexicon.pronunciations import Variants
from ..model.model import Model
from ..types.alignment import Alignment
from ..types.segment import DOUBTFUL, MISSING, UNEXPECTED, Segment
from .background import with_background
from .boundaries import refined_boundaries
from .result import Clock, Phone, phones_of, states_of, word_segment
from .search import Path, Search, weigh_graph

# In units of the filler's handicap, so that they follow the size of the model's scores.
_FILLER_COST = 8.0
_SKIP_COST = 9.0
_DURATION_WEIGHT = 0.25
# An unknown word is known to be there, so its filler is spared this much of the handicap.
_UNKNOWN_WORD_RELIEF = 0.5
_BEAMS = 40, 200, 1000
_MAX_ACTIVE = 20000
# A network's scores lie closer to the best state's, for wrong words as for right ones.
_DOUBT_BELOW, _NETWORK_DOUBT_BELOW = 0.2, 0.8
_SHORTEST_SPEECH_SECONDS = 0.08
_PAUSE, _FILLER = -1, -2
_EXTRA_SPEECH = "<unexpected>"


@dataclass(frozen=True)
class Word:
    """A word as the user wrote it, and how it may sound. `phone_names` take the place of the model's."""

    text: str
    variants: Variants
    mark: str = ""
    phone_names: Mapping[tuple[int, ...], Sequence[str]] = dataclasses.field(default_factory=dict)


@dataclass(frozen=True)
class Forced:
    transcript: TranscriptGraph
    graph: Graph
    path: Path

    @property
    def nodes(self) -> np.ndarray:
        """The transcript graph's node of each phone on the path, or -1 for a filler."""
        arcs = self.graph.arcs[self.path.arcs]
        arcs = arcs[arcs["input"] > 0]
        return arcs["output"][self.graph.labels.table["state"][arcs["input"]] == 0] - 1

    @property
    def spoken(self) -> np.ndarray:
        """Which frames belong to the transcript's words."""
        states, nodes = states_of(self.graph, self.path), self.nodes
        in_word = (nodes >= 0) & (self.transcript.words[nodes] >= 0)
        return np.repeat(
            in_word[np.cumsum(states.labels["state"] == 0) - 1], states.ends - states.starts
        )


def force(
    model: Model,
    features: np.ndarray,
    transcript: TranscriptGraph,
    *,
    strict: bool = False,
    coarse: bool = False,
) -> Forced:
    """The beam widens until the transcript's end is reached. With `strict`, every word is taken as spoken."""
    unit, frame_rate = model.filler_penalty, model.front_end.analyzer.frame_rate
    # Costs are paid once, and scores at every frame.
    per_event = unit * frame_rate / 100
    detours = None if strict else DetourCosts(_FILLER_COST * per_event, _SKIP_COST * per_event)
    graph = alignment_graph(model.acoustic, transcript, detours)
    weight = _DURATION_WEIGHT * per_event if model.settings.weighs_durations else 1.0
    table = model.wide_table.scaled(weight)
    noise = model.acoustic.durations.tree.phones_of_leaves == NOISE
    table = dataclasses.replace(
        table, log_stay=table.log_stay + noise * _UNKNOWN_WORD_RELIEF * unit
    )
    weighted, search = weigh_graph(graph, table), Search(graph)
    scorer, pauses = model.scorer(graph.labels.senones, coarse=coarse), graph.labels.pause_senones
    for beam in _BEAMS:
        search.start(weighted, SearchSettings(beam * per_event, _MAX_ACTIVE, weight, 1.0, 0.0))
        blocks = scorer.blocks(features)
        for block in blocks if strict else with_background(blocks, pauses, unit, frame_rate):
            search.advance(block)
        path = search.best_path()
        # A path that ends well behind the leader has rushed or skipped to get there, and a better one may be lost.
        if path.complete and (
            beam == _BEAMS[-1]
            or search.best_path(prefer_final=False).score - path.score < beam * per_event / 2
        ):
            return Forced(transcript, graph, path)
    raise HsmmasrError("its transcript does not fit it; check that they belong together")


def refined_clock(forced: Forced, clock: Clock, spectra: FineSpectra) -> Clock:
    """Phones begin where the second pass puts them, and their states keep their shares."""
    states = states_of(forced.graph, forced.path)
    silent = states.labels["phone"] == SILENCE
    firsts = (states.labels["state"] == 0) & ~(silent & np.append(False, silent[:-1]))
    frames = np.append(states.starts[firsts], states.ends[-1])
    times = refined_boundaries(spectra, np.array(list(map(clock, frames.tolist()))), silent[firsts])
    every = np.interp(np.arange(frames[-1] + 1), frames, times).round(4)
    every[-1] = times[-1]
    return lambda frame: float(every[frame])


def _renamed(phones: list[Phone], word: Word) -> list[Phone]:
    names = word.phone_names.get(tuple(each.phone for each in phones), ())
    segments = (
        dataclasses.replace(each.segment, text=name)
        for each, name in zip(phones, names, strict=False)
    )
    return [
        dataclasses.replace(each, segment=own) for each, own in zip(phones, segments, strict=False)
    ] or phones


def make_alignment(
    name: str, model: Model, words: Sequence[Word], forced: Forced, clock: Clock, seconds: float
) -> Alignment:
    phones, nodes, states = (
        phones_of(model, forced.graph, forced.path, clock),
        forced.nodes,
        states_of(forced.graph, forced.path),
    )
    owners = np.where(nodes >= 0, forced.transcript.words[nodes], _FILLER).tolist()
    # A filler too short for a syllable has covered a click.
    owners = [
        _PAUSE
        if owner == _FILLER and phone.segment.end - phone.segment.start < _SHORTEST_SPEECH_SECONDS
        else owner
        for owner, phone in zip(owners, phones, strict=True)
    ]
    spoken: dict[int, list[Phone]] = {}
    unexpected, pauses = [], []
    for owner, group in itertools.groupby(zip(owners, phones, strict=True), lambda pair: pair[0]):
        members = [phone for _, phone in group]
        span = members[0].segment.start, members[-1].segment.end
        if owner == _FILLER:
            unexpected.append(Segment(_EXTRA_SPEECH, *span, 0.0, UNEXPECTED))
        elif owner == _PAUSE:
            pauses.append(Segment("sil", *span))
        else:
            spoken[owner] = _renamed(members, words[owner])
    tier, now = [], 0.0
    for index, word in enumerate(words):
        if index in spoken:
            segment = word_segment(word.text, spoken[index], word.mark)
            doubtful = not word.mark and (segment.confidence or 0) < (
                _NETWORK_DOUBT_BELOW if model.neural else _DOUBT_BELOW
            )
            tier.append(dataclasses.replace(segment, mark=DOUBTFUL) if doubtful else segment)
            now = segment.end
        elif () not in word.variants:
            tier.append(Segment(word.text, now, now, 0.0, MISSING))
    speech = [phone for members in spoken.values() for phone in members]
    state_tier = [
        Segment(f"{phone.segment.text}[{k + 1}]", clock(int(start)), clock(int(end)))
        for phone in speech
        for k, (start, end) in enumerate(
            zip(states.starts[phone.states], states.ends[phone.states], strict=True)
        )
    ]
    segments = tuple(phone.segment for phone in speech)
    return Alignment(
        name, tuple(tier), segments, tuple(state_tier), tuple(pauses), tuple(unexpected), seconds
    )
