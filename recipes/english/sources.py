"""The speech of the English models: what trains them, what tunes them and what tests them.

The recipes take one folder, SOURCES, which holds a folder or a link for each source:

    librispeech-5h   Mini LibriSpeech's train-clean-5, from https://www.openslr.org/31
    librispeech-4    readers 4088, 4406, 5652 and 8226 of train-clean-100,
                     from https://www.openslr.org/12
    librispeech-251  the first utterance of each reader of train-clean-100, without its text
    common-voice-1   cv-valid-dev.csv and cv-valid-dev/ of Common Voice 1,
                     from https://commonvoice.mozilla.org
    common-voice-13  validated.tsv and clips/ of Common Voice's Delta Segment 13.0,
                     from the same place
    speechocean762   from https://www.openslr.org/101
    an4              the repository cmusphinx/an4
    noise            data/resources/sounds of the repository rafaelmardojai/blanket
    ami-words        the folder words of the AMI corpus's manual annotations 1.6.2,
                     from https://groups.inf.ed.ac.uk/ami/download
    meetings         the first 30 s of AMI's meetings EN2001a, b, d and e, EN2002a and b, and
                     ES2003a and b, each as ID.flac with ID.stm and ID.rttm; for dev only
    calls            the calls MUL1423, SNG0072 and SNG0480 of SpokenWOZ, each as ID.flac with
                     ID.rttm, from https://spokenwoz.github.io; for dev only
    timit            recordings of TIMIT with a text file beside each, for measuring only
    prompts          the folder digits of Debian's asterisk-core-sounds-en-wav, for measuring only

A source is read only when a recipe needs it.
"""

from __future__ import annotations

import csv
import json
from collections import Counter
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import hsmmasr
from hsmmasr import Utterance
from hsmmasr.formats.corpora.kaldi import read_table
from hsmmasr.formats.transcripts.stm import parse_stm
from recipes.corpora import LIBRISPEECH_DEV, LIBRISPEECH_TEST, an4, librispeech
from recipes.english.meeting_words import Spurt, read_meetings
from recipes.english.utterances import plain_words, transcript_of
from recipes.experiment import Task

# The file in the work folder to which `recipes.english.labels` writes Whisper's transcripts.
LABELS_FILE = "model-labelled.jsonl"

# The other sounds of the source have a licence that would bind the model, or are kept for testing.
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
TEST_NOISES = ("pink-noise", "train", "wind")

# Common Voice's speakers with at most this many clips are held out. That gives many voices for
# little speech.
_MAX_CLIPS_OF_HELD_OUT_SPEAKER = 6
# One in this many of them is for dev, and the others are for test.
_DEV_SPEAKER_STRIDE = 3
# A speaker's name is this many characters of Common Voice's long client id.
_SPEAKER_NAME_LENGTH = 16


class Sources:
    """The corpora in a folder, and their division into training, dev and test speech.

    Attributes:
        root: The folder SOURCES.
        every: Each corpus of speech keeps one in this many of its utterances. It is divided first,
            so a speaker is in the same split whatever this is.
    """

    def __init__(self, root: Path, every: int = 1) -> None:
        self.root = root.absolute()
        self.every = every

    @cached_property
    def transcribed(self) -> dict[str, list[Utterance]]:
        """The training speech that people have transcribed, by source."""
        corpora = {
            "librispeech": self.librispeech_train + self._thinned(self._read_extra_readers()),
            "common-voice-1": self._thinned(self._read_common_voice_1()),
            "common-voice-13": self.common_voice_train,
            "speechocean762": self.learners("train"),
            "an4": self.an4_task.train,
        }
        return {source: _in_plain_words(corpus) for source, corpus in corpora.items()}

    @cached_property
    def untranscribed(self) -> list[Utterance]:
        """The training speech without transcripts: first LibriSpeech's, then Common Voice's.

        Common Voice's clips name no speaker here, so some may be by the speakers of its dev and
        test splits.
        """
        transcribed_ids = {utterance.id for utterance in self.transcribed["librispeech"]}
        readings = [
            reading.path for reading in self.single_readings if reading.id not in transcribed_ids
        ]

        validated_ids = {utterance.id for utterance in self._common_voice}
        clips = [
            path
            for path in sorted((self.root / "common-voice-13" / "clips").glob("*.mp3"))
            if path.stem not in validated_ids
        ]
        return [Utterance(path.stem, path) for path in readings + clips[:: self.every]]

    @property
    def single_readings(self) -> list[Utterance]:
        """One utterance without its text by each of LibriSpeech's readers who is not held out."""
        paths = sorted((self.root / "librispeech-251").rglob("*.flac"))
        readings = [Utterance(path.stem, path, speaker=_reader_of(path.stem)) for path in paths]
        held_out_readers = LIBRISPEECH_DEV + LIBRISPEECH_TEST
        readings = [reading for reading in readings if reading.speaker not in held_out_readers]
        return self._thinned(readings)

    @property
    def librispeech_train(self) -> list[Utterance]:
        """The training split of the five hours of LibriSpeech."""
        return self._thinned(self._librispeech.train)

    @property
    def varied_sentences(self) -> list[Utterance]:
        """The training speech whose texts are ordinary English and do not repeat.

        Only such texts suit an n-gram of phones.
        """
        return _in_plain_words(self.librispeech_train + self.common_voice_train)

    def held_out(self, split: str) -> dict[str, list[Utterance]]:
        """Return the speech of the split `dev` or `test`, by source.

        No utterance names its speaker, since a stranger's recording would not.
        """
        corpora = {
            "audiobooks": self._thinned(self._librispeech.split(split)),
            "common-voice": self.common_voice_split(split),
        }
        if split == "test":
            # The two `sa` sentences are left out, because every speaker reads them.
            timit = hsmmasr.read_corpus(self.root / "timit")
            timit = [utterance for utterance in timit if "_sa" not in utterance.id]
            corpora["timit"] = self._thinned(timit)

        return {
            source: [replace(utterance, speaker=None) for utterance in _in_plain_words(corpus)]
            for source, corpus in corpora.items()
        }

    def common_voice_split(self, split: str) -> list[Utterance]:
        """Return the clips of Common Voice 13 by the speakers of the split `dev` or `test`."""
        dev_speakers = set(self._held_out_speakers[::_DEV_SPEAKER_STRIDE])
        test_speakers = set(self._held_out_speakers) - dev_speakers
        speakers = dev_speakers if split == "dev" else test_speakers
        return self._thinned([clip for clip in self._common_voice if clip.speaker in speakers])

    def learners(self, split: str) -> list[Utterance]:
        """Return the split `train` or `test` of speechocean762, spoken by learners of English."""
        folder = self.root / "speechocean762"
        texts = _read_values(folder / split / "text")
        paths = _read_values(folder / split / "wav.scp")
        speakers = _read_values(folder / split / "utt2spk")
        corpus = [
            Utterance(name, folder / paths[name], words=tuple(text.split()), speaker=speakers[name])
            for name, text in texts.items()
        ]
        return self._thinned(corpus)

    @cached_property
    def an4_task(self) -> Task:
        """AN4, with some of its training speakers set apart for dev."""
        task = an4(self.root / "an4", with_dev=True)
        splits = {name: self._thinned(task.split(name)) for name in ("train", "dev", "test")}
        return replace(task, **splits)

    def meeting_words(self, min_pause: float) -> list[list[Spurt]]:
        """Return the spurts of each AMI meeting that is not held out. They have no audio here."""
        return read_meetings(self.root / "ami-words", min_pause)

    @property
    def meetings(self) -> list[Utterance]:
        """The excerpts of held-out meetings, whole, with the words in the order of their turns."""
        paths = sorted((self.root / "meetings").glob("*.flac"))
        return self._thinned([_read_meeting(path) for path in paths])

    def noise_paths(self, names: tuple[str, ...]) -> list[Path]:
        """Return the files of TRAINING_NOISES or of TEST_NOISES."""
        return [self.root / "noise" / f"{name}.ogg" for name in names]

    def _thinned(self, corpus: list[Utterance]) -> list[Utterance]:
        return corpus[:: self.every]

    @cached_property
    def _librispeech(self) -> Task:
        return librispeech(self.root / "librispeech-5h", None, None)

    def _read_extra_readers(self) -> list[Utterance]:
        """Read the four readers of LibriSpeech who are added to its five hours."""
        corpus = []
        for listing in sorted((self.root / "librispeech-4").rglob("*.trans.txt")):
            for name, text in _read_values(listing).items():
                path = listing.with_name(f"{name}.flac")
                words = tuple(text.split())
                corpus.append(Utterance(name, path, words=words, speaker=_reader_of(name)))
        return corpus

    def _read_common_voice_1(self) -> list[Utterance]:
        folder = self.root / "common-voice-1"
        with open(folder / "cv-valid-dev.csv", encoding="utf-8") as file:
            texts = {folder / row["filename"]: row["text"] for row in csv.DictReader(file)}
        return [Utterance(path.stem, path, tuple(text.split())) for path, text in texts.items()]

    @cached_property
    def _common_voice(self) -> list[Utterance]:
        """The validated clips of Common Voice 13 whose files are present."""
        folder = self.root / "common-voice-13"
        with open(folder / "validated.tsv", encoding="utf-8") as file:
            rows = list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))

        corpus = []
        for row in rows:
            path = folder / "clips" / row["path"]
            if path.exists():
                words = plain_words(row["sentence"])
                speaker = row["client_id"][:_SPEAKER_NAME_LENGTH]
                corpus.append(Utterance(path.stem, path, words=words, speaker=speaker))
        return corpus

    @property
    def common_voice_train(self) -> list[Utterance]:
        """The clips of Common Voice 13 by its training speakers."""
        held_out_speakers = set(self._held_out_speakers)
        clips = [clip for clip in self._common_voice if clip.speaker not in held_out_speakers]
        return self._thinned(clips)

    @cached_property
    def _held_out_speakers(self) -> list[str]:
        """The speakers of Common Voice 13 who have few clips, sorted."""
        clip_counts = Counter(str(clip.speaker) for clip in self._common_voice)
        return sorted(
            speaker
            for speaker, count in clip_counts.items()
            if count <= _MAX_CLIPS_OF_HELD_OUT_SPEAKER
        )


def read_labels(folder: Path) -> dict[str, dict[str, Any]]:
    """Return the records that `recipes.english.labels` has written to a work folder, by id."""
    path = folder / LABELS_FILE
    return read_records(path) if path.exists() else {}


def read_records(path: Path) -> dict[str, dict[str, Any]]:
    """Return the records of a file with a JSON object on each line, by their field `id`."""
    lines = path.read_text(encoding="utf-8").splitlines()
    return {record["id"]: record for record in map(json.loads, lines)}


def _read_meeting(path: Path) -> Utterance:
    """Return a recording as one utterance, with the words of the STM file beside it."""
    stm_path = path.with_suffix(".stm")
    turns = parse_stm(stm_path, stm_path.read_text(encoding="utf-8"))
    turns = sorted(turns, key=lambda turn: turn.start)

    text = " ".join(turn.text for turn in turns)
    text = text.replace("'kay", "okay")  # The transcribers spell this reduced form as it sounds.
    return Utterance(path.stem, path, words=tuple(text.split()))


def _read_values(path: Path) -> dict[str, str]:
    """Read a Kaldi table, without its line numbers."""
    return {key: value for key, (_, value) in read_table(path).items()}


def _reader_of(librispeech_id: str) -> str:
    """Return the first part of an id such as `4088-158077-0000`."""
    return librispeech_id.split("-")[0]


def _in_plain_words(corpus: list[Utterance]) -> list[Utterance]:
    return [replace(utterance, words=plain_words(transcript_of(utterance))) for utterance in corpus]
