"""Forced alignment: the beam search over the graph of one transcript.

Real transcripts are seldom exact. So unless the alignment is strict, the graph has two detours: a
filler covers speech that the transcript lacks, and a skip passes over a word that was not spoken.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..acoustic.durations import DurationTable
from ..acoustic.network import STEP_FRAMES
from ..config.settings import SearchSettings
from ..errors import HsmmasrError
from ..features.fine_spectra import FineSpectra
from ..formats.rows_on_disk import Rows
from ..graph.alignment import DetourCosts, alignment_graph
from ..graph.graph import Graph
from ..graph.transcript import TranscriptGraph
from ..lexicon.phones import NOISE, SILENCE
from ..lexicon.pronunciations import Variants
from ..model.model import Model
from ..types.alignment import Alignment
from ..types.segment import DOUBTFUL, MISSING, UNEXPECTED, Segment
from .background import with_background
from .boundaries import BoundaryHabits, refined_boundaries
from .path import GraphPath, StateSegments, states_of
from .result import Clock, PathPhone, phones_of, word_segment
from .search import Search
from .soft_boundaries import expected_ends
from .structures import weigh_graph

# The next four are in units of the filler's penalty, so that they follow the size of the model's
# scores, and they hold at this frame rate.
_REFERENCE_FRAME_RATE = 100
# The cost of entering the filler.
_FILLER_COST = 8.0
# The cost of skipping a word.
_SKIP_COST = 9.0
# The weight of the duration scores.
_DURATION_WEIGHT = 0.25
# The beams that are tried, in turn.
_BEAMS = (40, 200, 1000)

# The limit on active arcs, under any of the beams.
_MAX_ACTIVE = 20000
# The factor of all scores where boundaries are averaged over segmentations.
_POSTERIOR_SCALE = 0.08
# An unknown word is certain to be there, so its filler is spared this share of the penalty.
_UNKNOWN_WORD_RELIEF = 0.5
# A word with a lower confidence is marked as doubtful.
_MIN_CONFIDENCE = 0.2
# The same for a network, whose scores lie closer to the best senone's even for wrong words.
_MIN_NETWORK_CONFIDENCE = 0.8
# A filler that is shorter than this is too short for a syllable, and has covered a click.
_MIN_SPEECH_SECONDS = 0.08

# What a phone belongs to, in place of the index of a word.
_PAUSE = -1
_FILLER = -2


@dataclass(frozen=True)
class TranscriptWord:
    """A word of a transcript, and how it may sound.

    Attributes:
        text: The word as the user wrote it.
        variants: Its pronunciations with their weights. The empty one lets the word be absent.
        mark: Why the word needs a second look, such as GUESSED, or empty.
        phone_names: For a pronunciation, the names to show in place of the model's phones.
    """

    text: str
    variants: Variants
    mark: str = ""
    phone_names: Mapping[tuple[int, ...], Sequence[str]] = field(default_factory=dict)


@dataclass(frozen=True)
class ForcedPath:
    """The best path through the search graph that was made from a transcript's graph.

    Attributes:
        transcript: The transcript's graph of phones.
        graph: The search graph.
        path: The best path through it.
        blocks: Computes once more the acoustic scores that were searched, block by block.
        durations: The duration scores that were searched, with their weight applied.
    """

    transcript: TranscriptGraph
    graph: Graph
    path: GraphPath
    blocks: Callable[[], Iterable[np.ndarray]]
    durations: DurationTable

    @property
    def nodes(self) -> np.ndarray:
        """The transcript graph's node for each phone on the path, or -1 for a filler."""
        arcs = self.graph.arcs[self.path.arcs]
        emitting = arcs[arcs["input"] > 0]
        starts_phone = self.graph.labels.table["state"][emitting["input"]] == 0
        return emitting["output"][starts_phone] - 1

    @property
    def word_frames(self) -> np.ndarray:
        """A mask of shape (frames,), of the frames that belong to the transcript's words."""
        states = states_of(self.graph, self.path)
        nodes = self.nodes
        is_in_word = (nodes >= 0) & (self.transcript.words[nodes] >= 0)
        phone_of_state = np.cumsum(states.labels["state"] == 0) - 1
        return np.repeat(is_in_word[phone_of_state], states.lengths)


def force_align(
    model: Model,
    features: Rows,
    transcript: TranscriptGraph,
    *,
    strict: bool = False,
    coarse: bool = False,
    pause_costs: np.ndarray | None = None,
) -> ForcedPath:
    """Find the best path through a transcript, widening the beam until one reaches its end.

    With `strict`, every word is taken as spoken, and nothing else is. With `coarse`, only some
    frames are scored, which is faster. `pause_costs`, of shape (frames,), are what a pause pays for
    each frame, in units of the filler's penalty.

    Raises:
        HsmmasrError: If no path reaches the end under the widest beam.
    """
    filler_penalty = model.filler_penalty
    frame_rate = model.front_end.analyzer.frame_rate
    # Costs are paid once, and acoustic scores at every frame, so costs follow the frame rate.
    cost_unit = filler_penalty * frame_rate / _REFERENCE_FRAME_RATE

    detours = None
    if not strict:
        detours = DetourCosts(filler=_FILLER_COST * cost_unit, skip=_SKIP_COST * cost_unit)
    graph = alignment_graph(model.acoustic, transcript, detours)

    duration_weight = _DURATION_WEIGHT * cost_unit if model.settings.weighs_durations else 1.0
    durations = _alignment_durations(model, duration_weight)
    weighted = weigh_graph(graph, durations)
    search = Search(graph)
    scorer = model.scorer(graph.labels.senones, phases=1 if coarse else STEP_FRAMES)
    pause_senones = graph.labels.pause_senones

    def blocks() -> Iterable[np.ndarray]:
        scores = scorer.blocks(features)
        if not strict:
            scores = with_background(scores, pause_senones, filler_penalty, frame_rate)
        if pause_costs is not None:
            scores = _with_pause_costs(scores, pause_senones, filler_penalty * pause_costs)
        return scores

    for beam in _BEAMS:
        settings = SearchSettings(
            beam=beam * cost_unit,
            max_active=_MAX_ACTIVE,
            duration_weight=duration_weight,
            lm_weight=1.0,
            insertion_penalty=0.0,
        )
        search.start(weighted, settings)
        for block in blocks():
            search.advance(block)

        path = search.best_path()
        if not path.complete:
            continue

        # A path that ends well behind the best unfinished one has rushed or skipped to get there,
        # and a better one may have been pruned.
        deficit = search.best_path(prefer_final=False).score - path.score
        if deficit < settings.beam / 2 or beam == _BEAMS[-1]:
            return ForcedPath(transcript, graph, path, blocks, durations)

    raise HsmmasrError("its transcript does not fit it; check that they belong together")


def _with_pause_costs(
    blocks: Iterable[np.ndarray], pause_senones: np.ndarray, costs: np.ndarray
) -> Iterator[np.ndarray]:
    first = 0
    for block in blocks:
        block[:, pause_senones] -= costs[first : first + len(block), None]
        first += len(block)
        yield block


def _alignment_durations(model: Model, weight: float) -> DurationTable:
    """Return the weighted duration scores, with a bonus for each frame of an unknown word."""
    table = model.wide_table.scaled(weight)
    is_noise = model.acoustic.durations.tree.phones_of_leaves == NOISE
    bonus = np.where(is_noise, _UNKNOWN_WORD_RELIEF * model.filler_penalty, 0.0)
    return replace(table, log_stay=table.log_stay + bonus)


def averaged_clock(forced: ForcedPath, clock: Clock) -> Clock:
    """Return a clock by which each state ends at the posterior mean of its end."""
    states = states_of(forced.graph, forced.path)
    ends = expected_ends(states, forced.blocks(), forced.durations, _POSTERIOR_SCALE)

    frames = np.arange(states.ends[-1] + 1)
    moved_frames = np.interp(frames, np.append(0, states.ends), np.append(0, ends))
    times = np.interp(moved_frames, frames, [clock(frame) for frame in frames.tolist()])
    return lambda frame: float(times[frame])


def refined_clock(
    forced: ForcedPath, clock: Clock, spectra: FineSpectra, habits: BoundaryHabits
) -> Clock:
    """Return a clock by which each phone begins where `refined_boundaries` puts it.

    The frames in between are spaced evenly, so a phone's states keep their shares of it.
    """
    states = states_of(forced.graph, forced.path)
    is_silent = states.labels["phone"] == SILENCE
    continues_pause = is_silent & np.append(False, is_silent[:-1])
    starts_phone = (states.labels["state"] == 0) & ~continues_pause

    boundary_frames = np.append(states.starts[starts_phone], states.ends[-1])
    first_pass_times = np.array([clock(frame) for frame in boundary_frames.tolist()])
    times = refined_boundaries(spectra, first_pass_times, is_silent[starts_phone], habits)

    frame_times = np.interp(np.arange(boundary_frames[-1] + 1), boundary_frames, times).round(4)
    frame_times[-1] = times[-1]  # The recording's end is not rounded.
    return lambda frame: float(frame_times[frame])


def make_alignment(
    name: str,
    model: Model,
    words: Sequence[TranscriptWord],
    forced: ForcedPath,
    clock: Clock,
    seconds: float,
) -> Alignment:
    """Return the tiers of words, phones and states for the utterance `name`, `seconds` long."""
    phones_by_word: dict[int, list[PathPhone]] = {}
    pauses = []
    unexpected = []

    phones = phones_of(model, forced.graph, forced.path, clock)
    owned_phones = zip(_phone_owners(forced, phones), phones, strict=True)
    for owner, group in itertools.groupby(owned_phones, key=lambda pair: pair[0]):
        members = [phone for _, phone in group]
        start = members[0].segment.start
        end = members[-1].segment.end

        if owner == _FILLER:
            unexpected.append(
                Segment(text="<unexpected>", start=start, end=end, confidence=0.0, mark=UNEXPECTED)
            )
        elif owner == _PAUSE:
            pauses.append(Segment(text="sil", start=start, end=end))
        else:
            phones_by_word[owner] = _with_phone_names(members, words[owner])

    word_phones = list(itertools.chain.from_iterable(phones_by_word.values()))
    states = states_of(forced.graph, forced.path)
    return Alignment(
        id=name,
        words=_word_tier(model, words, phones_by_word),
        phones=tuple(phone.segment for phone in word_phones),
        states=_state_tier(word_phones, states, clock),
        pauses=tuple(pauses),
        unexpected=tuple(unexpected),
        seconds=seconds,
        duration_moments=_duration_moments(model, word_phones, states),
    )


def _duration_moments(
    model: Model, phones: list[PathPhone], states: StateSegments
) -> tuple[tuple[float, float], ...]:
    """Return the mean and the variance of each phone's duration, which are its states' sums."""
    frame_seconds = 1 / model.front_end.analyzer.frame_rate
    means, deviations = model.acoustic.durations.mean_and_deviation()
    rows = states.labels["duration"]
    state_means = (frame_seconds * means[rows]).tolist()
    state_variances = np.square(frame_seconds * deviations[rows]).tolist()
    return tuple(
        (sum(state_means[phone.states]), sum(state_variances[phone.states])) for phone in phones
    )


def _phone_owners(forced: ForcedPath, phones: list[PathPhone]) -> list[int]:
    """Return for each phone the index of its word, or _PAUSE or _FILLER."""
    nodes = forced.nodes
    owners = np.where(nodes >= 0, forced.transcript.words[nodes], _FILLER).tolist()

    for index, phone in enumerate(phones):
        is_short = phone.segment.end - phone.segment.start < _MIN_SPEECH_SECONDS
        if owners[index] == _FILLER and is_short:
            owners[index] = _PAUSE
    return owners


def _with_phone_names(phones: list[PathPhone], word: TranscriptWord) -> list[PathPhone]:
    """Return a word's phones under the word's own names for them, if it has any."""
    names = word.phone_names.get(tuple(phone.phone for phone in phones))
    if not names:
        return phones
    return [
        replace(phone, segment=replace(phone.segment, text=name))
        for phone, name in zip(phones, names, strict=False)
    ]


def _word_tier(
    model: Model, words: Sequence[TranscriptWord], phones_by_word: Mapping[int, list[PathPhone]]
) -> tuple[Segment, ...]:
    """Return the words' segments. A skipped word gets one of no length, unless optional."""
    min_confidence = _MIN_NETWORK_CONFIDENCE if model.neural else _MIN_CONFIDENCE
    tier = []
    last_end = 0.0

    for index, word in enumerate(words):
        if index in phones_by_word:
            segment = word_segment(word.text, phones_by_word[index], word.mark)
            if not word.mark and (segment.confidence or 0) < min_confidence:
                segment = replace(segment, mark=DOUBTFUL)
            tier.append(segment)
            last_end = segment.end
        elif () not in word.variants:
            tier.append(
                Segment(text=word.text, start=last_end, end=last_end, confidence=0.0, mark=MISSING)
            )
    return tuple(tier)


def _state_tier(
    phones: list[PathPhone], states: StateSegments, clock: Clock
) -> tuple[Segment, ...]:
    """Return a segment for each state of these phones, with a name such as "AA[2]"."""
    tier = []
    for phone in phones:
        spans = zip(states.starts[phone.states], states.ends[phone.states], strict=True)
        for number, (start, end) in enumerate(spans, start=1):
            text = f"{phone.segment.text}[{number}]"
            tier.append(Segment(text=text, start=clock(int(start)), end=clock(int(end))))
    return tuple(tier)
