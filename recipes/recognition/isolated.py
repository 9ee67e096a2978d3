"""Recognize unseen speakers' isolated words after training on four, with durations and without.

    python -m recipes.recognition.isolated --an4 an4 -o work

The words are cut tightly out of AN4, at model-labelled boundaries. Corpora of isolated words have
many takes of each word, and AN4 has few, so each training word is also played a little slower and
faster. Each row trains on another four speakers. It is tested on those words of AN4's test speakers
that its training speakers say at least three times.
"""

from __future__ import annotations

from collections import Counter
from pathlib import Path

import soundfile

import hsmmasr
from hsmmasr.formats.audio.files import read_audio
from hsmmasr.types.audio import Audio
from recipes import corpora
from recipes.experiment import Experiments, Row, System, make_parser, publish

# Each model is trained on this many speakers.
SPEAKERS_PER_GROUP = 4
# Each training word is played at these speeds, which stand in for further takes.
TRAINING_SPEEDS = (0.97, 0.99, 1.01, 1.03)
# A word is cut out with this much of the recording on either side.
MARGIN_SECONDS = 0.01
# A word is tested only if the training speakers say it at least this often.
MIN_OCCURRENCES = 3

# The duration family behind each column of the results.
FAMILY_OF_COLUMN = {"durations": "gaussian", "geometric": "geometric"}


def cut_words(
    aligner: hsmmasr.Aligner,
    corpus: list[hsmmasr.Utterance],
    speeds: tuple[float, ...],
    folder: Path,
) -> list[hsmmasr.Utterance]:
    """Write a recording of each word of the corpus at each speed, and return their utterances."""
    folder.mkdir(parents=True, exist_ok=True)

    takes = []
    for utterance in corpus:
        for number, word in enumerate(aligner.align(utterance).words):
            start = max(word.start - MARGIN_SECONDS, 0)
            audio = read_audio(utterance.path, start, word.end + MARGIN_SECONDS)

            for speed in speeds:
                name = f"{utterance.path.stem}-{number}-{speed}"
                path = folder / f"{name}.wav"
                write_at_speed(path, audio, speed)
                take = hsmmasr.Utterance(
                    id=name, path=path, words=(word.text,), speaker=utterance.speaker
                )
                takes.append(take)
    return takes


def write_at_speed(path: Path, audio: Audio, speed: float) -> None:
    """Write the audio as it sounds when played at another speed, which changes its pitch too."""
    played = Audio(audio.samples, round(audio.rate * speed)).resampled(audio.rate)
    soundfile.write(path, played.samples, played.rate)


def compare_families(
    experiments: Experiments, train: list[hsmmasr.Utterance], test: list[hsmmasr.Utterance]
) -> Row:
    """Train with each family, and return its percentages of errors and of empty results."""
    columns = {}
    for column, family in FAMILY_OF_COLUMN.items():
        model = hsmmasr.train(
            train,
            lexicon=experiments.task.lexicon,
            settings={"duration.family": family},
            jobs=experiments.jobs,
        )
        results = hsmmasr.Recognizer(model).recognize_all(test, jobs=experiments.jobs)
        counts = hsmmasr.score(test, results)

        columns[column] = counts.error_rate
        # Each reference has one word, so a deletion means that nothing was recognized.
        columns[f"{column}_empty"] = 100 * counts.deleted / len(test)
    return columns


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

    test_corpus = task.split("dev" if arguments.dev else "test")
    all_test_takes = cut_words(aligner, test_corpus, (1.0,), folder)

    speakers = corpora.speakers_of(task.train)
    stride = len(speakers) // SPEAKERS_PER_GROUP
    min_takes = MIN_OCCURRENCES * len(TRAINING_SPEEDS)

    rows = []
    for group in range(arguments.groups):
        group_speakers = speakers[group::stride][:SPEAKERS_PER_GROUP]
        corpus = [utterance for utterance in task.train if utterance.speaker in group_speakers]
        train = cut_words(aligner, corpus, TRAINING_SPEEDS, folder)

        take_counts = Counter(take.words for take in train)
        test = [take for take in all_test_takes if take_counts[take.words] >= min_takes]

        row = {"group": group, "words": len(test)}
        rows.append(row | compare_families(experiments, train, test))
    publish(rows, arguments.output / "isolated.csv")


if __name__ == "__main__":
    main()
