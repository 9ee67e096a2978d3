"""Measure an English model's forced alignment.

    python -m recipes.english.alignment SOURCES --boundaries reference.jsonl -o work
    python -m recipes.english.alignment SOURCES -o work --only hour marks [--dev]

Each measurement writes a results file of its own:

    boundaries  the errors of word and phone boundaries on TIMIT, beside PocketSphinx
    marks       how often a correct word is marked as missing or doubtful
    interludes  how many words are moved by noise or music between the sentences
    confidence  how well confidences tell wrong words from right ones
    hour        the cost of a long recording, and its agreement with its parts aligned alone
    spelling    the errors of guessed pronunciations

Each line of the reference has a TIMIT recording's `id`, and its `words` and `phones` with `text`,
`start` and `end`. Its phones are folded to CMUdict's. The constants of the aligner's second pass
were chosen on the speakers of the odd dialect regions, so the even ones are also reported alone.
"""

from __future__ import annotations

import json
from argparse import Namespace
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

import hsmmasr
from hsmmasr import Aligner, Alignment, Segment, Utterance
from hsmmasr.config.settings import AugmentationSettings
from hsmmasr.evaluation.boundaries import boundary_errors
from hsmmasr.evaluation.error_counts import ErrorCounts, count_errors
from hsmmasr.features.augmentation import Augmenter, active_level
from hsmmasr.formats.audio.files import read_audio
from hsmmasr.storage import as_model
from recipes.english.sources import TEST_NOISES, Sources, read_records
from recipes.english.utterances import RATE, read_samples, read_sound, require_success
from recipes.experiment import make_parser, publish
from recipes.speed.timing import HSMMASR, measure

Rows = Iterator[dict[str, Any]]
# A word's start and end, in seconds.
Span = tuple[float, float]

# TIMIT's ids begin with their dialect region, as in `dr2`.
_EVEN_REGIONS = ("dr2", "dr4", "dr6", "dr8")

# Each interlude lasts this long.
_INTERLUDE_SECONDS = 8
# It is cut at random from this much of its sound.
_SOUND_SECONDS = 60
# A word counts as moved if one of its boundaries is further than this from where it was.
_MOVED_SECONDS = 0.25

# This share of a transcript's words is replaced to test the confidences.
_REPLACED_SHARE = 0.05

# The dev and test audiobooks fill an hour if they are repeated this often.
_REPETITIONS = 3
# Each is padded to a multiple of the frame shift, so that its frames stay the same when joined.
_FRAME_SAMPLES = 160
# A word agrees with its time in the short recording within 50 ms, with room for rounding errors.
_AGREEMENT_SECONDS = 0.0501

# One in this many of the lexicon's words is held out to test guessed pronunciations.
_HELD_OUT_WORD_STRIDE = 50


def measure_boundaries(sources: Sources, arguments: Namespace) -> Rows:
    """Yield each system's mean absolute error of word and of phone boundaries, in milliseconds."""
    from recipes.english import peer  # Only this measurement needs PocketSphinx to be installed.

    references = read_records(arguments.boundaries)
    corpus = []
    for utterance in hsmmasr.read_corpus(sources.root / "timit"):
        words = tuple(word["text"] for word in references[utterance.id]["words"])
        corpus.append(replace(utterance, words=words))

    alignments = require_success(Aligner(arguments.model).align_all(corpus, jobs=arguments.jobs))
    systems: dict[str, Sequence[Mapping[str, Sequence[Segment]]]] = {
        "ours": [{"words": ours.words, "phones": ours.phones} for ours in alignments],
        "pocketsphinx": [peer.align(utterance) for utterance in corpus],
    }

    for system, all_tiers in systems.items():
        for kind in ("words", "phones"):
            all_errors = []
            even_errors = []
            for utterance, tiers in zip(corpus, all_tiers, strict=True):
                reference = [Segment(**fields) for fields in references[utterance.id][kind]]
                errors = np.abs(boundary_errors(reference, tiers[kind], phones=kind == "phones"))
                all_errors.append(errors)
                if utterance.id.lower().startswith(_EVEN_REGIONS):
                    even_errors.append(errors)

            yield {
                "system": system,
                "kind": kind,
                "all_ms": np.nanmean(np.vstack(all_errors)),
                "even_ms": np.nanmean(np.vstack(even_errors)),
            }


def measure_marks(sources: Sources, arguments: Namespace) -> Rows:
    """Yield each source's counts of marked words. All were spoken, so none should be missing."""
    aligner = Aligner(arguments.model)
    for source, corpus in sources.held_out(arguments.split).items():
        word_count = 0
        mark_counts: Counter[str] = Counter()
        for outcome in aligner.align_all(corpus, jobs=arguments.jobs):
            if isinstance(outcome, Alignment):
                word_count += len(outcome.words)
                mark_counts.update(segment.mark for segment in outcome.marked)

        yield {
            "source": source,
            "words": word_count,
            "missing": mark_counts["missing"],
            "doubtful": mark_counts["doubtful"],
        }


def measure_interludes(sources: Sources, arguments: Namespace) -> Rows:
    """Yield the number of words that move when each kind of sound parts the recordings."""
    aligner = Aligner(arguments.model)
    random = np.random.default_rng(0)

    sounds = {
        path.stem: np.resize(read_sound(path), _SOUND_SECONDS * RATE)
        for path in sources.noise_paths(TEST_NOISES)
    }
    sounds["music"] = Augmenter(AugmentationSettings(), RATE, random).music(_SOUND_SECONDS * RATE)

    # Two long recordings are made: one of 8 audiobook utterances, and one of 16 short clips.
    held_out = sources.held_out(arguments.split)
    corpora = [held_out["audiobooks"][::3][:8], held_out["common-voice"][::5][:16]]

    for name, sound in sounds.items():
        shifts = np.concatenate(
            [_shifts_by_interludes(aligner, corpus, sound, random) for corpus in corpora]
        )
        moved_count = np.count_nonzero(shifts > _MOVED_SECONDS)
        yield {"sound": name, "words": len(shifts), "moved": moved_count}


def _shifts_by_interludes(
    aligner: Aligner, corpus: Sequence[Utterance], sound: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Join utterances by interludes as loud as their speech, and return how far each word moves."""
    interlude_length = _INTERLUDE_SECONDS * RATE
    pieces = []
    texts = []
    expected_spans = []
    position = 0
    for utterance in corpus:
        alignment = aligner.align(utterance)
        texts.append(alignment.text)
        expected_spans += _spans(alignment.words, offset=position / RATE)

        samples = read_samples(utterance)
        start = random.integers(len(sound) - interlude_length)
        interlude = sound[start : start + interlude_length]
        pieces.append(samples)
        pieces.append(interlude / interlude.std() * active_level(samples, RATE))
        position += len(samples) + interlude_length

    joined = aligner.align(np.concatenate(pieces), " ".join(texts), sample_rate=RATE)
    return _shifts(_spans(joined.words), expected_spans)


def measure_confidence(sources: Sources, arguments: Namespace) -> Rows:
    """Replace some words of the transcripts, and yield how well the aligner picks those out."""
    corpus, is_wrong = _with_wrong_words(sources.held_out(arguments.split)["audiobooks"])

    words: list[Segment] = []
    outcomes = Aligner(arguments.model).align_all(corpus, jobs=arguments.jobs)
    for alignment in require_success(outcomes):
        words += alignment.words
    confidences = np.array([word.confidence for word in words])
    is_marked = np.array([word.mark in ("doubtful", "missing") for word in words])

    # The area under the ROC curve is the share of pairs of a right and a wrong word in which the
    # right one has the higher confidence. A tie counts as a half.
    differences = confidences[~is_wrong][:, None] - confidences[is_wrong]
    roc_area = np.mean((np.sign(differences) + 1) / 2)

    yield {
        "wrong": np.count_nonzero(is_wrong),
        "right": np.count_nonzero(~is_wrong),
        "roc_area": roc_area,
        "wrong_marked": 100 * is_marked[is_wrong].mean(),
        "right_marked": 100 * is_marked[~is_wrong].mean(),
    }


def _with_wrong_words(corpus: Sequence[Utterance]) -> tuple[list[Utterance], np.ndarray]:
    """Replace words at random by words that are drawn from the running text.

    Returns:
        The changed corpus, and whether each of its words differs from the one that was spoken.
    """
    random = np.random.default_rng(0)
    running_text: list[str] = []
    for utterance in corpus:
        running_text += utterance.words or ()

    changed_corpus = []
    is_wrong = []
    for utterance in corpus:
        words = []
        for spoken_word in utterance.words or ():
            word = spoken_word
            if random.random() < _REPLACED_SHARE:
                word = str(random.choice(running_text))
            words.append(word)
            is_wrong.append(word != spoken_word)
        changed_corpus.append(replace(utterance, words=tuple(words)))
    return changed_corpus, np.array(is_wrong)


def measure_hour(sources: Sources, arguments: Namespace) -> Rows:
    """Yield the cost of `hsmmasr align` on joined audiobooks, and its agreement with the parts."""
    corpus = sources.held_out("dev")["audiobooks"] + sources.held_out("test")["audiobooks"]
    alignments = require_success(Aligner(arguments.model).align_all(corpus, jobs=arguments.jobs))
    signals = [read_audio(utterance.path).samples for utterance in corpus]
    parts = list(zip(signals, alignments, strict=True)) * _REPETITIONS

    for minutes in arguments.minutes:
        audio = arguments.output / f"joined-{minutes}.wav"
        expected_spans = _write_joined(audio, parts, minutes)

        options = ["-m", arguments.model, "-o", audio.parent, "--format", "json"]
        cost = measure([*HSMMASR, "align", audio, *options])
        words = json.loads(audio.with_suffix(".json").read_text())["words"]
        shifts = _shifts([(word["start"], word["end"]) for word in words], expected_spans)

        yield {
            "minutes": minutes,
            "words": len(shifts),
            "within_50_ms": 100 * np.mean(shifts <= _AGREEMENT_SECONDS),
            **cost.columns,
        }


def _write_joined(
    path: Path, parts: Iterable[tuple[np.ndarray, Alignment]], minutes: int
) -> list[Span]:
    """Join recordings until they last `minutes`, and write their transcript beside the audio.

    Returns:
        Where each word lies in the joined audio, by the alignment of its own recording.
    """
    texts = []
    spans = []
    with soundfile.SoundFile(path, "w", samplerate=RATE, channels=1) as file:
        for samples, alignment in parts:
            position = file.tell()
            if position >= minutes * 60 * RATE:
                break
            texts.append(alignment.text)
            spans += _spans(alignment.words, offset=position / RATE)
            file.write(np.pad(samples, (0, -len(samples) % _FRAME_SAMPLES)))

    path.with_suffix(".txt").write_text("\n".join(texts))
    return spans


def measure_spelling(sources: Sources, arguments: Namespace) -> Rows:
    """Hold words out of the lexicon, and yield how well their pronunciations are guessed.

    A guess is scored against the nearest of the word's listed pronunciations.
    """
    lexicon = as_model(arguments.model).lexicon
    candidates = sorted(lexicon.words)[::_HELD_OUT_WORD_STRIDE]
    held_out = {word for word in candidates if word.isalpha()}
    kept = {word: variants for word, variants in lexicon.words.items() if word not in held_out}
    letter_to_sound = replace(lexicon, words=kept).letter_to_sound

    def phone_names(pronunciation: Sequence[int]) -> list[str]:
        return [lexicon.phones[phone] for phone in pronunciation]

    word_counts = []
    for word in held_out:
        guess = phone_names(letter_to_sound(word))
        variant_counts = [
            count_errors(phone_names(variant), guess) for variant in lexicon.words[word]
        ]
        word_counts.append(min(variant_counts, key=lambda counts: counts.errors))

    yield {
        "words": len(held_out),
        "right": 100 * np.mean([counts.errors == 0 for counts in word_counts]),
        "phone_errors": sum(word_counts, ErrorCounts()).error_rate,
    }


def _spans(words: Iterable[Segment], offset: float = 0.0) -> list[Span]:
    """Return the start and the end of each word, `offset` seconds later."""
    return [(word.start + offset, word.end + offset) for word in words]


def _shifts(spans: Sequence[Span], expected_spans: Sequence[Span]) -> np.ndarray:
    """Return how far each word's start or end, whichever is further, lies from the expected one."""
    return np.abs(np.array(spans) - np.array(expected_spans)).max(axis=1)


MEASUREMENTS = {
    "boundaries": measure_boundaries,
    "marks": measure_marks,
    "interludes": measure_interludes,
    "confidence": measure_confidence,
    "hour": measure_hour,
    "spelling": measure_spelling,
}


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("sources", type=Path, help="the folder of corpora")
    parser.add_argument("--boundaries", type=Path, help="TIMIT's reference boundaries")
    parser.add_argument("-m", "--model", default="english", help="a name or a file")
    parser.add_argument(
        "--minutes", type=int, nargs="+", default=[60], help="the lengths of the long recordings"
    )
    parser.add_argument("--only", nargs="+", choices=MEASUREMENTS, default=list(MEASUREMENTS))
    parser.add_argument(
        "--dev",
        dest="split",
        action="store_const",
        const="dev",
        default="test",
        help="use the dev split instead of test",
    )
    arguments = parser.parse_args()

    sources = Sources(arguments.sources)
    model_name = Path(arguments.model).stem
    arguments.output.mkdir(parents=True, exist_ok=True)

    for name in arguments.only:
        rows = [{"model": model_name, **row} for row in MEASUREMENTS[name](sources, arguments)]
        publish(rows, arguments.output / f"alignment-{name}.csv", keys=["model"])


if __name__ == "__main__":
    main()
