"""PocketSphinx from PyPI, with its own model and default settings, to compare ourselves with."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pocketsphinx import Decoder, get_model_path

from hsmmasr import Segment, Utterance
from recipes.english.utterances import read_samples, transcript_of

_FRAMES_PER_SECOND = 100
# The beams of the phone search, as ratios of probabilities. A smaller number is a wider beam.
_PHONE_BEAM = 1e-20
# The dictionary numbers a word's further pronunciations, as in `the(2)`.
_VARIANT_NUMBER = re.compile(r"\(\d+\)$")


def recognize(corpus: Sequence[Utterance], grammar: Path | None = None) -> dict[str, str]:
    """Return each utterance's words by its id, under a JSGF grammar or else the general trigram."""
    options = {"jsgf": str(grammar)} if grammar else {}
    decoder = Decoder(loglevel="FATAL", **options)

    texts = {}
    for utterance in corpus:
        decoder.reinit_feat()  # Otherwise it would keep the last recording's estimate of noise.
        _decode(decoder, utterance)
        hypothesis = decoder.hyp()
        texts[utterance.id] = hypothesis.hypstr if hypothesis else ""
    return texts


def recognize_phones(corpus: Sequence[Utterance], lm_weight: float) -> dict[str, str]:
    """Return each utterance's phones by its id, without pauses and noises.

    The search uses triphones, and PocketSphinx's own n-gram of phones.
    """
    phone_lm = Path(get_model_path()) / "en-us" / "en-us-phone.lm.bin"
    decoder = Decoder(
        loglevel="FATAL",
        lm=None,
        allphone=str(phone_lm),
        allphone_ci=False,
        lw=lm_weight,
        beam=_PHONE_BEAM,
        pbeam=_PHONE_BEAM,
    )

    texts = {}
    for utterance in corpus:
        decoder.reinit_feat()
        _decode(decoder, utterance)
        symbols = [segment.word for segment in decoder.seg() or ()]
        phones = [symbol for symbol in symbols if symbol.isalpha() and symbol != "SIL"]
        texts[utterance.id] = " ".join(phones)
    return texts


def align(utterance: Utterance) -> dict[str, list[Segment]]:
    """Return the tiers `words` and `phones` of an utterance. Both are empty if alignment fails."""
    decoder = Decoder(loglevel="FATAL", lm=None, bestpath=False)
    try:
        # The first pass finds the words, and the second the phones within them.
        decoder.set_align_text(transcript_of(utterance))
        _decode(decoder, utterance)
        decoder.set_alignment()
        _decode(decoder, utterance)
    except RuntimeError:
        return {"words": [], "phones": []}

    words = []
    phones: list[Segment] = []
    for word in decoder.get_alignment():
        words.append(_as_segment(word))
        phones.extend(_as_segment(phone) for phone in word)
    return {"words": words, "phones": phones}


def _decode(decoder: Decoder, utterance: Utterance) -> None:
    """Pass a whole utterance through a decoder, as 16-bit samples."""
    samples = np.clip(read_samples(utterance), -1, 1)
    pcm = (samples * 32767).astype("<i2")

    decoder.start_utt()
    decoder.process_raw(pcm.tobytes(), full_utt=True)
    decoder.end_utt()


def _as_segment(entry: Any) -> Segment:
    """Convert a word or a phone of PocketSphinx's alignment."""
    return Segment(
        text=_VARIANT_NUMBER.sub("", entry.name),
        start=entry.start / _FRAMES_PER_SECOND,
        end=(entry.start + entry.duration) / _FRAMES_PER_SECOND,
    )
