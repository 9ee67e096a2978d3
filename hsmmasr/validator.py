"""Finding a corpus's faults before training on it or aligning it."""

from __future__ import annotations

import hashlib
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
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
from .text.symbols import SYMBOLS
from .text.words import look_like_phones, trim_punctuation
from .training.data.preparation import choose_sample_rate
from .training.data.vocabulary import find_lexicon_file, make_lexicon
from .types.utterance import Utterance, describe_location

# Whether a corpus is English is judged on at most this many utterances, evenly spaced.
_SAMPLED_UTTERANCES = 200
# The share of the words that the English lexicon must have. Among its many names, it has about
# half the words of a text in a neighbouring language.
_MIN_ENGLISH_COVERAGE = 0.7
# A user's lexicon that has this share of the words is one to train with, and no mere addition.
_MIN_TRAINING_COVERAGE = 0.5

# A word that the lexicon lacks counts as a phone for each letter, up to this many.
_MAX_PHONES_OF_UNKNOWN_WORD = 4
# A transcript is suspect if it implies a speaking rate this many times above or below the median.
_OUTLYING_RATE_FACTOR = 3.0
# A longer recording gets the advice to cut it up for training.
_MAX_TRAINING_SECONDS = 120
# A sample counts as clipped if it reaches this share of the recording's peak.
_CLIPPING_LEVEL = 0.999
# A recording counts as clipped if more than this share of its samples are.
_MAX_CLIPPED_SHARE = 0.005

# The two channels of a recording are compared over this many seconds from its start.
_STEREO_CHECK_SECONDS = 30
# They are resampled to this rate, since only their loudness matters.
_STEREO_CHECK_RATE = 8000
# Loudness is measured in frames of this many samples, which is 50 ms.
_LOUDNESS_FRAME_SAMPLES = 400
# A channel counts as silent if its loudness varies at most this much, relative to the other's.
_SILENT_CHANNEL_RATIO = 0.1
# Two microphones on the same speech are more alike than this in loudness over time.
_SAME_SPEECH_CORRELATION = 0.5


@dataclass(frozen=True)
class Findings:
    """What `validate` found in a corpus.

    Attributes:
        recordings: The number of utterances.
        speakers: The number of named speakers.
        minutes: The length of the usable utterances.
        faults: A message for each utterance that cannot be used.
        remarks: Messages about what is worth a look, but keeps no utterance from being used.
        unknown: For each word that the lexicon lacks, its count and its guessed pronunciation. The
            guess is empty if there is none.
        unused_phones: The lexicon's phones that occur in no word of the corpus.
    """

    recordings: int
    speakers: int
    minutes: float
    faults: list[str]
    remarks: list[str]
    unknown: dict[str, tuple[int, str]]
    unused_phones: list[str]


@dataclass(frozen=True)
class _Inspection:
    """What one utterance shows by itself. One with a fault has the defaults in all other fields.

    Attributes:
        fault: Why the utterance cannot be used, or None if it can.
        remarks: What is worth a look.
        seconds: The length of the audio.
        phones_per_second: The transcript's phones over the seconds of speech.
        audio_digest: A hash of the samples, by which duplicates are found.
    """

    fault: str | None = None
    remarks: tuple[str, ...] = ()
    seconds: float = 0.0
    phones_per_second: float = 0.0
    audio_digest: bytes = b""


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
    """Find a corpus's faults and unknown words, before training on it or aligning it.

    Args:
        corpus: A corpus's path, or utterances.
        model: Check against this model's lexicon and sample rate. Without it, English text is
            checked against the English model, unless `lexicon` is one to train with. Any other
            text is checked for training.
        lexicon: The lexicon to train with, or to add to the model's.
        language: A code such as `de`, which says how numerals and symbols are spoken; by default,
            the model's.
        jobs: The number of parallel jobs; by default, one for each core.
        tiers: The tiers of timed transcripts that hold speech; by default, they are found by their
            names and contents.
        channel: The channel to use, counted from 0, where the corpus names none; by default, all
            are mixed.

    Returns:
        The findings. A recording that cannot be used is one of their `faults`, and raises nothing.

    Raises:
        HsmmasrError: The corpus's index, the model or the lexicon cannot be read.
    """
    with collected_warnings() as warnings:
        utterances = listed_utterances(corpus, Selection.of(tiers, channel))
        if model is None:
            lexicon = find_lexicon_file(corpus, lexicon)
        full_lexicon, settings = _lexicon_and_settings(utterances, model, lexicon, language)
        findings = _inspect_corpus(utterances, full_lexicon, settings, jobs)

    # Whatever the readers warned of on the way is worth a look too.
    other_warnings = sorted(set(warnings) - set(findings.faults))
    return replace(findings, remarks=findings.remarks + other_warnings)


def format_findings(findings: Findings) -> str:
    """Return the findings as text, with a section for each kind."""
    unknown_words = []
    for word, (count, guess) in findings.unknown.items():
        note = f"  (guessed: {guess})" if guess else ""
        unknown_words.append(f"{count:5} {word}{note}")

    sections = {
        "Unusable recordings": findings.faults,
        "Worth a look": findings.remarks,
        "Unknown words": unknown_words,
        "Phones that never occur": findings.unused_phones,
    }
    lines = [
        f"{findings.recordings} recordings, {findings.speakers} named speakers, "
        f"{findings.minutes:.1f} usable minutes"
    ]
    for title, items in sections.items():
        lines.append(f"{title}: {len(items) or 'none'}")
        lines += [f"  {item}" for item in items]
    return "\n".join(lines)


def format_guesses(findings: Findings) -> str:
    """Return the guessed pronunciations as the lines of a lexicon, for the user to correct."""
    lines = []
    for word, (_, guess) in findings.unknown.items():
        headword = trim_punctuation(word, keep=SYMBOLS + "-")
        if guess and " " not in headword:
            lines.append(f"{headword} {guess} # guessed\n")
    # Words that differ only in their punctuation give the same line.
    return "".join(dict.fromkeys(lines))


def _lexicon_and_settings(
    utterances: Sequence[Utterance],
    model: Model | PathLike | None,
    lexicon_path: PathLike | None,
    language: str | None,
) -> tuple[Lexicon, Settings]:
    """Return what to check against: a model's lexicon and settings, or those of a new training."""
    if model is None:
        model = _english_model_if_suitable(utterances, lexicon_path, language_code(language))
    if model is not None:
        model = as_model(model)
        return extended_lexicon(model, lexicon_path, language), model.settings

    log.info("Checking for training; to check against a model, name it with -m")
    settings = Settings().updated(
        {"features.sample_rate": choose_sample_rate(utterances), "lexicon.language": language or ""}
    )
    return make_lexicon(utterances, lexicon_path, settings), settings


def _english_model_if_suitable(
    utterances: Sequence[Utterance], lexicon_path: PathLike | None, language: str
) -> Model | None:
    """Return the English model, unless the text is not English or the user means to train.

    A lexicon that has other phones than the model's, or most of the words, is one to train with.
    """
    base_language, _, _ = language.partition("_")
    if base_language not in ("", "en"):
        return None

    stride = len(utterances) // _SAMPLED_UTTERANCES + 1
    transcripts = [utterance.words or () for utterance in utterances[::stride]]
    if look_like_phones(word for words in transcripts for word in words):
        return None

    english_model = as_model(None)
    lexicon = english_model.lexicon
    if lexicon_path is not None:
        with silenced():  # The lexicon is read again for the check itself.
            entries = read_lexicon(Path(lexicon_path))
        silence_phones = english_model.settings.lexicon.silence.split()
        user_lexicon = Lexicon.from_entries(entries, silence_phones)

        user_phones = user_lexicon.phones[FIRST_SPEECH:]
        has_other_phones = len(phone_ids(user_phones, lexicon.phones)) < len(user_phones)
        if has_other_phones or _coverage(user_lexicon, transcripts) >= _MIN_TRAINING_COVERAGE:
            return None
        lexicon = lexicon.extended(entries, silence_phones)

    if not language and _coverage(lexicon, transcripts) < _MIN_ENGLISH_COVERAGE:
        return None
    log.info(
        "Checking against the English model; "
        "for training, give the whole --lexicon, or another --language"
    )
    return english_model


def _coverage(lexicon: Lexicon, transcripts: Sequence[Sequence[str]]) -> float:
    """Return the share of the words with letters that the lexicon can pronounce."""
    words = []
    for transcript in transcripts:
        words += [word for word in lexicon.spoken(transcript) if any(map(str.isalpha, word))]

    pronounceable = [word for word in words if lexicon.pronounce(word) is not None]
    return len(pronounceable) / max(len(words), 1)


def _inspect_corpus(
    utterances: Sequence[Utterance], lexicon: Lexicon, settings: Settings, jobs: int | None
) -> Findings:
    """Inspect each utterance, compare them with each other, and look up their words."""
    utterances = [_with_spoken_words(utterance, lexicon) for utterance in utterances]
    inspect = partial(_inspect_utterance, lexicon=lexicon, settings=settings)
    inspections = list(track(ordered_map(inspect, utterances, jobs), "Checking", len(utterances)))

    word_counts: Counter[str] = Counter()
    for utterance in utterances:
        word_counts.update(utterance.words or ())

    speakers = {utterance.speaker for utterance in utterances} - {None}
    seconds = sum(inspection.seconds for inspection in inspections)
    return Findings(
        recordings=len(utterances),
        speakers=len(speakers),
        minutes=round(seconds / 60, 2),
        faults=[inspection.fault for inspection in inspections if inspection.fault],
        remarks=_corpus_remarks(utterances, inspections),
        unknown=_unknown_words(word_counts, lexicon),
        unused_phones=_unused_phones(word_counts, lexicon),
    )


def _with_spoken_words(utterance: Utterance, lexicon: Lexicon) -> Utterance:
    if not utterance.words:
        return utterance
    return replace(utterance, words=tuple(lexicon.spoken(utterance.words)))


def _corpus_remarks(
    utterances: Sequence[Utterance], inspections: Sequence[_Inspection]
) -> list[str]:
    """Return each utterance's remarks, adding those on odd speaking rates and duplicate audio."""
    rates = [inspection.phones_per_second for inspection in inspections]
    measured_rates = [rate for rate in rates if rate]
    median_rate = float(np.median(measured_rates)) if measured_rates else 0.0

    messages = []
    first_id_by_digest: dict[bytes, str] = {}
    for utterance, inspection in zip(utterances, inspections, strict=True):
        remarks = list(inspection.remarks)

        rate = inspection.phones_per_second
        if rate and not 1 / _OUTLYING_RATE_FACTOR < rate / median_rate < _OUTLYING_RATE_FACTOR:
            remarks.append(
                f"has {rate:.1f} phones a second where {median_rate:.1f} is usual; "
                "is the text right?"
            )

        if inspection.audio_digest:
            first_id = first_id_by_digest.setdefault(inspection.audio_digest, utterance.id)
            if first_id != utterance.id:
                remarks.append(f"is the same audio as {first_id}")

        messages += [f"{describe_location(utterance)}: {remark}" for remark in remarks]
    return messages


def _unknown_words(word_counts: Counter[str], lexicon: Lexicon) -> dict[str, tuple[int, str]]:
    """Return the count and the guessed phones of each word that the lexicon lacks, commonest first.

    The user also gets advice on any numerals that cannot be guessed.
    """
    unknown = {word for word in word_counts if lexicon.pronounce(word) is None}

    guesses = {}
    for word, variants in predict_pronunciations(lexicon, word_counts).items():
        first_variant = next(iter(variants))
        guesses[word] = " ".join(lexicon.phones[phone] for phone in first_variant)

    unguessed = (word for word in word_counts if word in unknown and word not in guesses)
    advise_on_numerals(unguessed, lexicon.orthography.language)

    return {
        word: (count, guesses.get(word, ""))
        for word, count in word_counts.most_common()
        if word in unknown
    }


def _unused_phones(words: Iterable[str], lexicon: Lexicon) -> list[str]:
    """Return the names of the speech phones that occur in no pronunciation of the words."""
    used_phones: set[int] = set()
    for word in words:
        for pronunciation in lexicon.pronounce(word) or ():
            used_phones.update(pronunciation)

    speech_phones = range(FIRST_SPEECH, len(lexicon.phones))
    return [lexicon.phones[phone] for phone in speech_phones if phone not in used_phones]


def _inspect_utterance(utterance: Utterance, lexicon: Lexicon, settings: Settings) -> _Inspection:
    """Read and analyse one utterance as training would, and note all that is wrong with it."""
    analyzer = analyzer_for(replace(settings.features, pitch=False))
    phone_count = sum(_fewest_phones(word, lexicon) for word in utterance.words or ())

    try:
        audio = read_audio(
            utterance.path, utterance.start, utterance.end, channel=utterance.channel
        )
        try:
            analysis = analyzer(audio)
        except HsmmasrError as error:  # The analyzer does not know which file it was given.
            raise HsmmasrError(f"{describe_location(utterance)}: {error}") from None
        if utterance.words is None:
            raise HsmmasrError(utterance.origin.fault or f"{utterance.path}: has no transcript")
        check_length(utterance, analysis, phone_count * settings.model.states)
    except HsmmasrError as error:
        return _Inspection(fault=str(error))

    remarks = []
    if _is_clipped(audio.samples):
        remarks.append("is clipped")
    if utterance.channel is None and _channels_differ(utterance, audio.seconds):
        remarks.append(
            "has different speech on its two channels, which are mixed; "
            "--channel or a manifest picks one"
        )
    if audio.rate < analyzer.rate:
        remarks.append(
            f"is sampled at {audio.rate} Hz, so its band is narrower than {analyzer.rate} Hz allows"
        )
    if not utterance.words and analysis.speech.count:
        remarks.append("has an empty transcript, but seems to hold speech")
    if audio.seconds > _MAX_TRAINING_SECONDS:
        remarks.append(
            f"lasts {audio.seconds:.0f} s: fine for aligning, "
            "but for training cut it up or give its sentences times"
        )

    return _Inspection(
        remarks=tuple(remarks),
        seconds=audio.seconds,
        phones_per_second=phone_count * analyzer.frame_rate / max(analysis.speech.count, 1),
        audio_digest=hashlib.sha256(audio.samples.data).digest(),
    )


def _fewest_phones(word: str, lexicon: Lexicon) -> int:
    """Return the length of a word's shortest pronunciation, or an estimate if it has none."""
    pronunciations = lexicon.pronounce(word)
    if not pronunciations:
        return min(len(word), _MAX_PHONES_OF_UNKNOWN_WORD)
    return min(len(pronunciation) for pronunciation in pronunciations)


def _is_clipped(samples: np.ndarray) -> bool:
    magnitudes = np.abs(samples)
    if not magnitudes.any():
        return False

    is_at_peak = magnitudes >= _CLIPPING_LEVEL * magnitudes.max()
    return bool(np.count_nonzero(is_at_peak) / len(samples) > _MAX_CLIPPED_SHARE)


def _channels_differ(utterance: Utterance, seconds: float) -> bool:
    """Return whether a stereo recording has different speech on its two channels."""
    if read_channel_count(utterance.path) != 2 or seconds < 1:
        return False

    end = None
    if utterance.start or utterance.end or seconds > _STEREO_CHECK_SECONDS:
        end = utterance.start + min(seconds, _STEREO_CHECK_SECONDS)
    left = _loudness_over_time(utterance, end, channel=0)
    right = _loudness_over_time(utterance, end, channel=1)

    # Mixing in a silent channel does no harm.
    variations = (left.std(), right.std())
    if min(variations) <= _SILENT_CHANNEL_RATIO * max(variations):
        return False
    return bool(np.corrcoef(left, right)[0, 1] < _SAME_SPEECH_CORRELATION)


def _loudness_over_time(utterance: Utterance, end: float | None, channel: int) -> np.ndarray:
    """Return the standard deviation of one channel in each frame, of shape (frames,)."""
    samples = read_audio(utterance.path, utterance.start, end, _STEREO_CHECK_RATE, channel).samples
    frame_count = len(samples) // _LOUDNESS_FRAME_SAMPLES
    frames = samples[: frame_count * _LOUDNESS_FRAME_SAMPLES].reshape(-1, _LOUDNESS_FRAME_SAMPLES)
    return frames.std(axis=1)
