"""English as people speak it: a language model of conversation, fillers and reduced forms."""

from __future__ import annotations

import re
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from hsmmasr import Model
from hsmmasr.formats.language.arpa import NgramModel
from hsmmasr.lm.kneser_ney import estimate_ngrams
from recipes.english.interpolation import interpolate
from recipes.english.meeting_words import Spurt

# The weight of the meetings' trigram beside the general one. More costs errors on read speech.
_CONVERSATION_WEIGHT = 0.25
# A speaker's pause of at least this length ends a spurt.
MIN_PAUSE_SECONDS = 0.5
# After a spurt, the next speaker's follows in the same "sentence" with this probability. A long
# recording is searched as one sentence, so the model has to know what comes after a turn.
_JOINING_PROBABILITY = 0.6

# Words that the general model lacks, and that people say all the time.
_NEW_WORDS = {"mm-hmm": ["M HH M", "AH M HH AH M", "M M"], "sorta": ["S AO R T AH"]}
# The dictionary has careful pronunciations. These are the same words in running talk. Forms as
# short as `of` without its V were tried too, and only put extra words into read speech.
_REDUCED_FORMS = {
    "alright": ["AO R AY T"],
    "because": ["K AH Z"],
    "didn't": ["D IH N"],
    "gonna": ["G AH N AH"],
    "hmm": ["HH AH M"],
    "just": ["JH AH S", "JH IH S"],
    "kinda": ["K AY N D AH"],
    "okay": ["K EY", "AH K EY"],
    "probably": ["P R AA L IY"],
    "uh": ["ER", "EH"],
    "um": ["ER M", "EH M"],
    "yeah": ["Y EH", "Y EH AH"],
    "you're": ["Y ER"],
    "your": ["Y ER"],
}
# A reduced form has this probability, where the likeliest form has 1.
_REDUCED_PROBABILITY = 0.3

# The transcribers wrote some reduced forms as words of their own.
_FULL_SPELLINGS = {"'kay": "okay", "'cause": "because", "'em": "them"}
# They also spelled in the British way, and the general model spells in the American one.
_BRITISH_ENDINGS = (
    (re.compile(r"(?<=\w{3})our(?=(s|ed|ful|ing|ite)?$)"), "or"),
    (re.compile(r"(?<=\w{3})is(?=(e|es|ed|er|ing|able|ation)$)"), "iz"),
    (re.compile(r"(?<=\w{2})tre(?=s?$)"), "ter"),
)


def with_spoken_forms(model: Model) -> Model:
    """Add the fillers and the reduced pronunciations to the model's lexicon."""
    lexicon = model.lexicon

    def phone_ids(pronunciation: str) -> tuple[int, ...]:
        return tuple(lexicon.phones.index(phone) for phone in pronunciation.split())

    words = dict(lexicon.words)
    for word, forms in _NEW_WORDS.items():
        words[word] = {phone_ids(form): 1.0 for form in forms}

    # A form that the dictionary has already keeps its probability.
    for word, forms in _REDUCED_FORMS.items():
        pronunciations = dict(words[word])
        for form in forms:
            pronunciations.setdefault(phone_ids(form), _REDUCED_PROBABILITY)
        words[word] = pronunciations

    return replace(model, lexicon=replace(lexicon, words=words))


def mixed_with_conversation(general: NgramModel, meetings: Sequence[Sequence[Spurt]]) -> NgramModel:
    """Interpolate a general trigram with a trigram that is estimated from the meetings' words.

    The only words that this adds to the general vocabulary are those of `_NEW_WORDS`.
    """
    unigrams = general.orders[0]
    log_probability_of = {general.vocabulary[word]: log for (word,), log, _ in unigrams}
    log_probability_of |= dict.fromkeys(_NEW_WORDS, 0.0)

    sentences = []
    for transcribed_words in _sentences(meetings):
        words = []
        for word in transcribed_words:
            words += _respelled(word, log_probability_of)
        sentences += _split_at_unknown_words(words, log_probability_of)

    conversational = estimate_ngrams(sentences, order=len(general.orders))
    weights = [1 - _CONVERSATION_WEIGHT, _CONVERSATION_WEIGHT]
    return interpolate([general, conversational], weights)


def _split_at_unknown_words(words: Iterable[str], vocabulary: Container[str]) -> list[list[str]]:
    """Return the runs of words that are in the vocabulary. The others are mostly jargon."""
    runs = groupby(words, key=lambda word: word in vocabulary)
    return [list(run) for is_known, run in runs if is_known]


def _sentences(meetings: Sequence[Sequence[Spurt]]) -> Iterator[list[str]]:
    """Yield the words of one or more consecutive spurts at a time."""
    random = np.random.default_rng(0)
    for spurts in meetings:
        words: list[str] = []
        for spurt in spurts:
            words += spurt.words
            if random.random() > _JOINING_PROBABILITY:
                yield words
                words = []
        yield words


def _respelled(word: str, log_probability_of: Mapping[str, float]) -> list[str]:
    """Return one of the meetings' words as the general model spells it, which may be as several."""
    word = _FULL_SPELLINGS.get(word, word)
    word = word.replace("_", "")  # The transcribers write T_V_.
    if word not in log_probability_of and "-" in word:
        return word.split("-")

    # The likeliest spelling is taken, because the patterns also match words such as `promise`.
    spellings = [word]
    spellings += [british.sub(american, word) for british, american in _BRITISH_ENDINGS]
    likeliest = max(spellings, key=lambda spelling: log_probability_of.get(spelling, -np.inf))
    return [likeliest]
