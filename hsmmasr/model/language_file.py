"""Lexicons and n-gram models as parts of a model file or of an index file."""

from __future__ import annotations

from typing import Any

from ..formats.archive import Arrays, add_prefix, extract_prefixed, require, require_indices
from ..formats.language.arpa import NgramModel, Ngrams
from ..lexicon.lexicon import Lexicon
from ..lexicon.phones import FIRST_SPEECH, MAX_PHONES
from ..lexicon.pronunciations import PackedWords, pack_words
from ..text.orthography import language_code
from .packing import pack_record, unpack_record

# A word's count must fit a 64-bit integer.
_MAX_WORD_COUNT = 1e18


def pack_lexicon(lexicon: Lexicon) -> tuple[dict[str, Any], Arrays]:
    """Return the header and the arrays that store a lexicon, apart from its language code."""
    header = {
        "phones": lexicon.phones,
        "units": lexicon.units,
        "counts": lexicon.counts,
        "pauses": lexicon.pauses,
    }
    return header, add_prefix("words/", pack_words(lexicon.words))


def unpack_lexicon(header: dict[str, Any], arrays: Arrays, language: str | None) -> Lexicon:
    """Return the lexicon that `pack_lexicon` stored, with this language code."""
    phones = tuple(str(phone) for phone in header["phones"])
    counts = dict(header["counts"])
    pauses = dict(header["pauses"])
    require(FIRST_SPEECH < len(phones) <= MAX_PHONES, "phones")
    require(all(0 <= count < _MAX_WORD_COUNT for count in counts.values()), "lexicon")
    require(all(0 < probability < 1 for probability in pauses.values()), "lexicon")

    return Lexicon(
        phones=phones,
        words=PackedWords(extract_prefixed("words/", arrays), len(phones)),
        units=str(header["units"]),
        counts=counts,
        pauses=pauses,
        language=language_code(str(language) if language else None),
    )


def pack_ngram_model(model: NgramModel) -> tuple[dict[str, Any], Arrays]:
    """Return the header and the arrays that store an n-gram model."""
    arrays: Arrays = {}
    for order, ngrams in enumerate(model.orders, 1):
        arrays |= pack_record(f"ngrams{order}", ngrams)
    return {"vocabulary": model.vocabulary, "order": len(model.orders)}, arrays


def unpack_ngram_model(header: dict[str, Any], arrays: Arrays) -> NgramModel:
    """Return the n-gram model that `pack_ngram_model` stored."""
    vocabulary = tuple(str(word) for word in header["vocabulary"])
    orders = tuple(
        unpack_record(Ngrams, f"ngrams{order}", arrays) for order in range(1, header["order"] + 1)
    )

    require(orders, "language model")
    for order, ngrams in enumerate(orders, 1):
        count = len(ngrams.probability)
        require(ngrams.words.shape == (count, order), "language model")
        require(ngrams.probability.shape == ngrams.backoff.shape == (count,), "language model")
        require_indices(ngrams.words, 0, len(vocabulary), "language model")
    return NgramModel(vocabulary, orders)
