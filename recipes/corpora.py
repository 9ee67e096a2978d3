"""Public corpora as tasks, with the splits that our published figures use."""

from __future__ import annotations

import dataclasses
from argparse import ArgumentParser, Namespace
from pathlib import Path

import hsmmasr
from hsmmasr.formats.corpora.kaldi import read_table
from hsmmasr.formats.corpora.recording import read_transcript
from recipes.experiment import Task


def an4(root: Path, *, with_dev: bool = False) -> Task:
    """A clone of the repository cmusphinx/an4. `with_dev` sets every fifth training speaker apart for good."""
    etc = root / "etc"
    train, test = (hsmmasr.read_corpus(etc / f"an4_{split}.fileids") for split in ("train", "test"))
    apart = set(sorted({each.speaker for each in train})[2::5]) if with_dev else set()
    dev = [each for each in train if each.speaker in apart] or None
    return Task(
        "an4",
        [each for each in train if each.speaker not in apart],
        dev,
        test,
        etc / "an4.lm",
        etc / "an4.dic",
    )


def festvox_ru_voice(root: Path) -> Path:
    """Debian's festvox-ru, installed or unpacked with `dpkg -x`."""
    voice = root if (root / "lab").is_dir() else next(root.rglob("msu_ru_nsh_clunits"), None)
    if voice is None:
        raise SystemExit(f"{root}: holds no folder msu_ru_nsh_clunits")
    return voice


def festvox_ru(root: Path, lm: Path | None, minutes: int | None = None) -> Task:
    """By sorted name: 500 recordings (80 minutes) to train on, 60 for dev and 60 for test.

    The transcripts are the labels' phones, without their times and without pauses.
    """
    voice, corpus = festvox_ru_voice(root), []
    for path in sorted((voice / "wav").glob("*.wav")):
        phones = tuple(
            each for each in read_transcript(voice / "lab" / f"{path.stem}.lab") if each != "pau"
        )
        corpus.append(hsmmasr.Utterance(path.stem, path, phones, "nsh"))
    task = Task("festvox-ru", corpus[:500], corpus[500:560], corpus[560:], lm)
    if minutes is None or minutes >= 80:
        return task
    kept = [task.train[index * 80 // minutes] for index in range(500 * minutes // 80)]
    return dataclasses.replace(task, name=f"festvox-ru-{minutes}min", train=kept)


def kaldi_folders(root: Path, lm: Path | None, lexicon: Path | None) -> Task:
    """Any corpus with the folders train, dev and test."""
    train, dev, test = (hsmmasr.read_corpus(root / split) for split in ("train", "dev", "test"))
    return Task(root.resolve().name, train, dev, test, lm, lexicon)


LIBRISPEECH_DEV = "669", "7312"
LIBRISPEECH_TEST = "1970", "2136", "3664", "4640"


def librispeech(root: Path, lm: Path | None, lexicon: Path | None) -> Task:
    """Mini LibriSpeech's train-clean-5 as distributed, split by speaker; or folders that are split already."""
    if (root / "train").is_dir():
        return kaldi_folders(root, lm, lexicon)
    corpus = [
        hsmmasr.Utterance(
            name, listing.with_name(f"{name}.flac"), tuple(text.split()), name.split("-")[0]
        )
        for listing in sorted(root.rglob("*.trans.txt"))
        for name, (_, text) in read_table(listing).items()
    ]
    dev, test = (
        [each for each in corpus if each.speaker in own]
        for own in (LIBRISPEECH_DEV, LIBRISPEECH_TEST)
    )
    if not dev or not test:
        raise SystemExit(f"{root}: lacks the dev and test speakers of train-clean-5")
    train = [each for each in corpus if each.speaker not in LIBRISPEECH_DEV + LIBRISPEECH_TEST]
    return Task("librispeech-5h", train, dev, test, lm, lexicon)


def add_arguments(parser: ArgumentParser) -> None:
    """For a recipe that runs on any of the three."""
    parser.add_argument("--an4", type=Path, help="a clone of the repository cmusphinx/an4")
    parser.add_argument(
        "--festvox-ru", type=Path, help="Debian's package festvox-ru, unpacked with `dpkg -x`"
    )
    parser.add_argument(
        "--phone-lm", type=Path, help="for festvox-ru (default: a trigram of its training split)"
    )
    parser.add_argument("--minutes", type=int, help="of festvox-ru to train on (default: all 80)")
    parser.add_argument(
        "--librispeech", type=Path, help="train-clean-5 of https://www.openslr.org/31"
    )
    parser.add_argument(
        "--lexicon", type=Path, help="for LibriSpeech, such as PocketSphinx's CMUdict"
    )
    parser.add_argument(
        "--lm", type=Path, help="for LibriSpeech (default: a trigram of its training split)"
    )


def tasks_of(parser: ArgumentParser, arguments: Namespace) -> list[Task]:
    tasks = [an4(arguments.an4, with_dev=True)] if arguments.an4 else []
    if arguments.festvox_ru:
        tasks.append(festvox_ru(arguments.festvox_ru, arguments.phone_lm, arguments.minutes))
    if arguments.librispeech:
        tasks.append(librispeech(arguments.librispeech, arguments.lm, arguments.lexicon))
    return tasks or parser.error("give --an4, --festvox-ru or --librispeech")
