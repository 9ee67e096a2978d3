"""Measure the English model, or another: long alignment, confidence, grammars and guessed pronunciations.

    python -m recipes.english.evaluate LibriSpeech/train-clean-5 an4 -o work [--only hour confidence]

With --dev, confidence and rejection are measured on the dev speakers, which is where their constants were chosen.
"""

from __future__ import annotations

import dataclasses
import json
import os
import subprocess
import sys
from argparse import Namespace
from pathlib import Path

import numpy as np
import soundfile

import hsmmasr
from hsmmasr.evaluation.error_counts import ErrorCounts, count_errors
from hsmmasr.formats.audio.files import read_audio
from hsmmasr.storage import as_model
from recipes import corpora
from recipes.experiment import Task, make_parser

RATE, FRAME = 16000, 160


def align_by_command(audio: Path, arguments: Namespace) -> tuple[list[dict], str]:
    model = ["-m", arguments.model] if arguments.model else []
    command = [sys.executable, "-m", "hsmmasr", "align", audio, *model, "-o", audio.parent, "--format", "json", "-q"]
    _, status, usage = os.wait4(subprocess.Popen(command).pid, 0)
    if status:
        raise SystemExit(f"aligning {audio} failed")
    cost = f"{usage.ru_utime + usage.ru_stime:.0f} CPU seconds, {usage.ru_maxrss / 1024:.0f} MB"
    return json.loads(audio.with_suffix(".json").read_text())["words"], cost


def hour(task: Task, arguments: Namespace) -> None:
    """Dev and test recordings joined, and repeated to fill an hour. Each is padded to a whole number of frames."""
    corpus, aligner = [*task.dev, *task.test], hsmmasr.Aligner(arguments.model)
    alone = list(aligner.align_all([dataclasses.replace(each, speaker=None) for each in corpus], jobs=arguments.jobs))
    clips = [read_audio(each.path).samples for each in corpus]
    for minutes in (15, 60):
        audio, expected, texts, position = arguments.output / f"joined-{minutes}.wav", [], [], 0
        with soundfile.SoundFile(audio, "w", RATE, 1) as file:
            for clip, alignment in list(zip(clips, alone, strict=True)) * 3:
                if position < minutes * 60 * RATE:
                    file.write(np.pad(clip, (0, -len(clip) % FRAME)))
                    expected += [(word.start + position / RATE, word.end + position / RATE) for word in alignment.words]
                    texts.append(alignment.text)
                    position = file.tell()
        audio.with_suffix(".txt").write_text("\n".join(texts))
        words, cost = align_by_command(audio, arguments)
        gaps = np.abs(np.array([(word["start"], word["end"]) for word in words]) - expected).max(axis=1)
        print(
            f"{minutes} minutes: both ends of {100 * np.mean(gaps <= 0.0501):.2f}% of {len(gaps)} words "
            f"within 50 ms; {cost}"
        )


def confidence(task: Task, arguments: Namespace) -> None:
    """One word in twenty is replaced by a different one drawn from the running text."""
    corpus, random = task.dev if arguments.dev else task.test, np.random.default_rng(0)
    text, changed, wrong = [word for each in corpus for word in each.words], [], []
    for each in corpus:
        words = [str(random.choice(text)) if random.random() < 0.05 else word for word in each.words]
        changed.append(dataclasses.replace(each, words=tuple(words), speaker=None))
        wrong += [a != b for a, b in zip(words, each.words, strict=True)]
    found = [
        word for each in hsmmasr.Aligner(arguments.model).align_all(changed, jobs=arguments.jobs) for word in each.words
    ]
    values, wrong = np.array([word.confidence for word in found]), np.array(wrong)
    marked = np.array([word.mark in ("doubtful", "missing") for word in found])
    area = np.mean((np.sign(values[~wrong][:, None] - values[wrong]) + 1) / 2)
    print(f"Area under the ROC curve {area:.3f}, over {wrong.sum()} wrong and {(~wrong).sum()} right words")
    print(
        f"Marked: {100 * marked[wrong].mean():.0f}% of the wrong words and {100 * marked[~wrong].mean():.1f}% "
        "of the right"
    )


def grammar(task: Task, arguments: Namespace) -> None:
    """Three-word phrases are cut from the recordings. Half of them make up a grammar, and the rest lie outside it."""
    phrases = []
    for utterance, found in zip(
        task.dev if arguments.dev else task.test,
        hsmmasr.Aligner(arguments.model).align_all(task.dev if arguments.dev else task.test),
        strict=True,
    ):
        starts = [k for k, word in enumerate(found.words[:-3]) if not k or word.start - found.words[k - 1].end > 0.15]
        for words in (found.words[k : k + 3] for k in starts[:3]):
            text = tuple(word.text for word in words)
            if not any(word.mark for word in words):
                phrases.append(
                    hsmmasr.Utterance(
                        str(len(phrases)),
                        utterance.path,
                        text,
                        None,
                        max(words[0].start - 0.15, 0),
                        words[-1].end + 0.03,
                    )
                )
    allowed = {" ".join(each.words) for each in phrases[::2]}
    (arguments.output / "phrases.gram").write_text(f"public <phrase> = {' | '.join(sorted(allowed))};")
    recognizer = hsmmasr.Recognizer(
        arguments.model, hsmmasr.build_graph(arguments.model, grammar=arguments.output / "phrases.gram")
    )
    pairs = [
        (" ".join(each.words), found.text)
        for each, found in zip(phrases, recognizer.recognize_all(phrases), strict=True)
    ]
    inside, outside = ([pair for pair in pairs if (pair[0] in allowed) == side] for side in (True, False))
    print(
        f"Inside a grammar of {len(allowed)} phrases: "
        f"{100 * np.mean([said == heard for said, heard in inside]):.1f}% right, "
        f"{100 * np.mean([not heard for _, heard in inside]):.1f}% rejected. "
        f"Outside: {100 * np.mean([not heard for _, heard in outside]):.1f}% of {len(outside)} rejected"
    )


def words(task: Task, arguments: Namespace) -> None:
    an4 = corpora.an4(arguments.an4)
    for own, lm in ((an4, an4.lm), (task, None)):
        recognizer = hsmmasr.Recognizer(arguments.model, hsmmasr.build_graph(arguments.model, lm=lm))
        counts = hsmmasr.score(own.references, recognizer.recognize_all(own.test, jobs=arguments.jobs))
        print(f"{own.name} test, {'its own LM' if lm else 'the stored LM'}: {counts}")


def spelling(task: Task, arguments: Namespace) -> None:
    """Every fiftieth word of the lexicon is held out. A guess is right if it is one of the word's pronunciations."""
    lexicon = as_model(arguments.model).lexicon
    held = {word for word in sorted(lexicon.words)[::50] if word.isalpha()}
    guess = dataclasses.replace(
        lexicon, words={word: each for word, each in lexicon.words.items() if word not in held}
    ).letter_to_sound
    nearest = [
        min((count_errors(right, found) for right in lexicon.words[word]), key=lambda each: each.errors)
        for word in held
        for found in [guess(word)]
    ]
    rate = sum(nearest, ErrorCounts()).error_rate
    print(
        f"Guessed {len(held)} held-out words: {100 * np.mean([not each.errors for each in nearest]):.1f}% "
        f"right, {rate:.1f}% phone errors"
    )


def main() -> None:
    parts = {each.__name__: each for each in (spelling, confidence, grammar, hour, words)}
    parser = make_parser(__doc__)
    parser.add_argument("librispeech", type=Path)
    parser.add_argument("an4", type=Path)
    parser.add_argument("-m", "--model", type=Path)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--dev", action="store_true")
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    for name in arguments.only:
        parts[name](corpora.librispeech(arguments.librispeech, None, None), arguments)


if __name__ == "__main__":
    main()
