"""Finding a corpus's faults before training or aligning it."""

from __future__ import annotations

import dataclasses
import hashlib
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from .config.settings import Settings
from .errors import HsmmasrError
from .features.analysis import analyzer_for, check_length
from .formats.audio.files import read_audio, read_channel_count
from .formats.corpora.corpus import CorpusLike, PathLike, listed_utterances
from .formats.language.lexicon import read_lexicon
from .formats.selection import Selection
from .graph_builder import extended_lexicon
from .lexicon.g2p import predict_pronunciations
from .lexicon.lexicon import Lexicon
from .lexicon.phones import FIRST_SPEECH, phone_ids
from .model.model import Model
from .runtime.parallel import ordered_map
from .runtime.progress import collected_warnings, log, silenced, track
from .storage import as_model
from .text.orthography import language_code
from .text.spoken_forms import advise_on_numerals
from .text.words import look_like_phones
from .training.data.preparation import choose_sample_rate
from .training.data.vocabulary import lexicon_for, make_lexicon
from .types.utterance import Utterance, describe_location

_CLIPPED_SHARE = 0.005
_RATE_OUTLIER = 3.0
# Two microphones on the same speech are more alike than this in loudness over time.
_SAME_SPEECH_CORRELATION = 0.5
_LONGEST_FOR_TRAINING = 120
# Among its many names, the English lexicon has about half the words of a text in a neighbouring language.
_ENGLISH_SHARE = 0.7
_SAMPLED_UTTERANCES = 200


@dataclass(frozen=True)
class Findings:
    """`faults` keep a recording from being used; `remarks` do not. `unknown` maps a word to its count and guess."""

    recordings: int
    speakers: int
    minutes: float
    faults: list[str]
    remarks: list[str]
    unknown: dict[str, tuple[int, str]]
    unused_phones: list[str]


@dataclass(frozen=True)
class _Inspection:
    fault: str | None = None
    remarks: tuple[str, ...] = ()
    seconds: float = 0.0
    phones_per_second: float = 0.0
    digest: bytes = b""


def validate(
    corpus: CorpusLike,
    *,
    model: Model | PathLike | None = None,
    lexicon: PathLike | None = None,
    language: str | None = None,
    jobs: int | None = None,
    tiers: str | Iterable[str] = (),
    channel: int | None = None,
) -> Findings:
    """Find a corpus's faults and unknown words, before training or aligning it.

    Args:
        corpus: A corpus's path, or utterances.
        model: Check against this model's lexicon and sample rate. Without it, English text is checked against the
            English model, unless `lexicon` is one to train with, and any other text is checked for training.
        lexicon: The lexicon to train with, or to add to the model's.
        language: A code such as `de`, which says how numerals and symbols are spoken; by default, the model's.
        jobs: Threads; by default, one for each core.
        tiers: The tiers of timed transcripts that hold speech; by default, they are found by their names and contents.
        channel: The channel to use, counted from 0, where the corpus names none; by default, all are mixed.

    Returns:
        What was found. A recording that cannot be used is one of its `faults`, and raises nothing.

    Raises:
        HsmmasrError: The corpus's index, the model or the lexicon cannot be read.
    """
    with collected_warnings() as warnings:
        found = _validated(corpus, Selection.of(tiers, channel), model, lexicon, language, jobs)
    return dataclasses.replace(
        found, remarks=found.remarks + sorted(set(warnings) - set(found.faults))
    )


def _validated(
    corpus: CorpusLike,
    selection: Selection,
    model: Model | PathLike | None,
    lexicon: PathLike | None,
    language: str | None,
    jobs: int | None,
) -> Findings:
    utterances = listed_utterances(corpus, selection)
    lexicon = lexicon_for(corpus, lexicon) if model is None else lexicon
    loaded = (
        _english_if_fitting(utterances, lexicon, language_code(language))
        if model is None
        else as_model(model)
    )
    if loaded is not None:
        return _findings(
            utterances, extended_lexicon(loaded, lexicon, language), loaded.settings, jobs
        )
    log.info("Checking for training; to check against a model, name it with -m")
    changes = {
        "features.sample_rate": choose_sample_rate(utterances),
        "lexicon.language": language or "",
    }
    settings = Settings().updated(changes)
    return _findings(utterances, make_lexicon(utterances, lexicon, settings), settings, jobs)


def _english_if_fitting(
    corpus: Sequence[Utterance], path: PathLike | None, language: str
) -> Model | None:
    """A lexicon that has other phones, or most of the words, is one to train with."""
    sample = [each.words or () for each in corpus[:: len(corpus) // _SAMPLED_UTTERANCES + 1]]
    if language.partition("_")[0] not in ("", "en") or look_like_phones(
        word for each in sample for word in each
    ):
        return None
    english = as_model(None)

    def share(lexicon: Lexicon) -> float:
        words = [
            word for each in sample for word in lexicon.spoken(each) if any(map(str.isalpha, word))
        ]
        return sum(lexicon.pronounce(word) is not None for word in words) / max(len(words), 1)

    known, silence = english.lexicon, english.settings.lexicon.silence.split()
    if path is not None:
        with silenced():
            entries = read_lexicon(Path(path))
        own = Lexicon.from_entries(entries, silence)
        if (
            len(phone_ids(own.phones[FIRST_SPEECH:], known.phones)) < len(own.phones[FIRST_SPEECH:])
            or share(own) >= 0.5
        ):
            return None
        known = known.extended(entries, silence)
    if not language and share(known) < _ENGLISH_SHARE:
        return None
    log.info(
        "Checking against the English model; for training, give the whole --lexicon, or another --language"
    )
    return english


def _findings(
    corpus: Sequence[Utterance], lexicon: Lexicon, settings: Settings, jobs: int | None
) -> Findings:
    corpus = [
        dataclasses.replace(each, words=each.words and tuple(lexicon.spoken(each.words)))
        for each in corpus
    ]
    inspections = list(
        track(
            ordered_map(partial(_inspect, lexicon=lexicon, settings=settings), corpus, jobs),
            "Checking",
            len(corpus),
        )
    )
    rates = [each.phones_per_second for each in inspections if each.phones_per_second]
    usual, remarks = float(np.median(rates)) if rates else 0.0, []
    first_with: dict[bytes, str] = {}
    for utterance, found in zip(corpus, inspections, strict=True):
        own = list(found.remarks)
        if (
            found.phones_per_second
            and not 1 / _RATE_OUTLIER < found.phones_per_second / usual < _RATE_OUTLIER
        ):
            own.append(
                f"has {found.phones_per_second:.1f} phones a second where {usual:.1f} is usual; is the text right?"
            )
        if found.digest and first_with.setdefault(found.digest, utterance.id) != utterance.id:
            own.append(f"is the same audio as {first_with[found.digest]}")
        remarks += [f"{describe_location(utterance)}: {remark}" for remark in own]
    counts = Counter(word for each in corpus for word in each.words or ())
    pronunciations = {word: lexicon.pronounce(word) for word in counts}
    guesses = {
        word: " ".join(lexicon.phones[phone] for phone in next(iter(each)))
        for word, each in predict_pronunciations(lexicon, counts).items()
    }
    unpronounced = (word for word in counts if pronunciations[word] is None and word not in guesses)
    advise_on_numerals(unpronounced, lexicon.orthography.language)
    used = {
        phone
        for variants in pronunciations.values()
        for phones in variants or ()
        for phone in phones
    }
    return Findings(
        len(corpus),
        len({each.speaker for each in corpus} - {None}),
        round(sum(each.seconds for each in inspections) / 60, 2),
        [each.fault for each in inspections if each.fault],
        remarks,
        {
            word: (count, guesses.get(word, ""))
            for word, count in counts.most_common()
            if pronunciations[word] is None
        },
        [
            name
            for phone, name in enumerate(lexicon.phones)
            if phone >= FIRST_SPEECH and phone not in used
        ],
    )


def _inspect(utterance: Utterance, lexicon: Lexicon, settings: Settings) -> _Inspection:
    analyzer, remarks = analyzer_for(dataclasses.replace(settings.features, pitch=False)), []
    phones = sum(
        min(map(len, lexicon.pronounce(word) or [word[:4]])) for word in utterance.words or ()
    )
    try:
        audio = read_audio(
            utterance.path, utterance.start, utterance.end, channel=utterance.channel
        )
        try:
            analysis = analyzer(audio)
        except HsmmasrError as error:
            raise HsmmasrError(f"{describe_location(utterance)}: {error}") from None
        if utterance.words is None:
            raise HsmmasrError(utterance.origin.fault or f"{utterance.path}: has no transcript")
        check_length(utterance, analysis, phones * settings.model.states)
    except HsmmasrError as error:
        return _Inspection(str(error))
    magnitudes = np.abs(audio.samples)
    if magnitudes.any() and (magnitudes >= 0.999 * magnitudes.max()).mean() > _CLIPPED_SHARE:
        remarks.append("is clipped")
    if utterance.channel is None and _channels_differ(utterance, audio.seconds):
        remarks.append(
            "has different speech on its two channels, which are mixed; --channel or a manifest picks one"
        )
    if audio.rate < analyzer.rate:
        remarks.append(
            f"is sampled at {audio.rate} Hz, so its band is narrower than {analyzer.rate} Hz allows"
        )
    if not utterance.words and analysis.speech.count:
        remarks.append("has an empty transcript, but seems to hold speech")
    if audio.seconds > _LONGEST_FOR_TRAINING:
        remarks.append(
            f"lasts {audio.seconds:.0f} s: fine for aligning, but for training cut it up or give its sentences times"
        )
    rate = phones * analyzer.frame_rate / max(analysis.speech.count, 1)
    return _Inspection(
        None, tuple(remarks), audio.seconds, rate, hashlib.sha256(audio.samples.data).digest()
    )


def _channels_differ(utterance: Utterance, seconds: float) -> bool:
    """Judged by the first half minute. A silent channel does no harm."""
    if read_channel_count(utterance.path) != 2 or seconds < 1:
        return False
    end = (
        utterance.start + min(seconds, 30)
        if utterance.start or utterance.end or seconds > 30
        else None
    )
    sides = [
        read_audio(utterance.path, utterance.start, end, 8000, channel).samples
        for channel in (0, 1)
    ]
    left, right = (each[: len(each) // 400 * 400].reshape(-1, 400).std(axis=1) for each in sides)
    if min(left.std(), right.std()) <= 0.1 * max(left.std(), right.std()):
        return False
    return bool(np.corrcoef(left, right)[0, 1] < _SAME_SPEECH_CORRELATION)
