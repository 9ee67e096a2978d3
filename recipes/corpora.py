"""Public corpora as tasks, with the splits that our published figures use."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path

import hsmmasr
from hsmmasr.formats.corpora.kaldi import read_table
from hsmmasr.formats.corpora.recording import read_transcript
from recipes.experiment import Task

# Of AN4's training speakers in sorted order, every fifth is set apart for dev.
_AN4_DEV_SPEAKERS = slice(2, None, 5)

# The label that festvox-ru gives to a pause.
FESTVOX_RU_PAUSE = "pau"
# Its recordings in sorted order: this many to train on, then the dev split, and the rest for test.
_FESTVOX_RU_TRAIN_RECORDINGS = 500
_FESTVOX_RU_DEV_RECORDINGS = 60
# The length of the whole training split.
_FESTVOX_RU_TRAIN_MINUTES = 80

# The speakers of train-clean-5 who are kept out of training.
LIBRISPEECH_DEV = ("669", "7312")
LIBRISPEECH_TEST = ("1970", "2136", "3664", "4640")


def an4(root: Path, *, with_dev: bool = False) -> Task:
    """Return the AN4 task, from a clone of the repository cmusphinx/an4.

    AN4 has no dev split. `with_dev` makes one of every fifth training speaker, and those speakers
    are never trained on.
    """
    etc = root / "etc"
    train = hsmmasr.read_corpus(etc / "an4_train.fileids")
    test = hsmmasr.read_corpus(etc / "an4_test.fileids")

    dev_speakers = speakers_of(train)[_AN4_DEV_SPEAKERS] if with_dev else []
    dev = [utterance for utterance in train if utterance.speaker in dev_speakers]
    train = [utterance for utterance in train if utterance.speaker not in dev_speakers]

    return Task(
        name="an4",
        train=train,
        dev=dev or None,
        test=test,
        lm=etc / "an4.lm",
        lexicon=etc / "an4.dic",
    )


def speakers_of(corpus: list[hsmmasr.Utterance]) -> list[str]:
    """Return the names of a corpus's speakers, sorted."""
    return sorted({utterance.speaker for utterance in corpus if utterance.speaker})


def festvox_ru_voice(root: Path) -> Path:
    """Return the voice's folder in Debian's festvox-ru, installed or unpacked with `dpkg -x`."""
    if (root / "lab").is_dir():
        return root

    voice = next(root.rglob("msu_ru_nsh_clunits"), None)
    if voice is None:
        raise SystemExit(f"{root}: holds no folder msu_ru_nsh_clunits")
    return voice


def festvox_ru(root: Path, lm: Path | None, minutes: int | None = None) -> Task:
    """Return the task of recognizing the phones of festvox-ru's one speaker.

    In order of name, 500 recordings (80 minutes) are for training, 60 for dev and 60 for test. The
    transcripts are the labels' phones, without their times and without pauses. `minutes` keeps
    only about that much of the training split, evenly spread.
    """
    voice = festvox_ru_voice(root)
    corpus = []
    for path in sorted((voice / "wav").glob("*.wav")):
        labels = read_transcript(voice / "lab" / f"{path.stem}.lab")
        phones = tuple(label for label in labels if label != FESTVOX_RU_PAUSE)
        corpus.append(hsmmasr.Utterance(id=path.stem, path=path, words=phones, speaker="nsh"))

    dev_start = _FESTVOX_RU_TRAIN_RECORDINGS
    test_start = dev_start + _FESTVOX_RU_DEV_RECORDINGS
    task = Task(
        name="festvox-ru",
        train=corpus[:dev_start],
        dev=corpus[dev_start:test_start],
        test=corpus[test_start:],
        lm=lm,
    )
    if minutes is None or minutes >= _FESTVOX_RU_TRAIN_MINUTES:
        return task

    count = _FESTVOX_RU_TRAIN_RECORDINGS * minutes // _FESTVOX_RU_TRAIN_MINUTES
    subset = [task.train[k * _FESTVOX_RU_TRAIN_MINUTES // minutes] for k in range(count)]
    return replace(task, name=f"festvox-ru-{minutes}min", train=subset)


def kaldi_folders(root: Path, lm: Path | None, lexicon: Path | None) -> Task:
    """Return the task of any corpus that has the folders train, dev and test."""
    return Task(
        name=root.resolve().name,
        train=hsmmasr.read_corpus(root / "train"),
        dev=hsmmasr.read_corpus(root / "dev"),
        test=hsmmasr.read_corpus(root / "test"),
        lm=lm,
        lexicon=lexicon,
    )


def librispeech(root: Path, lm: Path | None, lexicon: Path | None) -> Task:
    """Return Mini LibriSpeech's train-clean-5 as a task, split by speaker.

    `root` holds the corpus as it is distributed, or folders that are split already.
    """
    if (root / "train").is_dir():
        return kaldi_folders(root, lm, lexicon)

    corpus = _read_librispeech(root)
    dev = [utterance for utterance in corpus if utterance.speaker in LIBRISPEECH_DEV]
    test = [utterance for utterance in corpus if utterance.speaker in LIBRISPEECH_TEST]
    if not dev or not test:
        raise SystemExit(f"{root}: lacks the dev and test speakers of train-clean-5")

    held_out_speakers = LIBRISPEECH_DEV + LIBRISPEECH_TEST
    train = [utterance for utterance in corpus if utterance.speaker not in held_out_speakers]
    return Task(name="librispeech-5h", train=train, dev=dev, test=test, lm=lm, lexicon=lexicon)


def _read_librispeech(root: Path) -> list[hsmmasr.Utterance]:
    """Read LibriSpeech's own layout, in which an id is SPEAKER-CHAPTER-NUMBER."""
    corpus = []
    for listing in sorted(root.rglob("*.trans.txt")):
        for utterance_id, (_, text) in read_table(listing).items():
            utterance = hsmmasr.Utterance(
                id=utterance_id,
                path=listing.with_name(f"{utterance_id}.flac"),
                words=tuple(text.split()),
                speaker=utterance_id.split("-")[0],
            )
            corpus.append(utterance)
    return corpus


def add_arguments(parser: ArgumentParser) -> None:
    """Add the options of a recipe that runs on any of AN4, festvox-ru and LibriSpeech."""
    parser.add_argument("--an4", type=Path, help="a clone of the repository cmusphinx/an4")

    parser.add_argument(
        "--festvox-ru", type=Path, help="Debian's package festvox-ru, unpacked with `dpkg -x`"
    )
    parser.add_argument(
        "--phone-lm",
        type=Path,
        help="the language model for festvox-ru (default: a trigram of its training split)",
    )
    parser.add_argument(
        "--minutes", type=int, help="how much of festvox-ru to train on (default: all 80)"
    )

    parser.add_argument(
        "--librispeech", type=Path, help="train-clean-5 of https://www.openslr.org/31"
    )
    parser.add_argument(
        "--lexicon", type=Path, help="the lexicon for LibriSpeech, such as PocketSphinx's CMUdict"
    )
    parser.add_argument(
        "--lm",
        type=Path,
        help="the language model for LibriSpeech (default: a trigram of its training split)",
    )


def tasks_of(parser: ArgumentParser, arguments: Namespace) -> list[Task]:
    """Return the tasks that the options of `add_arguments` name, or exit if they name none."""
    tasks = []
    if arguments.an4:
        tasks.append(an4(arguments.an4, with_dev=True))
    if arguments.festvox_ru:
        tasks.append(festvox_ru(arguments.festvox_ru, arguments.phone_lm, arguments.minutes))
    if arguments.librispeech:
        tasks.append(librispeech(arguments.librispeech, arguments.lm, arguments.lexicon))

    if not tasks:
        parser.error("give --an4, --festvox-ru or --librispeech")
    return tasks
