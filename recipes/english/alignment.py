"""Measure alignment: boundaries, long recordings, noise, marks and guessed pronunciations.

    python -m recipes.english.alignment SOURCES --boundaries reference.jsonl -o work [--only hour marks] [--dev]

Each line of the reference has a TIMIT recording's `id`, and its `words` and `phones` with `text`, `start` and `end`;
its phones are folded to CMUdict's. The second pass's constants were chosen on the speakers of odd dialect regions.
"""

from __future__ import annotations

import dataclasses
import json
from argparse import Namespace
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

import hsmmasr
from hsmmasr.config.settings import AugmentationSettings
from hsmmasr.evaluation.boundaries import boundary_errors
from hsmmasr.evaluation.error_counts import ErrorCounts, count_errors
from hsmmasr.features.augmentation import Augmenter, active_level
from hsmmasr.formats.audio.files import read_audio
from hsmmasr.storage import as_model
from recipes.english.sources import RATE, TEST_NOISES, Sources, samples_of
from recipes.experiment import make_parser, publish
from recipes.speed.timing import HSMMASR, measure

FRAME = 160
Rows = Iterator[dict[str, Any]]


def hour(sources: Sources, arguments: Namespace) -> Rows:
    """Dev and test recordings joined, and repeated to fill an hour. Each is padded to a whole number of frames."""
    corpus, aligner = (
        [k for split in ("dev", "test") for k in sources.held_out(split)["audiobooks"]],
        hsmmasr.Aligner(arguments.model),
    )
    alone = list(
        aligner.align_all(
            [dataclasses.replace(each, speaker=None) for each in corpus], jobs=arguments.jobs
        )
    )
    clips = [read_audio(each.path).samples for each in corpus]
    for minutes in arguments.minutes:
        audio, expected, texts, position = arguments.output / f"joined-{minutes}.wav", [], [], 0
        with soundfile.SoundFile(audio, "w", RATE, 1) as file:
            for clip, alignment in list(zip(clips, alone, strict=True)) * 3:
                if position < minutes * 60 * RATE:
                    file.write(np.pad(clip, (0, -len(clip) % FRAME)))
                    expected += [
                        (word.start + position / RATE, word.end + position / RATE)
                        for word in alignment.words
                    ]
                    texts.append(alignment.text)
                    position = file.tell()
        audio.with_suffix(".txt").write_text("\n".join(texts))
        cost = measure(
            [
                *HSMMASR,
                "align",
                audio,
                "-m",
                arguments.model,
                "-o",
                audio.parent,
                "--format",
                "json",
            ]
        )
        words = json.loads(audio.with_suffix(".json").read_text())["words"]
        gaps = np.abs(np.array([(word["start"], word["end"]) for word in words]) - expected).max(
            axis=1
        )
        yield {
            "minutes": minutes,
            "words": len(gaps),
            "within_50_ms": 100 * np.mean(gaps <= 0.0501),
        } | cost.columns


def confidence(sources: Sources, arguments: Namespace) -> Rows:
    """One word in twenty is replaced by a different one drawn from the running text."""
    corpus, random = sources.held_out(arguments.split)["audiobooks"], np.random.default_rng(0)
    text, changed, wrong = [word for each in corpus for word in each.words], [], []
    for each in corpus:
        words = [
            str(random.choice(text)) if random.random() < 0.05 else word for word in each.words
        ]
        changed.append(dataclasses.replace(each, words=tuple(words), speaker=None))
        wrong += [a != b for a, b in zip(words, each.words, strict=True)]
    found = [
        word
        for each in hsmmasr.Aligner(arguments.model).align_all(changed, jobs=arguments.jobs)
        for word in each.words
    ]
    values, wrong = np.array([word.confidence for word in found]), np.array(wrong)
    marked = np.array([word.mark in ("doubtful", "missing") for word in found])
    area = np.mean((np.sign(values[~wrong][:, None] - values[wrong]) + 1) / 2)
    shares = {
        "wrong_marked": 100 * marked[wrong].mean(),
        "right_marked": 100 * marked[~wrong].mean(),
    }
    yield {"wrong": wrong.sum(), "right": (~wrong).sum(), "roc_area": area} | shares


def boundaries(sources: Sources, arguments: Namespace) -> Rows:
    from recipes.english import peer

    references = {
        row["id"]: row for row in map(json.loads, arguments.boundaries.read_text().splitlines())
    }
    corpus = [
        dataclasses.replace(k, words=tuple(w["text"] for w in references[k.id]["words"]))
        for k in hsmmasr.read_corpus(sources.root / "timit")
    ]
    ours = hsmmasr.Aligner(arguments.model).align_all(corpus, jobs=arguments.jobs)
    for system, found in (
        ("ours", [vars(each) for each in ours]),
        ("pocketsphinx", list(map(peer.align, corpus))),
    ):
        for kind in ("words", "phones"):
            errors = {
                each.id: boundary_errors(
                    [hsmmasr.Segment(**k) for k in references[each.id][kind]],
                    own[kind],
                    phones=kind == "phones",
                )
                for each, own in zip(corpus, found, strict=True)
            }
            every, even = (
                np.abs(np.vstack([errors[k] for k in errors if k[2] in regions]))
                for regions in ("12345678", "2468")
            )
            yield {
                "system": system,
                "kind": kind,
                "all_ms": np.nanmean(every),
                "even_ms": np.nanmean(even),
            }


def marks(sources: Sources, arguments: Namespace) -> Rows:
    """Every word was spoken, so none should be missing."""
    aligner = hsmmasr.Aligner(arguments.model)
    for source, corpus in sources.held_out(arguments.split).items():
        found = [
            each
            for each in aligner.align_all(corpus, jobs=arguments.jobs)
            if isinstance(each, hsmmasr.Alignment)
        ]
        counts = Counter(each.mark for own in found for each in own.marked)
        words = sum(len(each.words) for each in found)
        yield {
            "source": source,
            "words": words,
            "missing": counts["missing"],
            "doubtful": counts["doubtful"],
        }


def interludes(sources: Sources, arguments: Namespace) -> Rows:
    """Eight seconds of noise or music, as loud as the speech, part the recordings. Moved is by over 0.25 s."""
    aligner, random = hsmmasr.Aligner(arguments.model), np.random.default_rng(0)
    sounds = {
        path.stem: np.resize(samples_of(hsmmasr.Utterance("", path)), 60 * RATE)
        for path in sources.noises(TEST_NOISES)
    }
    sounds["music"] = Augmenter(AugmentationSettings(), RATE, random).music(60 * RATE)
    sets = sources.held_out(arguments.split)
    for name, sound in sounds.items():
        moved = []
        for corpus in (sets["audiobooks"][::3][:8], sets["common-voice"][::5][:16]):
            pieces, expected, texts = [], [], []
            for each in corpus:
                samples, at = samples_of(each), sum(map(len, pieces)) / RATE
                alone, noise = (
                    aligner.align(each),
                    sound[random.integers(len(sound) - 8 * RATE) :][: 8 * RATE],
                )
                expected += [(word.start + at, word.end + at) for word in alone.words]
                pieces += [samples, noise / noise.std() * active_level(samples, RATE)]
                texts.append(alone.text)
            words = aligner.align(np.concatenate(pieces), " ".join(texts), RATE).words
            moved += list(
                np.abs(np.array([(word.start, word.end) for word in words]) - expected).max(axis=1)
                > 0.25
            )
        yield {"sound": name, "words": len(moved), "moved": sum(moved)}


def spelling(sources: Sources, arguments: Namespace) -> Rows:
    """Every fiftieth word of the lexicon is held out. A guess is right if it is one of the word's pronunciations."""
    lexicon = as_model(arguments.model).lexicon
    held = {word for word in sorted(lexicon.words)[::50] if word.isalpha()}
    guess = dataclasses.replace(
        lexicon, words={word: each for word, each in lexicon.words.items() if word not in held}
    ).letter_to_sound
    nearest = [
        min(
            (count_errors(right, found) for right in lexicon.words[word]),
            key=lambda each: each.errors,
        )
        for word in held
        for found in [guess(word)]
    ]
    right, rate = (
        100 * np.mean([not each.errors for each in nearest]),
        sum(nearest, ErrorCounts()).error_rate,
    )
    yield {"words": len(held), "right": right, "phone_errors": rate}


def main() -> None:
    parts = {
        each.__name__: each for each in (boundaries, marks, interludes, confidence, hour, spelling)
    }
    parser = make_parser(__doc__)
    parser.add_argument("sources", type=Path)
    parser.add_argument("--boundaries", type=Path)
    parser.add_argument("-m", "--model", default="english", help="a name or a file")
    parser.add_argument(
        "--minutes", type=int, nargs="+", default=[60], help="of the long recordings"
    )
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--dev", dest="split", action="store_const", const="dev", default="test")
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    for name in arguments.only:
        rows = [
            {"model": Path(arguments.model).stem} | row
            for row in parts[name](Sources(arguments.sources), arguments)
        ]
        publish(rows, arguments.output / f"alignment-{name}.csv", keys=["model"])


if __name__ == "__main__":
    main()
