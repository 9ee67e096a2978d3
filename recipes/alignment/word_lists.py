"""Align word lists in languages that the English model has never heard.

    pip install panphon
    python -m recipes.alignment.word_lists voxangeles -o work [--dev]

The corpus is VoxAngeles (Chodroff, Pažon, Baker and Moran, "Phonetic segmentation of the UCLA
Phonetics Lab Archive"; CC BY-NC 4.0), from the repository pacscilab/voxangeles. The folder has a
subfolder for each language, with the recordings and their words in `corpus`, a `lexicon.txt`, and
the TextGrids that people corrected in `corrected`. The first half of the languages are for dev.

Errors are counted at the start of each phone, and at the end of the last.
"""

from __future__ import annotations

import time
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

import hsmmasr
from hsmmasr import Alignment, Failure, Model, Segment, Utterance
from hsmmasr.formats.atomic import write_text
from hsmmasr.formats.language.arpabet import phone_in_ipa
from hsmmasr.formats.language.lexicon import read_lexicon
from hsmmasr.formats.transcripts.textgrid import read_textgrid
from hsmmasr.lexicon.phones import FIRST_SPEECH
from recipes.experiment import Row, make_parser, publish

if TYPE_CHECKING:
    from panphon.distance import Distance

_LONG = "ː"


@dataclass(frozen=True)
class WordList:
    """One language's folder."""

    folder: Path

    @property
    def lexicon(self) -> Path:
        """The file of its pronunciations."""
        return self.folder / "lexicon.txt"

    @property
    def corpus(self) -> list[Utterance]:
        """Its recordings, with a word each."""
        return hsmmasr.read_corpus(self.folder / "corpus")

    def true_phones(self, utterance_id: str) -> list[Segment]:
        """Return the phones of a recording, as people corrected them."""
        tiers = read_textgrid(self.folder / "corrected" / f"{utterance_id}.TextGrid")
        return [phone for phone in tiers["phones"] if phone.text.strip()]

    def errors(self, outcomes: Iterable[Alignment | Failure]) -> list[np.ndarray | None]:
        """Return each word's signed errors in milliseconds, or None where it has been lost."""
        errors: list[np.ndarray | None] = []
        for outcome in outcomes:
            truth = self.true_phones(outcome.id)
            if isinstance(outcome, Alignment) and len(outcome.phones) == len(truth):
                errors.append(1000 * (_times(outcome.phones) - _times(truth)))
            else:
                errors.append(None)
        return errors


def _times(phones: Sequence[Segment]) -> np.ndarray:
    return np.array([*(phone.start for phone in phones), phones[-1].end])


def write_plain_lexicon(word_list: WordList, phones: Sequence[str], path: Path) -> None:
    """Write the baseline's lexicon, with the one nearest phone by PanPhon's weighted features."""
    distance = _panphon_distance().weighted_feature_edit_distance

    @cache
    def nearest(symbol: str) -> str:
        ipa = unicodedata.normalize("NFD", symbol).replace("g", "ɡ")
        return min(phones, key=lambda phone: distance(ipa, _panphon_spelling(phone)))

    lines = []
    for word, pronunciations in read_lexicon(word_list.lexicon).items():
        lines += [f"{word}\t{' '.join(map(nearest, symbols))}\n" for symbols in pronunciations]
    write_text(path, "".join(lines))


@cache
def _panphon_distance() -> Distance:
    from panphon.distance import Distance

    return Distance()


def _panphon_spelling(phone: str) -> str:
    return {"CH": "t͡ʃ", "JH": "d͡ʒ", "ER": "ə˞"}.get(phone) or phone_in_ipa(phone)


def with_geometric_durations(model: Model) -> Model:
    """Return the model as an HMM, whose self-loops give the same mean durations."""
    acoustic = replace(model.acoustic, durations=model.acoustic.durations.as_geometric())
    return replace(model, acoustic=acoustic)


def align(system: str, word_list: WordList, model: Model, work: Path) -> list[Alignment | Failure]:
    """Align a list by one of the systems that `main` names."""
    if system == "plain":
        lexicon = work / f"{word_list.folder.name}-plain.txt"
        write_plain_lexicon(word_list, model.lexicon.phones[FIRST_SPEECH:], lexicon)
        aligner = hsmmasr.Aligner(model, lexicon=lexicon)
    elif system == "trained":
        settings = {"training.tune": False}
        trained = hsmmasr.train(
            word_list.corpus, lexicon=word_list.lexicon, settings=settings, jobs=1
        )
        aligner = hsmmasr.Aligner(trained)
    else:
        if system == "geometric":
            model = with_geometric_durations(model)
        aligner = hsmmasr.Aligner(model, lexicon=word_list.lexicon, nearest_phones=True)
    return list(aligner.align_all(word_list.corpus, jobs=1))


def summary(errors: Sequence[np.ndarray | None]) -> Row:
    """Return the columns for the errors of many words."""
    words = [np.abs(word) for word in errors if word is not None]
    boundaries = np.concatenate(words)
    return {
        "words": len(errors),
        "lost": len(errors) - len(words),
        "mean_ms": round(boundaries.mean(), 1),
        "within_20_ms": round(100 * np.mean(boundaries <= 20), 1),
        "inside_ms": round(np.concatenate([word[1:-1] for word in words]).mean(), 1),
        "edges_ms": round(np.mean([word[[0, -1]] for word in words]), 1),
    }


def length_choices(word_list: WordList, model: Model, work: Path) -> list[tuple[bool, bool]]:
    """Offer the long and the short form of each phone that the language has in both.

    Returns:
        For each such phone that is spoken, whether it is long, and whether it was taken as long.
    """
    entries = read_lexicon(word_list.lexicon)
    symbols = {symbol for listed in entries.values() for phones in listed for symbol in phones}
    short_ones = {symbol for symbol in symbols if symbol + _LONG in symbols}

    lines = []
    for word, listed in entries.items():
        forms = [""]
        for symbol in next(iter(listed)):
            short = symbol.removesuffix(_LONG)
            choices = [short, short + _LONG] if short in short_ones else [symbol]
            forms = [f"{form} {choice}" for form in forms for choice in choices]
        lines += [f"{word}\t{form.strip()}\n" for form in forms]
    lexicon = work / f"{word_list.folder.name}-lengths.txt"
    write_text(lexicon, "".join(lines))

    aligner = hsmmasr.Aligner(model, lexicon=lexicon, nearest_phones=True)
    if not short_ones:
        return []

    pairs = []
    for outcome in aligner.align_all(word_list.corpus, jobs=1):
        hypothesis = outcome.phones if isinstance(outcome, Alignment) else ()
        reference = word_list.true_phones(outcome.id)
        for true_phone, aligned_phone in zip(reference, hypothesis, strict=False):
            if aligned_phone.text.removesuffix(_LONG) in short_ones:
                pairs.append((true_phone.text.endswith(_LONG), aligned_phone.text.endswith(_LONG)))
    return pairs


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("corpus", type=Path, help="the folder of languages")
    parser.add_argument("--dev", action="store_true", help="use the dev languages instead of test")
    arguments = parser.parse_args()
    work = arguments.output
    work.mkdir(parents=True, exist_ok=True)

    folders = sorted(path for path in arguments.corpus.iterdir() if path.is_dir())
    half = len(folders) // 2
    word_lists = list(map(WordList, folders[:half] if arguments.dev else folders[half:]))
    model = hsmmasr.load_model("english")

    rows = []
    for system in ("plain", "nearest", "geometric", "trained"):
        started = time.process_time()
        errors = []
        for word_list in word_lists:
            errors += word_list.errors(align(system, word_list, model, work))
        seconds = (time.process_time() - started) / len(word_lists)
        rows.append({"system": system, **summary(errors), "seconds": round(seconds, 1)})
    publish(rows, work / "word-lists.csv")

    rows = []
    for system, chooser in (("nearest", model), ("geometric", with_geometric_durations(model))):
        pairs = [pair for words in word_lists for pair in length_choices(words, chooser, work)]
        is_long, is_taken_as_long = np.array(pairs).T
        row = {"system": system, "long": int(is_long.sum()), "short": int(np.sum(~is_long))}
        row["long_right"] = round(100 * is_taken_as_long[is_long].mean())
        row["short_right"] = round(100 * np.mean(~is_taken_as_long[~is_long]))
        rows.append(row)
    publish(rows, work / "phone-lengths.csv")


if __name__ == "__main__":
    main()
