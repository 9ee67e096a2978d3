"""Time labels to start a small corpus's training from, made by another model's nearest phones.

From a flat start, a few minutes of speech do not show where one phone ends and the next begins. A
model of any other language knows that well enough, provided that the phones are written in IPA.
"""

from __future__ import annotations

from collections.abc import Sequence

from ..errors import HsmmasrError
from ..inference.forced_pass import ForcedPass
from ..inference.nearest_phones import (
    NearestPhones,
    learn_from_speech,
    read_sample,
    with_whole_phones,
)
from ..inference.reading import UtteranceFeatures
from ..lexicon.articulation import sounds_of
from ..lexicon.lexicon import Lexicon
from ..lexicon.phones import FIRST_SPEECH
from ..model.model import Model
from ..runtime.parallel import ordered_map
from ..runtime.progress import silenced
from ..types.segment import Segment
from ..types.utterance import Utterance

# Unicode's block of the letters that only IPA has.
_IPA_LETTERS = range(0x250, 0x2B0)
# Phones count as IPA if at least this share of them have a reading in it.
_MIN_READABLE_SHARE = 0.9


def has_ipa_phones(lexicon: Lexicon) -> bool:
    """Return whether a lexicon's phones are IPA. Plain letters alone could be any alphabet."""
    phones = lexicon.phones[FIRST_SPEECH:]
    readable = [phone for phone in phones if sounds_of(phone)]
    has_ipa_letters = any(ord(character) in _IPA_LETTERS for character in "".join(phones))
    is_readable = len(readable) >= _MIN_READABLE_SHARE * len(phones)
    return lexicon.units != "letters" and has_ipa_letters and is_readable


def nearest_phone_labels(
    model: Model, lexicon: Lexicon, corpus: Sequence[Utterance], threads: int
) -> dict[str, list[Segment]]:
    """Return the phones and pauses of a sample of the corpus's utterances, by their ids.

    An utterance that cannot be aligned has none.
    """
    entries = {}
    for word in {word for utterance in corpus for word in utterance.words or ()}:
        variants = lexicon.pronounce(word) or {}
        pronunciations = [_names(phones, lexicon) for phones in variants if phones]
        if pronunciations:
            entries[word] = dict.fromkeys(pronunciations, 1.0)

    # Training itself reports what is wrong with the corpus.
    with silenced():
        borrowed = NearestPhones(model, entries, corrections={}).model_for(corpus)
        forced_pass = ForcedPass(borrowed, strict=False, fine=True, borrowed=True)
        sample = read_sample(forced_pass, corpus, threads)
        forced_pass = learn_from_speech(forced_pass, sample, threads)

    def labels_of(recording: UtteranceFeatures) -> list[Segment]:
        try:
            alignment = with_whole_phones(forced_pass.align(recording))
        except HsmmasrError:
            return []
        phones = [phone for phone in alignment.phones if phone.text in lexicon.phones]
        return phones + [Segment("", pause.start, pause.end) for pause in alignment.pauses]

    ids = [recording.utterance.id for recording in sample]
    return dict(zip(ids, ordered_map(labels_of, sample, threads), strict=True))


def _names(phones: Sequence[int], lexicon: Lexicon) -> tuple[str, ...]:
    return tuple(lexicon.phones[phone] for phone in phones)
