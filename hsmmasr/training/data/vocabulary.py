"""The lexicon that a training run starts from."""

from __future__ import annotations

import dataclasses
import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from ...config.settings import Settings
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


def lexicon_for(corpus: CorpusLike, given: PathLike | None) -> PathLike | None:
    """A Sphinx corpus brings its own."""
    return (
        dictionary_beside(Path(corpus))
        if given is None and isinstance(corpus, str | os.PathLike)
        else given
    )


def tokenized(corpus: Sequence[Utterance], lexicon: Lexicon) -> list[Utterance]:
    """With the words that are spoken, and notes such as [laughter], which are trained as noise."""

    def words(written: Sequence[str]) -> tuple[str, ...]:
        tokens = (token for token in lexicon.tokens(written) if token.kind != LABEL)
        return tuple(text for text, kind in tokens if kind != NOTE or is_annotation(text))

    return [dataclasses.replace(each, words=each.words and words(each.words)) for each in corpus]


def _own_lexicon(corpus: Sequence[Utterance], settings: Settings) -> Lexicon:
    written, chosen = [word for each in corpus for word in each.words or ()], settings.lexicon
    if are_phone_transcripts(written, chosen.units, chosen.silence.split()):
        return lexicon_from_transcripts(written, "phones", chosen.silence.split())
    orthography = Orthography.of(
        set(written), language_code(chosen.language), "".join(chosen.letters.split())
    )
    tokens = [
        word for each in corpus for word in spoken_words(each.words or (), Vocabulary(orthography))
    ]
    if lacks_spaces(tokens):
        log.warning(
            "the transcripts need spaces between words, or a --lexicon to cut them by; each clause is one word"
        )
    inner = (
        trim_punctuation(word)
        for word in tokens
        if not word.isalpha() and not re.search(r"[\d\s]", word)
    )
    signs = (sign for word in inner for sign in word if not is_letter(sign, orthography))
    dropped = Counter(sign for sign in signs if sign not in "-." + JOINERS)
    if dropped:
        listed = abridged_list([f"{sign} ({count})" for sign, count in dropped.most_common()])
        log.warning(
            "these signs inside words get no phone; if one is a sound, add it to lexicon.letters: %s",
            listed,
        )
    return lexicon_from_transcripts(tokens, "letters", (), orthography)


def make_lexicon(corpus: Sequence[Utterance], path: PathLike | None, settings: Settings) -> Lexicon:
    silence = settings.lexicon.silence.split()
    if path is not None:
        lexicon = Lexicon.from_entries(read_lexicon(Path(path)), silence)
    else:
        lexicon = _own_lexicon(corpus, settings)
        meaning = (
            "letters serve as phones"
            if lexicon.units == "letters"
            else "the transcripts are read as phones"
        )
        log.info("No lexicon: %s (set lexicon.units to change that)", meaning)
    if len(lexicon.phones) == FIRST_SPEECH:
        raise HsmmasrError(f"{path or 'the transcripts'}: holds no phones but silence")
    if len(lexicon.phones) > MAX_PHONES:
        cause = f"has {len(lexicon.phones)} {'phones' if path else 'letters'}, more than the limit of {MAX_PHONES}"
        raise HsmmasrError(
            f"{path or 'the transcripts'}: {cause}; a script without an alphabet needs a lexicon"
        )
    lexicon = dataclasses.replace(lexicon, language=language_code(settings.lexicon.language))
    counts = Counter(
        lexicon.canonical(word for each in corpus for word in lexicon.spoken(each.words or ()))
    )
    return dataclasses.replace(
        lexicon, counts={word: count for word, count in counts.items() if word in lexicon.words}
    )
