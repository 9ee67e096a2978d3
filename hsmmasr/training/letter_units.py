"""Finding the letters that are spoken as one sound.

A phone lasts at least a frame for each of its states. The letters of a digraph, and a silent letter with its neighbour,
have the time of one sound between them, so both are pressed against that limit wherever they meet.
"""

from __future__ import annotations

import dataclasses
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ..config.settings import Settings
from ..distributions.duration_family import COUNT, SUM
from ..errors import HsmmasrError
from ..lexicon.lexicon import Lexicon
from ..lexicon.phones import BEGIN, END, FIRST_SPEECH, INSIDE
from ..runtime.progress import abridged_list, log, silenced
from ..types.utterance import Utterance
from . import stages
from .data import workspace
from .estep.collectors import untied_statistics
from .estep.expectation import Expectation
from .run import Run

# A pair is joined if it lasts, on average, less than this many times the shortest that it can.
_PRESSED = 1.5
_MIN_OCCURRENCES = 25
_MAX_LETTERS = 4
# About a quarter of an hour.
_SAMPLE_LETTERS = 10000


def pressed_pairs(run: Run) -> list[str]:
    """Train monophones, and give the pairs of units within words that are better off as one."""
    model, contexts, names = (
        stages.train_monophones(run).model,
        run.data.contexts,
        run.lexicon.phones,
    )
    moments = (
        run.expectation(model, [untied_statistics])
        .sums["untied_durations"]
        .reshape(len(contexts), model.states, -1)
    )
    # For each pair: the occurrences and the frames of its first unit, and of its second.
    sums: dict[tuple[int, int], np.ndarray] = defaultdict(lambda: np.zeros((2, 2)))
    for (left, phone, right, position), own in zip(contexts.tolist(), moments, strict=True):
        if position in (BEGIN, INSIDE):
            sums[phone, right][0] += own[0, COUNT], own[:, SUM].sum()
        if position in (INSIDE, END):
            sums[left, phone][1] += own[0, COUNT], own[:, SUM].sum()
    pairs = (
        names[first] + names[second]
        for (first, second), own in sorted(sums.items())
        if own[0, 0] >= _MIN_OCCURRENCES
        and own[:, 1].sum() / own[0, 0] < _PRESSED * 2 * model.states
    )
    return [pair for pair in pairs if len(pair) <= _MAX_LETTERS]


def with_joined_letters(
    lexicon: Lexicon, corpus: Sequence[Utterance], settings: Settings, threads: int
) -> Lexicon:
    sample = corpus[
        :: max(
            1,
            round(sum(len(word) for each in corpus for word in each.words or ()) / _SAMPLE_LETTERS),
        )
    ]
    plain = Settings(
        dataclasses.replace(settings.features, pitch=False),
        model=settings.model,
        duration=settings.duration,
    )
    for _ in range(settings.lexicon.joining_rounds):
        # Whatever is wrong with the corpus shows in training itself.
        with workspace.claimed(None) as folder, silenced(), suppress(HsmmasrError):
            data, _ = workspace.cached_data(sample, set(), lexicon, plain, folder, threads)
            lexicon = lexicon.with_units(
                pressed_pairs(Run(Expectation(data, plain, threads), lexicon))
            )
    if joined := [name for name in lexicon.phones[FIRST_SPEECH:] if len(name) > 1]:
        log.info("These letters are spoken as one sound: %s", abridged_list(joined, 40))
    return lexicon
