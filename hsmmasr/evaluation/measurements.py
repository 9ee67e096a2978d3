"""A tidy table of phonetic measurements, with a row for each aligned phone."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..config.settings import FeatureSettings
from ..formats.audio.files import read_audio
from ..formats.results.table import format_csv
from ..types.alignment import Alignment
from ..types.audio import Audio
from ..types.segment import Segment
from ..types.utterance import Utterance

_COLUMNS = (
    "file",
    "utterance",
    "speaker",
    "word",
    "word_number",
    "phone",
    "phone_number",
    "phones_in_word",
    "previous",
    "next",
    "start",
    "end",
    "duration",
    "expected_duration",
    "duration_z",
    "pitch",
    "level",
    "confidence",
    "mark",
)
# What stands for a phone's neighbour where that is a pause, or an end of the utterance.
_PAUSE = "sil"

# The tempo around a phone is measured over this many phones on either side, but not itself.
_TEMPO_REACH = 15
# This many imagined phones at the model's own tempo are added, which steadies a short utterance.
_TEMPO_PRIOR_PHONES = 3

_RATE = 16000
_PITCH_STEP_SECONDS = 0.005
# A phone has a pitch if at least this share of it is voiced.
_MIN_VOICED_SHARE = 0.5
# The power of digital silence, which has no logarithm.
_MIN_POWER = 1e-12


class PhoneTable:
    """Collects the rows of many utterances. Times count from the start of each audio file."""

    def __init__(self) -> None:
        self._rows: list[dict[str, Any]] = []

    def add(self, utterance: Utterance, alignment: Alignment) -> None:
        """Add an utterance's phones. If it has no audio file, their pitch and level stay empty."""
        phones = alignment.phones
        column_groups = [_places(alignment), _durations(alignment)]
        if utterance.path.exists():
            audio = read_audio(
                utterance.path, utterance.start, utterance.end, _RATE, utterance.channel
            )
            column_groups.append(_pitches_and_levels(phones, audio))

        for phone, *groups in zip(phones, *column_groups, strict=True):
            row: dict[str, Any] = dict.fromkeys(_COLUMNS)
            row |= {
                "file": utterance.path.as_posix(),
                "utterance": utterance.id,
                "speaker": utterance.origin.speaker or utterance.speaker,
                "phone": phone.text,
                "start": round(utterance.start + phone.start, 4),
                "end": round(utterance.start + phone.end, 4),
                "duration": round(phone.end - phone.start, 4),
                "confidence": phone.confidence,
            }
            for columns in groups:
                row |= columns
            self._rows.append(row)

    def __bool__(self) -> bool:
        return bool(self._rows)

    def as_csv(self) -> str:
        """Return the table as CSV."""
        return format_csv(self._rows)


def _places(alignment: Alignment) -> list[dict[str, Any]]:
    """Return the columns of each phone's word, its place in that, and its neighbours."""
    phones = alignment.phones
    spoken = [
        (number, word) for number, word in enumerate(alignment.words, 1) if word.end > word.start
    ]

    # A phone belongs to the word that its middle lies in.
    middles = [(phone.start + phone.end) / 2 for phone in phones]
    word_indices = np.searchsorted([word.start for _, word in spoken], middles) - 1
    first_phones = np.searchsorted(word_indices, word_indices)
    phone_counts = np.bincount(word_indices)

    # Entry k says whether phone k begins where the one before it ends.
    adjoins = [False] * (len(phones) + 1)
    for k in range(1, len(phones)):
        adjoins[k] = phones[k].start <= phones[k - 1].end

    places = []
    for index, word_index in enumerate(word_indices.tolist()):
        number, word = spoken[word_index]
        places.append(
            {
                "word": word.text,
                "word_number": number,
                "phone_number": int(index - first_phones[index] + 1),
                "phones_in_word": int(phone_counts[word_index]),
                "previous": phones[index - 1].text if adjoins[index] else _PAUSE,
                "next": phones[index + 1].text if adjoins[index + 1] else _PAUSE,
                "mark": word.mark,
            }
        )
    return places


def _durations(alignment: Alignment) -> list[dict[str, Any]]:
    """Return each phone's expected duration at the tempo around it, and its distance from that.

    The distance is in standard deviations of the log-normal that has the model's mean and variance.
    """
    phones = alignment.phones
    if len(alignment.duration_moments) != len(phones) or not phones:
        return [{} for _ in phones]

    means, variances = np.array(alignment.duration_moments).T
    log_variances = np.log1p(variances / means**2)
    log_medians = np.log(means) - log_variances / 2
    log_ratios = np.log([phone.end - phone.start for phone in phones]) - log_medians

    # The log tempo is the mean log ratio of a phone's neighbours.
    window = np.ones(2 * _TEMPO_REACH + 1)
    window[_TEMPO_REACH] = 0
    centred = slice(_TEMPO_REACH, -_TEMPO_REACH)
    neighbour_counts = np.convolve(np.ones(len(phones)), window)[centred]
    neighbour_sums = np.convolve(log_ratios, window)[centred]
    log_tempos = neighbour_sums / (neighbour_counts + _TEMPO_PRIOR_PHONES)

    expected = np.exp(log_medians + log_tempos).round(4).tolist()
    distances = ((log_ratios - log_tempos) / np.sqrt(log_variances)).round(2).tolist()
    pairs = zip(expected, distances, strict=True)
    return [{"expected_duration": seconds, "duration_z": z} for seconds, z in pairs]


def _pitches_and_levels(phones: Sequence[Segment], audio: Audio) -> list[dict[str, Any]]:
    """Return each phone's median F0 in hertz, if it is voiced, and its level below full scale."""
    from ..features.pitch import track_pitch  # This loads Numba.

    settings = FeatureSettings()
    times = np.arange(0, audio.seconds, _PITCH_STEP_SECONDS)
    f0 = track_pitch(audio, times, settings.pitch_min_hz, settings.pitch_max_hz)

    rows = []
    for phone in phones:
        first, end = np.searchsorted(times, [phone.start, phone.end])
        phone_f0 = f0[first:end]
        voiced = phone_f0[phone_f0 > 0]
        is_voiced = len(voiced) > 0 and len(voiced) >= _MIN_VOICED_SHARE * len(phone_f0)

        samples = audio.samples[int(phone.start * audio.rate) : math.ceil(phone.end * audio.rate)]
        power = samples.var(dtype=np.float64) if len(samples) else 0.0
        rows.append(
            {
                "pitch": round(float(np.median(voiced)), 1) if is_voiced else None,
                "level": round(10 * math.log10(power + _MIN_POWER), 1),
            }
        )
    return rows
