"""Whisper small through faster-whisper, in 8 bits and otherwise with its default settings.

Its packages are imported only when it runs, so that the other systems can be measured without them.
"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from hsmmasr import Utterance
from recipes.english.utterances import read_samples

_MODEL = "openai/whisper-small"


def convert(folder: Path) -> None:
    """Write faster-whisper's form of the model into a folder, unless it is there."""
    from ctranslate2.converters import TransformersConverter

    if not folder.exists():
        converter = TransformersConverter(_MODEL, copy_files=["tokenizer.json"])
        converter.convert(str(folder), quantization="int8")


def recognize(corpus: Sequence[Utterance], folder: Path) -> dict[str, str]:
    """Return each utterance's text by its id, on one thread. Whisper is told that it is English."""
    from faster_whisper import WhisperModel

    model = WhisperModel(str(folder), device="cpu", compute_type="int8", cpu_threads=1)

    texts = {}
    for utterance in corpus:
        segments, _ = model.transcribe(read_samples(utterance), language="en")
        texts[utterance.id] = " ".join(segment.text for segment in segments)
    return texts
