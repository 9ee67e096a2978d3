"""The lexicon that a training run starts from: the user's, or one made from the transcripts."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ...config.settings import LexiconSettings, Settings
from ...errors import HsmmasrError
from ...formats.corpora.corpus import CorpusLike, PathLike
from ...formats.corpora.sphinx import dictionary_beside
from ...formats.language.lexicon import read_lexicon
from ...lexicon.lexicon import Lexicon, are_phone_transcripts, lexicon_from_transcripts
from ...lexicon.phones import FIRST_SPEECH, MAX_PHONES
from ...runtime.progress import abridged_list, log
from ...text.asides import LABEL, NOTE
from ...text.orthography import Orthography, language_code
from ...text.tokenizer import Vocabulary, spoken_words
from ...text.unspaced import lacks_spaces
from ...text.words import JOINERS, is_annotation, is_letter, trim_punctuation
from ...types.utterance import Utterance

# Nobody expects these signs to be sounds, so they are dropped from a word without a warning.
_SILENT_SIGNS = "-." + JOINERS


def find_lexicon_file(corpus: CorpusLike, path: PathLike | None) -> PathLike | None:
    """Return the lexicon that the user named, or else the one that comes with a Sphinx corpus."""
    if path is None and isinstance(corpus, str | os.PathLike):
        return dictionary_beside(Path(corpus))
    return path


def make_lexicon(corpus: Sequence[Utterance], path: PathLike | None, settings: Settings) -> Lexicon:
    """Read the lexicon at `path` or make one from the transcripts, and count its words' uses.

    Raises:
        HsmmasrError: The file cannot be read, or the lexicon has no phones or too many.
    """
    if path is not None:
        entries = read_lexicon(Path(path))
        lexicon = Lexicon.from_entries(entries, settings.lexicon.silence.split())
    else:
        lexicon = _derive_lexicon(corpus, settings.lexicon)
        if lexicon.units == "letters":
            explanation = "letters serve as phones"
        else:
            explanation = "the transcripts are read as phones"
        log.info("No lexicon: %s (set lexicon.units to change that)", explanation)

    _check_phone_count(lexicon, path)
    lexicon = replace(lexicon, language=language_code(settings.lexicon.language))

    spoken = (word for utterance in corpus for word in lexicon.spoken(utterance.words or ()))
    uses = Counter(lexicon.canonical(spoken))
    counts = {word: count for word, count in uses.items() if word in lexicon.words}
    return replace(lexicon, counts=counts)


def tokenize_transcripts(corpus: Sequence[Utterance], lexicon: Lexicon) -> list[Utterance]:
    """Return the utterances with their transcripts as training reads them.

    That is the spoken words, and notes such as [laughter], which are trained as noise. Labels and
    other notes are dropped.
    """
    return [_tokenize(utterance, lexicon) for utterance in corpus]


def _tokenize(utterance: Utterance, lexicon: Lexicon) -> Utterance:
    if not utterance.words:
        return utterance

    words = []
    for text, kind in lexicon.tokens(utterance.words):
        is_silent = kind == LABEL or (kind == NOTE and not is_annotation(text))
        if not is_silent:
            words.append(text)
    return replace(utterance, words=tuple(words))


def _derive_lexicon(corpus: Sequence[Utterance], settings: LexiconSettings) -> Lexicon:
    """Make a lexicon whose phones are the transcripts' own symbols, or their words' letters."""
    written = [word for utterance in corpus for word in utterance.words or ()]
    silence = settings.silence.split()
    if are_phone_transcripts(written, settings.units, silence):
        return lexicon_from_transcripts(written, "phones", silence)

    extra_letters = "".join(settings.letters.split())
    orthography = Orthography.of(set(written), language_code(settings.language), extra_letters)
    words: list[str] = []
    for utterance in corpus:
        words += spoken_words(utterance.words or (), Vocabulary(orthography))

    if lacks_spaces(words):
        log.warning(
            "the transcripts need spaces between words, or a --lexicon to cut them by; "
            "each clause is one word"
        )
    _warn_of_dropped_signs(words, orthography)
    return lexicon_from_transcripts(words, "letters", (), orthography)


def _warn_of_dropped_signs(words: Sequence[str], orthography: Orthography) -> None:
    """Warn of the signs inside words that are not letters, since one of them may be a sound."""
    dropped: Counter[str] = Counter()
    for word in words:
        if word.isalpha() or re.search(r"[\d\s]", word):
            continue
        for sign in trim_punctuation(word):
            if not is_letter(sign, orthography) and sign not in _SILENT_SIGNS:
                dropped[sign] += 1

    if dropped:
        log.warning(
            "these signs inside words get no phone; "
            "if one is a sound, add it to lexicon.letters: %s",
            abridged_list([f"{sign} ({count})" for sign, count in dropped.most_common()]),
        )


def _check_phone_count(lexicon: Lexicon, path: PathLike | None) -> None:
    source = path or "the transcripts"
    count = len(lexicon.phones)
    if count == FIRST_SPEECH:
        raise HsmmasrError(f"{source}: holds no phones but silence")
    if count > MAX_PHONES:
        units = "phones" if path else "letters"
        raise HsmmasrError(
            f"{source}: has {count} {units}, more than the limit of {MAX_PHONES}; "
            "a script without an alphabet needs a lexicon"
        )
