"""What the English models are trained from: recordings, a dictionary and a language model."""

from __future__ import annotations

import random
import re
import shutil
from collections.abc import Collection, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from hsmmasr import Utterance
from hsmmasr.formats.atomic import open_atomically, write_text
from hsmmasr.formats.language.arpa import (
    ARPA_LOG_ZERO,
    SENTENCE_END,
    SENTENCE_START,
    NgramModel,
    Ngrams,
)
from hsmmasr.formats.language.lexicon import read_lexicon
from hsmmasr.lexicon.g2p import predict_pronunciations
from hsmmasr.lexicon.lexicon import Lexicon
from hsmmasr.lm.trie import END_LABEL, START_LABEL, ngram_trie, prune_trie
from recipes.english.sources import TRAINING_NOISES, Sources, read_labels
from recipes.english.utterances import RATE, plain_words, read_samples, spoken_span

# Whisper's text is trusted if the mean log probability of its tokens is above this.
_MIN_LOG_PROBABILITY = -0.7
# A text with this many words for each second of its clip is taken to be invented.
_MAX_WORDS_PER_SECOND = 5
# A sentence of at least four words, and at least eight more characters after it.
_SENTENCE_AND_REST = re.compile(r"((?:\S+ ){3,}?\S+[.!?]) (.{8,})")

# The language model's base-10 logs are multiples of one over this, so that they compress well.
_LOG_STEPS = 64


def copy_training_noises(sources: Sources, folder: Path) -> None:
    """Copy the noises that augmentation may use into a folder that holds no others."""
    folder.mkdir(parents=True, exist_ok=True)
    for path in sources.noise_paths(TRAINING_NOISES):
        shutil.copyfile(path, folder / path.name)


def model_labelled_corpus(sources: Sources, folder: Path) -> list[Utterance]:
    """Return the untranscribed speech for which the work folder has a usable text by Whisper."""
    labels = read_labels(folder)

    corpus = []
    for utterance in sources.untranscribed:
        if utterance.id not in labels:
            continue
        words = _trusted_words(labels[utterance.id])
        if words is not None:
            corpus.append(Utterance(utterance.id, utterance.path, words))
    return corpus


def _trusted_words(label: Mapping[str, Any]) -> tuple[str, ...] | None:
    """Return the words of one of Whisper's labels, or None if they are not fit to train on."""
    text = label["text"]
    if any(character.isdigit() for character in text):  # A numeral can be read in several ways.
        return None

    repeated_sentence = _repeated_sentence(text)
    if repeated_sentence is not None:
        words = plain_words(repeated_sentence)
    elif label["log_probability"] > _MIN_LOG_PROBABILITY:
        words = plain_words(text)
    else:
        return None

    seconds = label["end"] - label["start"]
    if not 1 < len(words) < _MAX_WORDS_PER_SECOND * seconds:
        return None

    # A trigram that comes twice suggests that Whisper was caught in a loop.
    trigrams = list(zip(words, words[1:], words[2:], strict=False))
    if len(set(trigrams)) < len(trigrams):
        return None
    return words


def _repeated_sentence(text: str) -> str | None:
    """Return a text's first sentence if what follows only repeats it, and otherwise None.

    Without its full padding, Whisper often starts a finished sentence again, and then never ends.
    Such a text has a very low score, but its first sentence can be used.
    """
    match = _SENTENCE_AND_REST.match(text)
    if match is None:
        return None

    sentence, rest = match.groups()
    repetitions = f"{sentence} " * 3
    return sentence if repetitions.startswith(rest[: 2 * len(sentence)]) else None


def trimmed_copies(corpus: Sequence[Utterance], folder: Path) -> list[Utterance]:
    """Copy a corpus to WAV files without long silences at their ends. Existing copies are kept.

    The copies name no speaker. They are returned shuffled, so that every shard of the training
    data has speech from every source.
    """
    copies = []
    for utterance in corpus:
        path = folder / f"{utterance.id}.wav"
        if not path.exists():
            samples = read_samples(utterance)
            start, end = spoken_span(samples)
            speech = samples[int(RATE * start) : int(RATE * end)]
            with open_atomically(path) as file:
                soundfile.write(file, np.clip(speech, -1, 1), RATE, format="WAV")
        copies.append(Utterance(utterance.id, path, utterance.words))

    return random.Random(0).sample(copies, len(copies))


def extend_dictionary(dictionary: Path, corpus: Sequence[Utterance], output: Path) -> set[str]:
    """Write a dictionary again, with guesses for the words of a corpus that it lacks.

    Returns:
        The guessed words, which are mostly names. If `output` exists, they are read from it.
    """
    lexicon = Lexicon.from_entries(read_lexicon(dictionary), silence=())

    if not output.exists():
        corpus_words = chain.from_iterable(utterance.words or () for utterance in corpus)
        lines = []
        for word, pronunciations in predict_pronunciations(lexicon, corpus_words).items():
            first_pronunciation = next(iter(pronunciations))
            phones = " ".join(lexicon.phones[phone] for phone in first_pronunciation)
            lines.append(f"{word} {phones}\n")
        write_text(output, dictionary.read_text(encoding="utf-8") + "".join(lines))

    return set(read_lexicon(output)) - set(lexicon.words)


def pruned_language_model(
    full_model: NgramModel, lexicon_words: Collection[str], count: int
) -> NgramModel:
    """Keep only the lexicon's words in a model, and prune it to about `count` n-grams."""
    words = [
        word
        for word in full_model.vocabulary
        if word in lexicon_words and word not in (SENTENCE_START, SENTENCE_END)
    ]
    label_of = {word: label for label, word in enumerate(words, END_LABEL + 1)}
    trie = prune_trie(ngram_trie(full_model, label_of), count)

    # The trie's labels are indices into this vocabulary, except for the start of a sentence.
    vocabulary = (SENTENCE_END, *words, SENTENCE_START)
    last_words = np.where(trie.labels == START_LABEL, len(vocabulary) - 1, trie.labels)

    # Spell out each order's n-grams: a node has its parent's words and one more. The root has none.
    orders = []
    histories = np.zeros((1, 0), np.int32)
    first_history_node = 0
    for level in trie.levels:
        parent_rows = trie.parents[level] - first_history_node
        ngram_words = np.column_stack([histories[parent_rows], last_words[level]])
        orders.append(
            Ngrams(
                words=ngram_words.astype(np.int32),
                probability=_rounded_log10(trie.costs[level]),
                backoff=_rounded_log10(trie.backoffs[level]),
            )
        )
        histories = ngram_words
        first_history_node = level.start

    return NgramModel(vocabulary, tuple(orders))


def _rounded_log10(costs: np.ndarray) -> np.ndarray:
    """Turn costs, which are negative natural logs, into an ARPA file's logs on a coarse grid."""
    logs = np.rint(-_LOG_STEPS * costs / np.log(10)) / _LOG_STEPS
    return np.maximum(logs, ARPA_LOG_ZERO).astype(np.float32)
