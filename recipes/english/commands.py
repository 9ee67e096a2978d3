"""Grammars: how often a digit or a phrase is wrong, and how often other sounds are accepted, beside PocketSphinx.

    python -m recipes.english.commands SOURCES -o work [--dev]
    python -m recipes.english.commands SOURCES -o work --fit --systems MODEL...

The clips are cut from held-out speakers at model-labelled word boundaries, except the telephone prompts, which are
single digits. A rejected digit counts as wrong. `--fit` prints the weights of rejection that suit all the models.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import soundfile

import hsmmasr
from hsmmasr import Utterance
from hsmmasr.evaluation.calibration import fit_logistic_regression
from hsmmasr.features.augmentation import active_level
from hsmmasr.inference.pipeline import Pipeline
from hsmmasr.inference.rejection import (
    DEFAULT_REJECTION_WEIGHTS,
    path_without_unsure_words,
    rejection_evidence,
)
from hsmmasr.types.audio import Audio
from recipes import corpora
from recipes.english.sources import RATE, TEST_NOISES, Sources, plain_words, samples_of
from recipes.experiment import make_parser, publish

DIGITS = ["zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"]
_LIKE_DIGITS = {*DIGITS, "oh", "o", "owe", "won", "to", "too", "for", "fore", "ate"}
_DIGIT_GRAMMAR = Path(__file__).parents[2] / "graphs" / "digits.gram"
_MOST_CLIPS, _SHORTEST_SECONDS = 150, 0.25


@dataclass(frozen=True)
class Trial:
    """Clips without words lie outside the grammar."""

    grammar: Path
    source: str
    condition: str
    clips: list[Utterance]


class Clips:
    def __init__(self, sources: Sources, split: str, folder: Path) -> None:
        self.sources, self.split, self.folder = sources, split, folder / f"clips-{split}"
        self.random = np.random.default_rng(0)
        self.noises = [samples_of(Utterance("", path)) for path in sources.noises(TEST_NOISES)]

    def trials(self) -> Iterator[Trial]:
        self.folder.mkdir(parents=True, exist_ok=True)
        speech = self._aligned(
            [each for own in self.sources.held_out(self.split).values() for each in own]
        )
        phrases = self._some(
            [each for pair in speech for each in self._phrases(*pair, 3)], 2 * _MOST_CLIPS
        )
        allowed, grammar = {each.words for each in phrases[::2]}, self.folder / "phrases.gram"
        grammar.write_text(
            f"#JSGF V1.0;\ngrammar g;\npublic <p> = {' | '.join(sorted(map(' '.join, allowed)))};\n"
        )
        short = [
            each for pair in speech for count in (1, 2, 3) for each in self._phrases(*pair, count)
        ]
        outside = {
            "other phrases": self._some(
                [each for each in short if not {*each.words} <= _LIKE_DIGITS]
            ),
            "pauses": self._some([each for pair in speech for each in self._pauses(*pair)]),
        }
        groups = [(_DIGIT_GRAMMAR, name, clips) for name, clips in self._digits.items()]
        groups += [
            (_DIGIT_GRAMMAR, name, [replace(k, words=()) for k in clips])
            for name, clips in outside.items()
        ]
        groups += [(grammar, "phrases", phrases[::2])]
        groups += [
            (
                grammar,
                "other phrases",
                [replace(k, words=()) for k in phrases if k.words not in allowed],
            )
        ]
        for own, source, clips in groups:
            for condition in ("plain", "8 kHz, tight", "10 dB"):
                name = f"{own.stem}-{source}-{condition}".replace(" ", "").replace(",", "")
                yield Trial(
                    own,
                    source,
                    condition,
                    [self._clip(each, condition, f"{name}-{k}") for k, each in enumerate(clips)],
                )

    @cached_property
    def _digits(self) -> dict[str, list[Utterance]]:
        an4, learners = (
            corpora.an4(self.sources.root / "an4", with_dev=True),
            self.sources.learners("test"),
        )
        own = sorted({each.speaker for each in learners})[self.split == "test" :: 2]
        groups = {
            "AN4": getattr(an4, self.split),
            "learners": [each for each in learners if each.speaker in own],
        }
        digits = {}
        for name, corpus in groups.items():
            numbers = [
                each for each in corpus if sum(word.lower() in DIGITS for word in each.words) > 1
            ]
            words = (each for pair in self._aligned(numbers) for each in self._phrases(*pair, 1))
            digits[f"digits, {name}"] = self._some(
                [each for each in words if each.words[0] in DIGITS]
            )
        if self.split == "test":
            paths = (self.sources.root / "prompts" / f"{number}.wav" for number in range(10))
            digits["digits, prompts"] = [
                Utterance(word, path, word) for word, path in zip(DIGITS, paths, strict=True)
            ]
        return digits

    def _aligned(self, corpus: Sequence[Utterance]) -> list[tuple[Utterance, hsmmasr.Alignment]]:
        """By the first English model, so that the clips are the same for every later one."""
        pairs = zip(corpus, hsmmasr.Aligner("english-1").align_all(corpus, jobs=1), strict=True)
        return [
            (each, found)
            for each, found in pairs
            if isinstance(found, hsmmasr.Alignment) and not found.marked
        ]

    def _phrases(
        self, utterance: Utterance, found: hsmmasr.Alignment, count: int
    ) -> Iterator[Utterance]:
        for words in zip(*(found.words[k::count] for k in range(count)), strict=False):
            if words[-1].end - words[0].start >= _SHORTEST_SECONDS * count**0.5:
                text = plain_words(" ".join(word.text for word in words))
                yield replace(
                    utterance,
                    words=text,
                    start=max(words[0].start - 0.01, 0),
                    end=words[-1].end + 0.01,
                )

    def _pauses(self, utterance: Utterance, found: hsmmasr.Alignment) -> Iterator[Utterance]:
        inner = (each for each in found.pauses if each.start and each.end < found.seconds)
        return (
            replace(utterance, start=k.start + 0.06, end=k.end - 0.06)
            for k in inner
            if k.end - k.start > 0.45
        )

    def _some(self, clips: list[Utterance], most: int = _MOST_CLIPS) -> list[Utterance]:
        return [clips[k] for k in self.random.permutation(len(clips))[:most]]

    def _clip(self, span: Utterance, condition: str, name: str) -> Utterance:
        """Unless it is to be tight, it lies in 0.3 s of faint noise. Noise is pink, but for dev the other two."""
        samples, rate = samples_of(span), RATE
        if "tight" in condition:
            samples, rate = Audio(samples, RATE).resampled(8000).samples, 8000
        else:
            level, samples = active_level(samples, RATE), np.pad(samples, round(0.3 * RATE))
            noise = self.noises[0 if self.split == "test" else self.random.integers(1, 3)]
            noise = noise[self.random.integers(len(noise) - len(samples)) :][: len(samples)]
            samples = samples + noise / noise.std() * level * 10 ** (
                -(10 if condition == "10 dB" else 40) / 20
            )
        soundfile.write(
            path := self.folder / f"{name}.wav", samples / max(np.abs(samples).max(), 1), rate
        )
        return Utterance(name, path, span.words)


def judged_trials(model: hsmmasr.Model, trials: Sequence[Trial]) -> tuple[np.ndarray, np.ndarray]:
    """The evidence for each clip's nearest sentence, and whether that is right."""
    graphs = {
        path: hsmmasr.build_graph(model, grammar=path)
        for path in {trial.grammar for trial in trials}
    }
    rows = []
    right = []
    for trial in trials:
        pipeline = Pipeline(model, graphs[trial.grammar], model.settings.search)
        for clip in trial.clips:
            decoded = pipeline.decode(pipeline.score(pipeline.reader.read_alone(clip)))
            judged = decoded.scored_lattice
            if judged.lattice.complete and decoded.has_words:
                route = path_without_unsure_words(judged)
                rows.append(
                    rejection_evidence(
                        judged, route, pipeline.phone_loop.graph, pipeline.phone_loop_path(decoded)
                    )
                )
                right.append(tuple(judged.lattice.words_of(route)) == clip.words)
    return np.array(rows), np.array(right)


def fitted_weights(rows: np.ndarray, right: np.ndarray) -> dict[str, float]:
    weights = fit_logistic_regression(rows, right, np.zeros(rows.shape[1]))
    return dict(zip(DEFAULT_REJECTION_WEIGHTS, weights.round(2).tolist(), strict=True))


def heard_by(system: str, trials: Sequence[Trial]) -> Iterator[dict[str, str]]:
    if system == "pocketsphinx":
        from recipes.english import peer

        yield from (peer.recognize(each.clips, each.grammar) for each in trials)
        return
    model = hsmmasr.load_model(system)
    recognizers = {
        k: hsmmasr.Recognizer(model, hsmmasr.build_graph(model, grammar=k))
        for k in {t.grammar for t in trials}
    }
    for trial in trials:
        yield {
            each.id: each.text
            for each in recognizers[trial.grammar].recognize_all(trial.clips, jobs=1)
        }


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("sources", type=Path)
    parser.add_argument(
        "--systems", nargs="+", default=["pocketsphinx", "english"], help="names or files"
    )
    parser.add_argument("--dev", action="store_true")
    parser.add_argument("--fit", action="store_true")
    arguments = parser.parse_args()
    split = "dev" if arguments.dev or arguments.fit else "test"
    trials = list(Clips(Sources(arguments.sources), split, arguments.output).trials())
    if arguments.fit:
        parts = [judged_trials(hsmmasr.load_model(each), trials) for each in arguments.systems]
        print(fitted_weights(*map(np.concatenate, zip(*parts, strict=True))))
        return
    rows = [
        {
            "grammar": k.grammar.stem,
            "source": k.source,
            "condition": k.condition,
            "clips": len(k.clips),
        }
        for k in trials
    ]
    for system in arguments.systems:
        for row, trial, texts in zip(rows, trials, heard_by(system, trials), strict=True):
            row[system] = round(
                100 * np.mean([texts[each.id] != " ".join(each.words) for each in trial.clips]), 1
            )
    publish(rows, arguments.output / "commands.csv")


if __name__ == "__main__":
    main()
