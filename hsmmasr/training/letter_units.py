"""Finding the letters that are spoken as one sound, where letters serve as phones.

A phone lasts at least one frame for each of its states. The letters of a digraph, or a silent
letter and its neighbour, have only the time of one sound between them. Wherever they meet, both are
therefore squeezed against that limit, which shows in the durations of monophones.
"""

from __future__ import annotations

import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from ..config.settings import Settings
from ..distributions.duration_family import COUNT, SUM
from ..errors import HsmmasrError
from ..lexicon.letters import accented_letters, is_diacritic
from ..lexicon.lexicon import Lexicon
from ..lexicon.phones import BEGIN, END, FIRST_SPEECH, INSIDE
from ..runtime.progress import abridged_list, log, silenced
from ..types.utterance import Utterance
from . import stages
from .data.work_folder import claim_work_folder, load_or_prepare_data
from .estep.collectors import untied_statistics
from .estep.corpus_pass import EStep
from .run import TrainingRun

# A pair is joined if, on average, it lasts less than this many times the shortest that it can.
_MAX_DURATION_RATIO = 1.5
# A pair that occurs less often is never joined.
_MIN_OCCURRENCES = 25
# No unit grows beyond this many letters.
_MAX_LETTERS = 4
# Monophones are trained on this many letters, which are about a quarter of an hour of speech.
_SAMPLE_LETTERS = 10000
# The message names at most this many joined units.
_MAX_UNITS_LISTED = 40


@dataclass
class _LetterPairCounts:
    """The expected occurrences of two units in a row within a word, and the frames of each."""

    occurrences: float = 0.0
    first_frames: float = 0.0
    second_frames: float = 0.0

    @property
    def mean_frames(self) -> float:
        return (self.first_frames + self.second_frames) / self.occurrences


def with_joined_letters(
    lexicon: Lexicon, corpus: Sequence[Utterance], settings: Settings, threads: int
) -> Lexicon:
    """Return a lexicon of letters with a unit for each group that is spoken as one sound.

    Each round trains monophones on a sample of the corpus, and joins pairs of the present units.
    """
    letter_count = sum(len(word) for utterance in corpus for word in utterance.words or ())
    sample = corpus[:: max(1, round(letter_count / _SAMPLE_LETTERS))]
    trial_settings = Settings(
        features=replace(settings.features, pitch=False),
        model=settings.model,
        duration=settings.duration,
    )

    # Unicode has one character for `á`, but needs two for `ə́`. Both are one letter.
    accented = {unit for word in lexicon.words for unit in accented_letters(lexicon.letters(word))}
    if accented:
        lexicon = lexicon.with_units(accented)

    for _ in range(settings.lexicon.joining_rounds):
        # Whatever is wrong with the corpus will be reported by the training itself.
        with claim_work_folder(None) as folder, silenced(), suppress(HsmmasrError):
            data, _ = load_or_prepare_data(sample, set(), lexicon, trial_settings, folder, threads)
            run = TrainingRun(EStep(data, trial_settings, threads), lexicon)
            lexicon = lexicon.with_units(find_pairs_to_join(run))

    joined = [unit for unit in lexicon.phones[FIRST_SPEECH:] if len(unit) > 1]
    joined = [unit for unit in joined if unit not in accented]
    if joined:
        log.info(
            "These letters are spoken as one sound: %s", abridged_list(joined, _MAX_UNITS_LISTED)
        )
    return lexicon


def find_pairs_to_join(run: TrainingRun) -> list[str]:
    """Train monophones, and return the pairs of units within words that are better off as one."""
    units = run.lexicon.phones
    max_mean_frames = _MAX_DURATION_RATIO * 2 * run.settings.model.states

    pairs = []
    for (first, second), counts in sorted(_count_pairs(run).items()):
        letters = units[first] + units[second]
        is_short = counts.occurrences >= _MIN_OCCURRENCES and counts.mean_frames < max_mean_frames
        # A mark belongs to the letter before it, and so is not joined to the one after it.
        takes_foreign_mark = _is_mark(units[first][0]) and not _is_mark(units[second][0])
        if is_short and len(letters) <= _MAX_LETTERS and not takes_foreign_mark:
            pairs.append(letters)
    return pairs


def _is_mark(character: str) -> bool:
    """Return whether a character belongs to the letter before it, as `ʰ`, `ː` and `˥` do."""
    return is_diacritic(character) or unicodedata.category(character) in ("Lm", "Sk")


def _count_pairs(run: TrainingRun) -> dict[tuple[int, int], _LetterPairCounts]:
    """Train monophones, and measure each pair of units within words in their alignments."""
    model = stages.train_monophones(run).model
    contexts = run.data.contexts
    statistics = run.estep(model, [untied_statistics])
    moments = statistics.sums["untied_durations"].reshape(len(contexts), model.states, -1)

    pairs: dict[tuple[int, int], _LetterPairCounts] = defaultdict(_LetterPairCounts)
    for context, state_moments in zip(contexts.tolist(), moments, strict=True):
        left, unit, right, position = context
        frames = state_moments[:, SUM].sum()
        if position in (BEGIN, INSIDE):
            pairs[unit, right].occurrences += state_moments[0, COUNT]
            pairs[unit, right].first_frames += frames
        if position in (INSIDE, END):
            pairs[left, unit].second_frames += frames
    return pairs
