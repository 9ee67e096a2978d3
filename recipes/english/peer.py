"""PocketSphinx, from PyPI, with its own model and default settings."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from pocketsphinx import Decoder, get_model_path

from hsmmasr import Segment, Utterance
from recipes.english.sources import samples_of


def _run(decoder: Decoder, utterance: Utterance) -> None:
    decoder.start_utt()
    decoder.process_raw(
        (np.clip(samples_of(utterance), -1, 1) * 32767).astype("<i2").tobytes(), full_utt=True
    )
    decoder.end_utt()


def recognize(corpus: Sequence[Utterance], grammar: Path | None = None) -> dict[str, str]:
    decoder, texts = Decoder(loglevel="FATAL", **({"jsgf": str(grammar)} if grammar else {})), {}
    for each in corpus:
        decoder.reinit_feat()  # or its estimate of the noise would be that of the recording before
        _run(decoder, each)
        texts[each.id] = best.hypstr if (best := decoder.hyp()) else ""
    return texts


def recognize_phones(corpus: Sequence[Utterance], lm_weight: float) -> dict[str, str]:
    """Return what its phone search finds with triphones and its own n-gram, without pauses and noises."""
    phone_lm = str(Path(get_model_path()) / "en-us" / "en-us-phone.lm.bin")
    decoder = Decoder(
        loglevel="FATAL",
        lm=None,
        allphone=phone_lm,
        allphone_ci=False,
        lw=lm_weight,
        beam=1e-20,
        pbeam=1e-20,
    )
    texts = {}
    for utterance in corpus:
        decoder.reinit_feat()
        _run(decoder, utterance)
        symbols = [segment.word for segment in decoder.seg() or ()]
        texts[utterance.id] = " ".join(
            symbol for symbol in symbols if symbol.isalpha() and symbol != "SIL"
        )
    return texts


def align(utterance: Utterance) -> dict[str, list[Segment]]:
    """Its words and phones. There are none where it fails."""
    decoder, tiers = Decoder(loglevel="FATAL", lm=None, bestpath=False), {"words": [], "phones": []}
    try:
        decoder.set_align_text(" ".join(utterance.words or ()))
        _run(decoder, utterance)
        decoder.set_alignment()
        _run(decoder, utterance)
    except RuntimeError:
        return tiers
    for word in decoder.get_alignment():
        for kind, each in (("words", word), *(("phones", phone) for phone in word)):
            name = re.sub(r"\(\d+\)$", "", each.name)
            tiers[kind].append(Segment(name, each.start / 100, (each.start + each.duration) / 100))
    return tiers
