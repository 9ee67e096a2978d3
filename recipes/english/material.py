"""What the English models are trained from: trimmed recordings, a dictionary that covers them, a language model."""

from __future__ import annotations

import random
import re
from collections.abc import Collection, Sequence
from pathlib import Path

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
    read_arpa,
)
from hsmmasr.formats.language.lexicon import read_lexicon
from hsmmasr.lexicon.g2p import predict_pronunciations
from hsmmasr.lexicon.lexicon import Lexicon
from hsmmasr.lm.trie import END_LABEL, START_LABEL, ngram_trie, prune_trie
from recipes.english.sources import RATE, Sources, plain_words, read_labels, samples_of, spoken_span

_LOWEST_LOG_PROBABILITY, _MOST_WORDS_A_SECOND = -0.7, 5


def model_labelled(sources: Sources, folder: Path) -> list[Utterance]:
    """Without those of which the teacher was unsure, and those with numerals, which may be read in several ways."""
    labels, corpus = read_labels(folder), []
    for each in (each for each in sources.untranscribed if each.id in labels):
        row = labels[each.id]
        # Short of its padding, the teacher often starts a finished sentence again, and then never ends.
        again = re.match(r"((?:\S+ ){3,}?\S+[.!?]) (.{8,})", row["text"])
        repeats = bool(again and (3 * f"{again[1]} ").startswith(again[2][: 2 * len(again[1])]))
        words = plain_words(again[1] if again and repeats else row["text"])
        triples = list(zip(words, words[1:], words[2:], strict=False))
        sure = repeats or row["log_probability"] > _LOWEST_LOG_PROBABILITY
        likely = 1 < len(words) < _MOST_WORDS_A_SECOND * (row["end"] - row["start"]) and len(
            {*triples}
        ) == len(triples)
        if sure and likely and not any(map(str.isdigit, row["text"])):
            corpus.append(Utterance(each.id, each.path, words))
    return corpus


def trimmed(corpus: Sequence[Utterance], folder: Path) -> list[Utterance]:
    """As WAV files without long silence at their ends, shuffled so that every shard has every source."""
    copies = [Utterance(each.id, folder / f"{each.id}.wav", each.words) for each in corpus]
    for original, copy in zip(corpus, copies, strict=True):
        if not copy.path.exists():
            samples = samples_of(original)
            start, end = (int(RATE * each) for each in spoken_span(samples))
            with open_atomically(copy.path) as file:
                soundfile.write(file, np.clip(samples[start:end], -1, 1), RATE, format="WAV")
    return random.Random(0).sample(copies, len(copies))


def covering_dictionary(dictionary: Path, corpus: Sequence[Utterance], path: Path) -> set[str]:
    """Write the dictionary with guesses for the words that it lacks, mostly names, and return those words."""
    lexicon = Lexicon.from_entries(read_lexicon(dictionary), ())
    if not path.exists():
        guesses = predict_pronunciations(
            lexicon, (word for each in corpus for word in each.words or ())
        )
        lines = (
            f"{word} {' '.join(lexicon.phones[k] for k in next(iter(own)))}\n"
            for word, own in guesses.items()
        )
        write_text(path, dictionary.read_text(encoding="utf-8") + "".join(lines))
    return set(read_lexicon(path)) - set(lexicon.words)


def pruned_language(path: Path, known: Collection[str], count: int) -> NgramModel:
    """Its logs are multiples of 1/64, which compress well."""
    whole = read_arpa(path)
    words = [
        word
        for word in whole.vocabulary
        if word in known and word not in (SENTENCE_START, SENTENCE_END)
    ]
    trie = prune_trie(
        ngram_trie(whole, {word: label for label, word in enumerate(words, END_LABEL + 1)}), count
    )
    labels, orders = np.where(trie.labels == START_LABEL, len(words) + 1, trie.labels), []
    rows, before = np.zeros((1, 0), np.int32), 0
    for level in trie.levels:
        rows, before = (
            np.column_stack([rows[trie.parents[level] - before], labels[level]]),
            level.start,
        )
        logs = (
            np.maximum(np.rint(-64 * each[level] / np.log(10)) / 64, ARPA_LOG_ZERO)
            for each in (trie.costs, trie.backoffs)
        )
        orders.append(Ngrams(rows.astype(np.int32), *(each.astype(np.float32) for each in logs)))
    return NgramModel((SENTENCE_END, *words, SENTENCE_START), tuple(orders))
