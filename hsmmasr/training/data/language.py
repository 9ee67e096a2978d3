"""The language model that a training run estimates from its transcripts and any further text."""

from __future__ import annotations

import os
from collections.abc import Collection, Sequence
from pathlib import Path

from ...config.settings import LexiconSettings
from ...errors import HsmmasrError, file_error
from ...formats.corpora.corpus import PathLike
from ...formats.text import read_lines
from ...lexicon.g2p import predict_pronunciations
from ...lexicon.lexicon import Lexicon
from ...lm.kneser_ney import estimate_ngrams
from ...lm.open_vocabulary import MIN_NEW_WORD_SHARE, LanguageModel, new_word_share, spelling_model
from ...runtime.progress import abridged_list, log
from ...text.words import folded_words
from ...types.utterance import Utterance
from ...types.words import split_words

_OWN_LANGUAGE_ORDER = 3


def read_extra_text(
    paths: PathLike | Sequence[PathLike], lexicon: Lexicon
) -> list[tuple[str, ...]]:
    """The sentences of text files that have one on each line. A word list is sentences of one word."""
    sentences = []
    for path in map(Path, [paths] if isinstance(paths, str | os.PathLike) else paths):
        own = [
            words
            for _, line in read_lines(path)
            if (words := tuple(lexicon.spoken(split_words(line))))
        ]
        if not own:
            raise file_error(path, "holds no words")
        sentences += own
    return sentences


def with_words_of(lexicon: Lexicon, sentences: Sequence[Sequence[str]]) -> Lexicon:
    """With the words that it lacks, as far as they can be spelled or their pronunciations predicted."""
    if not sentences:
        return lexicon
    lacking = sorted(
        set(lexicon.canonical({word for each in sentences for word in each})) - {*lexicon.words}
    )
    if lexicon.units == "letters":
        added = {word: variants for word in lacking if (variants := lexicon.pronounce(word))}
    else:
        lacking = sorted(
            {
                each
                for each in folded_words(lacking, lexicon.orthography)
                if lexicon.pronounce(each) is None
            }
        )
        added = predict_pronunciations(lexicon, lacking)
    if left_out := [word for word in lacking if word not in added]:
        log.warning(
            "%d words of the text have no pronunciation and are left out: %s",
            len(left_out),
            abridged_list(left_out),
        )
    return lexicon.with_words(added)


def own_language(
    corpus: Sequence[Utterance], text: Sequence[Sequence[str]], lexicon: Lexicon, settings: LexiconSettings,
    left_out: Collection[str] = (),
) -> LanguageModel:  # fmt: skip
    """Of the transcripts and the further `text`.

    Tuning on transcripts that are in it would trust it too much, so they can be left out. A closed vocabulary still
    takes their words.
    """

    def known(words: Sequence[str]) -> list[str]:
        return [word for word in lexicon.canonical(words) if word in lexicon.words]

    texts = {each.id: known(each.words or ()) for each in corpus}
    lines = list(map(known, text))
    # As sentences, the entries of a word list would teach that every word stands alone.
    listed, further = (
        [each[0] for each in lines if len(each) == 1],
        [each for each in lines if len(each) > 1],
    )
    sentences = [words for name, words in texts.items() if words and name not in left_out]
    if not sentences:
        raise HsmmasrError("the lexicon has none of the transcripts' words")
    sentences += further
    needed = (
        settings.vocabulary == "auto"
        and new_word_share([*texts.values(), *further]) >= MIN_NEW_WORD_SHARE
    )
    if lexicon.units != "letters" or not (needed or settings.vocabulary == "open"):
        every = [*(word for words in texts.values() for word in words), *listed]
        return LanguageModel(estimate_ngrams(sentences, _OWN_LANGUAGE_ORDER, every))
    model = estimate_ngrams(sentences, _OWN_LANGUAGE_ORDER, listed, open_vocabulary=True)
    spelled = (
        phones
        for word in model.vocabulary
        if word in lexicon.words
        for phones in lexicon.words[word]
    )
    return LanguageModel(
        model,
        spelling_model(
            ([lexicon.phones[k] for k in each] for each in spelled), settings.spelling_order
        ),
    )
