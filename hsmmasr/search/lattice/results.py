"""From a scored lattice to what users get: a `Result`, and a `Lattice` in words and seconds."""

from __future__ import annotations

import itertools
from dataclasses import replace
from statistics import fmean

import numpy as np

from ...types.lattice import Lattice, Link
from ...types.result import Result
from ...types.segment import Segment
from ..path import StateSegments
from ..result import Clock, path_confidence, phones_of_states, word_mark
from .confidence import ScoredLattice

# The search settings that a link's score is summed with.
_WEIGHT_NAMES = (
    "lm_weight",
    "duration_weight",
    "phone_duration_weight",
    "insertion_penalty",
    "new_word_penalty",
)


def lattice_result(
    name: str, scored: ScoredLattice, clock: Clock, path: np.ndarray | None = None
) -> Result:
    """Return the result of the utterance `name`: the lattice's own answer, or that of a `path`."""
    lattice = scored.lattice
    if path is None:
        word_links = scored.hypothesis
        path = scored.best_path
    else:
        word_links = lattice.without_pauses(path)

    texts = lattice.words_of(word_links)
    phones_by_word = _phones_by_word(scored, word_links, clock)
    confidences = scored.confidences(word_links).round(4).tolist()

    words = []
    phones: list[Segment] = []
    last_end = 0.0
    for text, word_phones, confidence in zip(texts, phones_by_word, confidences, strict=True):
        word_phones = _squeeze_after(word_phones, last_end)
        last_end = word_phones[-1].end
        phones += word_phones
        word = Segment(
            text=text,
            start=word_phones[0].start,
            end=last_end,
            confidence=confidence,
            mark=word_mark(lattice.graph, text),
        )
        words.append(word)

    graph_path = lattice.path(path, scored.weights)
    if words:
        overall_confidence = round(fmean(confidences), 4)
    else:
        overall_confidence = path_confidence(scored.model, lattice.graph, graph_path)

    return Result(
        id=name,
        words=tuple(words),
        phones=tuple(phones),
        score=graph_path.score,
        confidence=overall_confidence,
    )


def _phones_by_word(
    scored: ScoredLattice, word_links: np.ndarray, clock: Clock
) -> list[list[Segment]]:
    """Return the phones of each of these links, with times and confidences."""
    graph = scored.lattice.graph
    steps, word_of_step = scored.lattice.emitting_steps(word_links)
    labels = graph.labels.table[graph.arcs["input"][steps["arc"]]]
    states = StateSegments(labels=labels, starts=steps["start"], ends=steps["end"])

    phones_by_word: list[list[Segment]] = [[] for _ in word_links]
    for phone in phones_of_states(scored.model, states, steps["margin"], clock):
        phones_by_word[word_of_step[phone.states.start]].append(phone.segment)
    return phones_by_word


def _squeeze_after(phones: list[Segment], earliest: float) -> list[Segment]:
    """Squeeze a word's phones evenly, if that is needed for it to start no sooner than `earliest`.

    Words of minimum Bayes risk may come from different paths, and so may overlap.
    """
    start = phones[0].start
    end = phones[-1].end
    if start >= earliest:
        return phones

    old_times = [*(phone.start for phone in phones), end]
    new_times = np.interp(old_times, [start, end], [earliest, end]).tolist()
    return [
        replace(phone, start=new_start, end=new_end)
        for phone, (new_start, new_end) in zip(phones, itertools.pairwise(new_times), strict=True)
    ]


def public_lattice(scored: ScoredLattice, clock: Clock) -> Lattice:
    """Return the lattice with texts in place of labels, and seconds in place of frames."""
    return Lattice(
        times=tuple(clock(frame) for frame in scored.lattice.frames.tolist()),
        links=_public_links(scored, clock),
        weights={name: getattr(scored.weights, name) for name in _WEIGHT_NAMES},
    )


def _public_links(scored: ScoredLattice, clock: Clock) -> tuple[Link, ...]:
    lattice = scored.lattice
    if not len(lattice.links):
        return ()

    phone_names = scored.model.lexicon.phones
    phones = lattice.phones
    first_phone = phones.first.tolist()
    spans = zip(phones.phones.tolist(), phones.starts.tolist(), phones.ends.tolist(), strict=True)
    segments = [
        Segment(text=phone_names[phone], start=clock(start), end=clock(end))
        for phone, start, end in spans
    ]

    scores = scored.scores.tolist()
    posteriors = scored.posteriors.tolist()

    links = []
    for k, row in enumerate(lattice.links.tolist()):
        source, target, word, *_, acoustic, state_durations, phone_durations, language = row
        link = Link(
            source=source,
            target=target,
            word=lattice.text_of(word) if word else "",
            phones=tuple(segments[first_phone[k] : first_phone[k + 1]]),
            acoustic=acoustic,
            state_durations=state_durations,
            phone_durations=phone_durations,
            language=language,
            score=scores[k],
            posterior=min(posteriors[k], 1),
        )
        links.append(link)
    return tuple(links)
