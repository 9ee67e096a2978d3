"""Public corpora as tasks, with the splits that our published figures use."""

from __future__ import annotations

import dataclasses
from pathlib import Path

import hsmmasr
from hsmmasr.formats.folder import read_transcript
from recipes.experiment import Task


def an4(root: Path, *, with_dev: bool = False) -> Task:
    """A clone of the repository cmusphinx/an4. `with_dev` sets every fifth training speaker apart for good."""
    etc = root / "etc"
    train, test = (hsmmasr.read_corpus(etc / f"an4_{split}.fileids") for split in ("train", "test"))
    apart = set(sorted({each.speaker for each in train})[2::5]) if with_dev else set()
    dev = [each for each in train if each.speaker in apart] or None
    return Task(
        "an4", [each for each in train if each.speaker not in apart], dev, test, etc / "an4.lm", etc / "an4.dic"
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
        phones = tuple(each for each in read_transcript(voice / "lab" / f"{path.stem}.lab") if each != "pau")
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
