"""The language model of a training run: the user's, or one estimated from the transcripts."""

from __future__ import annotations

import os
from collections.abc import Collection, Sequence
from pathlib import Path

from ...config.settings import LexiconSettings
from ...errors import HsmmasrError, file_error
from ...formats.corpora.corpus import PathLike
from ...formats.language.arpa import NgramModel, read_arpa
from ...formats.text import read_lines
from ...graph.grammar import check_coverage
from ...lexicon.g2p import predict_pronunciations
from ...lexicon.lexicon import Lexicon
from ...lm.kneser_ney import estimate_ngrams
from ...lm.open_vocabulary import MIN_NEW_WORD_SHARE, LanguageModel, new_word_share, spelling_model
from ...runtime.progress import abridged_list, log
from ...text.words import folded_words
from ...types.utterance import Utterance
from ...types.words import split_words
from .held_out import group_takes

# The model that is estimated from the transcripts is a trigram model.
_NGRAM_ORDER = 3


def read_language_model(path: PathLike, lexicon: Lexicon) -> LanguageModel:
    """Read the user's ARPA file, and check that the lexicon has enough of its words."""
    language = LanguageModel(read_arpa(Path(path)))
    check_coverage(language.words, lexicon, os.fspath(path))
    return language


def read_extra_text(
    paths: PathLike | Sequence[PathLike], lexicon: Lexicon
) -> list[tuple[str, ...]]:
    """Return the spoken words of each line of some text files.

    A list of words is read as sentences of one word.
    """
    if isinstance(paths, str | os.PathLike):
        paths = [paths]

    sentences = []
    for path in map(Path, paths):
        lines = [tuple(lexicon.spoken(split_words(line))) for _, line in read_lines(path)]
        if not any(lines):
            raise file_error(path, "holds no words")
        sentences += [words for words in lines if words]
    return sentences


def extend_lexicon(lexicon: Lexicon, sentences: Sequence[Sequence[str]]) -> Lexicon:
    """Return the lexicon with the sentences' new words, where it can spell or predict them."""
    if not sentences:
        return lexicon

    words = {word for sentence in sentences for word in sentence}
    missing = sorted(set(lexicon.canonical(words)) - set(lexicon.words))
    if lexicon.units == "letters":
        spellings = {word: lexicon.pronounce(word) for word in missing}
        added = {word: variants for word, variants in spellings.items() if variants}
    else:
        folded = folded_words(missing, lexicon.orthography)
        missing = sorted({word for word in folded if lexicon.pronounce(word) is None})
        added = predict_pronunciations(lexicon, missing)

    left_out = [word for word in missing if word not in added]
    if left_out:
        log.warning(
            "%d words of the text have no pronunciation and are left out: %s",
            len(left_out),
            abridged_list(left_out),
        )
    return lexicon.with_words(added)


def estimate_language_model(
    corpus: Sequence[Utterance],
    extra_text: Sequence[Sequence[str]],
    lexicon: Lexicon,
    settings: LexiconSettings,
    held_out_ids: Collection[str] = (),
    dev_set: Sequence[Utterance] = (),
) -> LanguageModel:
    """Estimate an n-gram model from the transcripts and any further text.

    Args:
        corpus: The utterances, with their transcripts.
        extra_text: Further sentences. One of a single word only adds that word to the vocabulary.
        lexicon: Words that it lacks are dropped.
        settings: They say whether a model of letters has an open vocabulary.
        held_out_ids: The utterances whose transcripts to leave out, since tuning on sentences that
            the model has seen would trust it too much. A closed vocabulary still takes their words.
        dev_set: The user's development set. New words in it open the vocabulary.
    """
    # Counting each take would leave no word that occurs once, and so no probability for new words.
    prompts = corpus
    if lexicon.units == "letters":
        prompts = [takes[0] for takes in group_takes(corpus)]
    transcripts = {prompt.id: _words_in_lexicon(prompt.words or (), lexicon) for prompt in prompts}
    lines = [_words_in_lexicon(line, lexicon) for line in extra_text]
    # As sentences, the entries of a word list would teach the model that every word stands alone.
    listed_words = [line[0] for line in lines if len(line) == 1]
    extra_sentences = [line for line in lines if len(line) > 1]

    sentences = [
        words
        for utterance_id, words in transcripts.items()
        if words and utterance_id not in held_out_ids
    ]
    if not sentences:
        raise HsmmasrError("the lexicon has none of the transcripts' words")
    sentences += extra_sentences

    if _uses_open_vocabulary([*transcripts.values(), *extra_sentences], dev_set, lexicon, settings):
        ngrams = estimate_ngrams(sentences, _NGRAM_ORDER, listed_words, open_vocabulary=True)
        return LanguageModel(
            ngrams, _estimate_spelling_model(ngrams, lexicon, settings.spelling_order)
        )

    transcript_words = [word for words in transcripts.values() for word in words]
    return LanguageModel(estimate_ngrams(sentences, _NGRAM_ORDER, transcript_words + listed_words))


def _words_in_lexicon(words: Sequence[str], lexicon: Lexicon) -> list[str]:
    return [word for word in lexicon.canonical(words) if word in lexicon.words]


def _uses_open_vocabulary(
    sentences: Sequence[Sequence[str]],
    dev_set: Sequence[Utterance],
    lexicon: Lexicon,
    settings: LexiconSettings,
) -> bool:
    """Return whether the model is to spell the words that it lacks. Only one of letters can."""
    if lexicon.units != "letters":
        return False
    if settings.vocabulary != "auto":
        return settings.vocabulary == "open"

    # The estimate from words that occur once holds out each word of the corpus in turn.
    if new_word_share(sentences) >= MIN_NEW_WORD_SHARE:
        return True

    dev_words = []
    for utterance in dev_set:
        dev_words += lexicon.canonical(lexicon.spoken(utterance.words or ()))
    new_words = [word for word in dev_words if word not in lexicon.words]
    return len(new_words) / max(len(dev_words), 1) >= MIN_NEW_WORD_SHARE


def _estimate_spelling_model(ngrams: NgramModel, lexicon: Lexicon, order: int) -> NgramModel:
    """Estimate an n-gram model of letters from the words of the vocabulary."""
    spellings = []
    for word in ngrams.vocabulary:
        if word in lexicon.words:
            for phones in lexicon.words[word]:
                spellings.append([lexicon.phones[phone] for phone in phones])
    return spelling_model(spellings, order)
