"""The speech of the English models: what trains them, what tunes them and what tests them.

A folder holds a folder, or a link to one, for each source:

    librispeech-5h   Mini LibriSpeech's train-clean-5, from https://www.openslr.org/31
    librispeech-4    readers 4088, 4406, 5652 and 8226 of train-clean-100, from https://www.openslr.org/12
    librispeech-251  the first utterance of each reader of train-clean-100, without its text
    common-voice-1   cv-valid-dev.csv and cv-valid-dev/ of Common Voice 1, from https://commonvoice.mozilla.org
    common-voice-13  validated.tsv and clips/ of Common Voice's Delta Segment 13.0, from the same place
    speechocean762   from https://www.openslr.org/101
    an4              the repository cmusphinx/an4
    noise            data/resources/sounds of the repository rafaelmardojai/blanket
    timit            recordings of TIMIT with a text file beside each, for measuring only
    prompts          the folder digits of Debian's asterisk-core-sounds-en-wav, for measuring only
"""

from __future__ import annotations

import csv
import dataclasses
import json
import re
from collections import Counter
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

import hsmmasr
from hsmmasr import Utterance
from hsmmasr.formats.audio.files import read_audio
from hsmmasr.formats.corpora.kaldi import read_table
from recipes import corpora

RATE = 16000
LABELS = "model-labelled.jsonl"
# The others have a licence that would bind the model, or are kept for testing.
TRAINING_NOISES = (
    "birds",
    "boat",
    "city",
    "coffee-shop",
    "fireplace",
    "rain",
    "storm",
    "summer-night",
    "waves",
)
TEST_NOISES = "pink-noise", "train", "wind"
_MOST_CLIPS_HELD_OUT = 6
_MARGIN_SECONDS = 0.35


def plain_words(text: str) -> tuple[str, ...]:
    return tuple(
        re.findall(
            r"[^\W_]+(?:'[^\W_]+)*", text.lower().replace("\N{RIGHT SINGLE QUOTATION MARK}", "'")
        )
    )


def spoken_span(samples: np.ndarray) -> tuple[float, float]:
    """In seconds. Common Voice's clips are a third silence, which costs as much as speech and teaches little."""
    step = RATE // 20
    blocks = samples[: len(samples) // step * step].reshape(-1, step)
    levels = np.convolve(10 * np.log10(blocks.var(axis=1) + 1e-9), np.full(3, 1 / 3), "valid")
    floor = np.quantile(levels, 0.1)
    loud = np.flatnonzero(
        levels >= max(levels.max() - 32, floor + min(6, (levels.max() - floor) / 4))
    )
    start, end = (
        loud[0] * step / RATE - _MARGIN_SECONDS,
        (loud[-1] + 3) * step / RATE + _MARGIN_SECONDS,
    )
    return round(max(start, 0), 2), int(100 * min(end, len(samples) / RATE)) / 100


def samples_of(utterance: Utterance) -> np.ndarray:
    return read_audio(utterance.path, utterance.start, utterance.end, RATE).resampled(RATE).samples


def read_labels(folder: Path) -> dict[str, dict[str, Any]]:
    path = folder / LABELS
    lines = path.read_text(encoding="utf-8").splitlines() if path.exists() else []
    return {row["id"]: row for row in map(json.loads, lines)}


def _in_plain_words(corpus: list[Utterance]) -> list[Utterance]:
    return [
        dataclasses.replace(each, words=plain_words(" ".join(each.words or ()))) for each in corpus
    ]


class Sources:
    def __init__(self, root: Path) -> None:
        self.root = root.absolute()

    def noises(self, names: tuple[str, ...]) -> list[Path]:
        return [self.root / "noise" / f"{name}.ogg" for name in names]

    @cached_property
    def transcribed(self) -> dict[str, list[Utterance]]:
        """Training speech that people have transcribed, by source."""
        with open(self.root / "common-voice-1" / "cv-valid-dev.csv", encoding="utf-8") as file:
            paths = {
                self.root / "common-voice-1" / row["filename"]: row["text"]
                for row in csv.DictReader(file)
            }
        readers = [
            Utterance(name, listing.with_name(f"{name}.flac"), text, name.split("-")[0])
            for listing in sorted((self.root / "librispeech-4").rglob("*.trans.txt"))
            for name, (_, text) in read_table(listing).items()
        ]
        sources = {
            "librispeech": self._librispeech.train + readers,
            "common-voice-1": [Utterance(path.stem, path, text) for path, text in paths.items()],
            "common-voice-13": self._common_voice_train,
            "speechocean762": self.learners("train"),
            "an4": corpora.an4(self.root / "an4", with_dev=True).train,
        }
        return {name: _in_plain_words(corpus) for name, corpus in sources.items()}

    @property
    def varied_sentences(self) -> list[Utterance]:
        """The training speech whose texts are ordinary English and do not repeat, for an n-gram of phones."""
        return _in_plain_words(self._librispeech.train + self._common_voice_train)

    @property
    def _common_voice_train(self) -> list[Utterance]:
        return [each for each in self._validated if each.speaker not in self._rare_speakers]

    @cached_property
    def untranscribed(self) -> list[Utterance]:
        """Common Voice's clips name no speaker here, so some may be by the speakers of its dev and test splits."""
        apart, known = (
            corpora.LIBRISPEECH_DEV + corpora.LIBRISPEECH_TEST,
            {each.id for each in self._validated},
        )
        taken = {each.id for each in self.transcribed["librispeech"]}
        readers = sorted((self.root / "librispeech-251").rglob("*.flac"))
        paths = [
            path
            for path in readers
            if path.stem.split("-")[0] not in apart and path.stem not in taken
        ]
        clips = sorted((self.root / "common-voice-13" / "clips").glob("*.mp3"))
        return [
            Utterance(path.stem, path)
            for path in paths + [path for path in clips if path.stem not in known]
        ]

    def held_out(self, split: str) -> dict[str, list[Utterance]]:
        """`dev` or `test`, by source. No recording names its speaker, as a stranger's would not."""
        speakers = (
            self._rare_speakers[::3]
            if split == "dev"
            else set(self._rare_speakers) - {*self._rare_speakers[::3]}
        )
        sources = {
            "audiobooks": getattr(self._librispeech, split),
            "common-voice": [each for each in self._validated if each.speaker in speakers],
        }
        if split == "test":  # every speaker reads the two `sa` sentences
            sources["timit"] = [
                each for each in hsmmasr.read_corpus(self.root / "timit") if "_sa" not in each.id
            ]
        return {
            name: [dataclasses.replace(each, speaker=None) for each in _in_plain_words(corpus)]
            for name, corpus in sources.items()
        }

    def learners(self, split: str) -> list[Utterance]:
        folder = self.root / "speechocean762"
        texts, paths, speakers = (
            read_table(folder / split / name) for name in ("text", "wav.scp", "utt2spk")
        )
        return [
            Utterance(name, folder / paths[name][1], text, speakers[name][1])
            for name, (_, text) in texts.items()
        ]

    @cached_property
    def _librispeech(self) -> corpora.Task:
        return corpora.librispeech(self.root / "librispeech-5h", None, None)

    @cached_property
    def _validated(self) -> list[Utterance]:
        folder = self.root / "common-voice-13"
        with open(folder / "validated.tsv", encoding="utf-8") as file:
            rows = list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))
        paths = (folder / "clips" / row["path"] for row in rows)
        return [
            Utterance(path.stem, path, plain_words(row["sentence"]), row["client_id"][:16])
            for path, row in zip(paths, rows, strict=True)
            if path.exists()
        ]

    @cached_property
    def _rare_speakers(self) -> list[str | None]:
        counts = Counter(each.speaker for each in self._validated)
        return sorted(
            (speaker for speaker, count in counts.items() if count <= _MOST_CLIPS_HELD_OUT), key=str
        )
