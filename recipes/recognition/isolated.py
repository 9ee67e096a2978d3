"""Isolated words by unseen speakers, after training on four, with explicit durations and without.

    python -m recipes.recognition.isolated --an4 an4 -o work

The words are cut tightly out of AN4, at model-labelled boundaries. Corpora of isolated words have many
takes of each, and AN4 has few, so each training word is also played a little slower and faster. Each
row trains on another four speakers, and is tested on those words of AN4's test speakers that at least
three recordings of its training speakers hold.
"""

from __future__ import annotations

from collections import Counter
from pathlib import Path

import soundfile

import hsmmasr
from hsmmasr.formats.audio.files import read_audio
from hsmmasr.types.audio import Audio
from recipes import corpora
from recipes.experiment import Experiments, System, make_parser, publish

SPEAKERS = 4
TRAINING_SPEEDS = 0.97, 0.99, 1.01, 1.03
MARGIN_SECONDS = 0.01
MIN_RECORDINGS = 3


def cut_words(
    aligner: hsmmasr.Aligner,
    corpus: list[hsmmasr.Utterance],
    speeds: tuple[float, ...],
    folder: Path,
) -> list[hsmmasr.Utterance]:
    """Return a recording of each word of the corpus at each speed."""
    folder.mkdir(parents=True, exist_ok=True)
    takes = []
    for utterance in corpus:
        for number, word in enumerate(aligner.align(utterance).words):
            audio = read_audio(
                utterance.path, max(word.start - MARGIN_SECONDS, 0), word.end + MARGIN_SECONDS
            )
            for speed in speeds:
                name = f"{utterance.path.stem}-{number}-{speed}"
                played = Audio(audio.samples, round(audio.rate * speed)).resampled(audio.rate)
                soundfile.write(folder / f"{name}.wav", played.samples, played.rate)
                takes.append(
                    hsmmasr.Utterance(name, folder / f"{name}.wav", (word.text,), utterance.speaker)
                )
    return takes


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument(
        "--an4", type=Path, required=True, help="a clone of the repository cmusphinx/an4"
    )
    parser.add_argument(
        "--groups", type=int, default=5, help="how many groups of speakers to train on"
    )
    parser.add_argument("--dev", action="store_true", help="test on the dev speakers")
    arguments = parser.parse_args()

    task = corpora.an4(arguments.an4, with_dev=True)
    experiments = Experiments(task, arguments.output, arguments.jobs)
    aligner = hsmmasr.Aligner(experiments.model(System("default")), strict=True)
    folder = experiments.folder / "words"
    all_test_words = cut_words(aligner, task.dev if arguments.dev else task.test, (1.0,), folder)
    speakers = sorted({utterance.speaker for utterance in task.train})

    rows = []
    for group in range(arguments.groups):
        chosen = speakers[group :: len(speakers) // SPEAKERS][:SPEAKERS]
        train = cut_words(
            aligner,
            [each for each in task.train if each.speaker in chosen],
            TRAINING_SPEEDS,
            folder,
        )
        counts = Counter(take.words for take in train)
        test = [
            take
            for take in all_test_words
            if counts[take.words] >= MIN_RECORDINGS * len(TRAINING_SPEEDS)
        ]

        row = {"group": group, "words": len(test)}
        for name, family in (("durations", "gaussian"), ("geometric", "geometric")):
            settings = {"duration.family": family}
            model = hsmmasr.train(
                train, lexicon=task.lexicon, settings=settings, jobs=arguments.jobs
            )
            counted = hsmmasr.score(
                test, hsmmasr.Recognizer(model).recognize_all(test, jobs=arguments.jobs)
            )
            row[name] = counted.error_rate
            row[f"{name}_empty"] = 100 * counted.deleted / len(test)
        rows.append(row)
    publish(rows, arguments.output / "isolated.csv")


if __name__ == "__main__":
    main()
