"""From a corpus to shards of features and transcript graphs.

Preparation takes two passes over the shards, because features are normalised by statistics of whole
speakers and of the whole corpus. The first pass reads the audio, and saves its cepstra and each
transcript's trellis. The second saves the normalised features.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from ...config.settings import Settings
from ...errors import HsmmasrError, file_error
from ...features.analysis import Analysis, analyze, analyzer_for, check_length, share_decoded_files
from ...features.front_end import FrontEnd
from ...features.normalization import DIGITAL_SILENCE_DB, SpeechSum
from ...features.pitch_streams import typical_pitch_range
from ...formats.audio.files import read_sample_rate
from ...graph.transcript import TranscriptGraph, transcript_graph
from ...kernels.memory import paged_zeros
from ...lexicon.lexicon import UNKNOWN_WORD, Lexicon
from ...lexicon.phones import CENTER, FIRST_SPEECH, LEFT, RIGHT
from ...lexicon.pronunciations import Variants
from ...runtime.parallel import Workers, ordered_map, ordered_map_on_processes
from ...runtime.progress import abridged_list, log, track
from ...text.spoken_forms import advise_on_numerals
from ...text.words import is_annotation
from ...types.utterance import Utterance
from .shards import Shard, SpeakerKey, plan_shards
from .trellis import build_trellis, context_keys, contexts_of_keys

# Speech needs no higher sample rate than this.
_WIDEBAND_RATE = 16000
# About this many files are opened to find the corpus's sample rate.
_FILES_FOR_SAMPLE_RATE = 50
# Statistics of the whole corpus's features are taken from about this many frames, at most.
_SAMPLE_FRAMES = 100_000
# The front end replaces the frames whose energy is below this quantile of the training data's.
_FLOOR_QUANTILE = 0.002
# It replaces them by the mean of the frames up to this quantile.
_QUIET_QUANTILE = 0.1


@dataclass(frozen=True)
class TrainingData:
    """A corpus that has been prepared for training.

    Attributes:
        shards: The shards, with the held-out ones last.
        front_end: The front end that computed their features.
        contexts: (contexts, 4), every phone in context that the transcripts' graphs hold.
        phone_count: The number of phones in the lexicon.
        frames_per_phone: The mean length of a phone, estimated without any alignment.
        skipped: Why each utterance that is in no shard was left out, by its id.
    """

    shards: list[Shard]
    front_end: FrontEnd
    contexts: np.ndarray
    phone_count: int
    frames_per_phone: float
    skipped: dict[str, str]

    @property
    def seconds(self) -> float:
        """The length of the recordings as they were given, without other speeds and copies."""
        frames = sum(shard.total_frames for shard in self.shards if shard.is_original)
        return frames / self.front_end.analyzer.frame_rate

    @property
    def has_held_out(self) -> bool:
        """Whether any shard is held out for tuning."""
        return any(shard.held_out for shard in self.shards)

    @property
    def held_out_ids(self) -> list[str]:
        """The ids of the utterances that are held out."""
        shards = [shard for shard in self.shards if shard.held_out and shard.is_original]
        return [utterance.id for shard in shards for utterance in shard.utterances]

    def training_shards(self, *, include_held_out: bool) -> list[Shard]:
        """Return the shards to train on, with or without the held-out ones."""
        return [shard for shard in self.shards if include_held_out or not shard.held_out]

    def speaker_numbers(self) -> dict[SpeakerKey, int]:
        """Number the speakers in the order in which they first occur."""
        speakers = dict.fromkeys(speaker for shard in self.shards for speaker in shard.speakers)
        return {speaker: number for number, speaker in enumerate(speakers)}

    def sample_frames(self, name: str = "features") -> np.ndarray:
        """Return evenly spaced rows of the shards' array of that name, as float32."""
        stride = _sample_stride(self.shards)
        ends = np.cumsum([math.ceil(shard.total_frames / stride) for shard in self.shards])
        columns = self.shards[0].load(name).shape[1]

        sample = paged_zeros((ends[-1], columns), np.float32)
        for shard, rows in zip(self.shards, np.split(sample, ends[:-1]), strict=True):
            rows[:] = shard.load(name)[::stride]
        return sample

    def phone_pairs(self) -> np.ndarray:
        """Return a matrix whose entry (a, b) says whether the transcripts let phone b follow a."""
        speech = self.contexts[self.contexts[:, CENTER] >= FIRST_SPEECH]
        pairs = np.zeros((self.phone_count, self.phone_count), bool)
        pairs[speech[:, LEFT], speech[:, CENTER]] = True
        pairs[speech[:, CENTER], speech[:, RIGHT]] = True
        return pairs


@dataclass(frozen=True)
class _AnalyzedShard:
    """A shard between the two passes, whose cepstra are on disk but not yet normalised.

    Attributes:
        shard: The shard, with only the utterances that can be trained on.
        skipped: Why each of the others was left out, by its id.
        fewest_phones: The number of phones on the shortest paths through all its transcripts.
        utterance_sums: The sums over each utterance's frames of speech.
        speaker_sums: For each utterance, those of its speaker. They are filled in once all the
            shards have been read.
    """

    shard: Shard
    skipped: dict[str, str]
    fewest_phones: int
    utterance_sums: list[SpeechSum]
    speaker_sums: Sequence[SpeechSum] = ()

    def load_analyses(self) -> Iterator[tuple[Analysis, SpeechSum]]:
        """Yield each utterance's analysis, with its speaker's sums."""
        cepstra = self.shard.split(self.shard.load("cepstra"))
        f0 = self.shard.split(self.shard.load("f0"))
        for index, speaker_sum in enumerate(self.speaker_sums):
            analysis = Analysis(
                cepstra=cepstra[index], f0=f0[index], speech=self.utterance_sums[index], seconds=0.0
            )
            yield analysis, speaker_sum


def choose_sample_rate(corpus: Sequence[Utterance]) -> int:
    """Return the corpus's median sample rate, but no higher a rate than speech needs."""
    stride = max(1, len(corpus) // _FILES_FOR_SAMPLE_RATE)
    probed = [read_sample_rate(utterance.path) for utterance in corpus[::stride]]
    rates = sorted(rate for rate in probed if rate)
    if not rates:
        return _WIDEBAND_RATE
    return min(rates[(len(rates) - 1) // 2], _WIDEBAND_RATE)


def transcript_pronunciations(corpus: Sequence[Utterance], lexicon: Lexicon) -> dict[str, Variants]:
    """Return the pronunciations of every word in the transcripts.

    Words that the lexicon lacks are listed in a warning, and are trained as spoken noise.

    Raises:
        HsmmasrError: The lexicon lacks most of the words.
    """
    counts = Counter(word for utterance in corpus for word in utterance.words or ())
    pronunciations = {word: lexicon.pronounce(word) for word in counts}

    unknown: Counter[str] = Counter()
    for word, count in counts.items():
        if pronunciations[word] is None and not is_annotation(word):
            unknown[word] = count

    listing = abridged_list([f"{word} ({count})" for word, count in unknown.most_common()])
    if unknown.total() > counts.total() / 2:
        raise HsmmasrError(
            "the lexicon lacks most words of the transcripts, so is it the right --lexicon? "
            f"It lacks {listing}"
        )
    if unknown:
        log.warning(
            "%.1f%% of the words are not in the lexicon and are trained as noise: %s",
            100 * unknown.total() / counts.total(),
            listing,
        )
        advise_on_numerals(unknown, lexicon.orthography.language)
    return {word: variants or UNKNOWN_WORD for word, variants in pronunciations.items()}


def prepare_data(
    corpus: Sequence[Utterance],
    *,
    held_out_ids: set[str],
    pronunciations: dict[str, Variants],
    phone_count: int,
    settings: Settings,
    folder: Path,
    jobs: Workers,
) -> TrainingData:
    """Compute a corpus's features and trellises, and save them as shards in `folder`.

    An utterance that cannot be read, or is too short for its transcript, is skipped with a warning.

    Raises:
        HsmmasrError: Nothing is left to train on.
    """
    # The first pass reads and analyses the audio.
    planned = plan_shards(corpus, held_out_ids, settings, folder)
    analyze_shard = partial(_analyze_shard, pronunciations=pronunciations, settings=settings)
    if share_decoded_files(corpus):
        results = ordered_map(analyze_shard, planned, jobs)
    else:
        results = ordered_map_on_processes(analyze_shard, planned, len(planned), jobs)
    parts = list(track(results, "Computing features", len(planned)))

    skipped: dict[str, str] = {}
    for part in parts:
        if part.shard.is_original:
            skipped |= part.skipped
    for reason in skipped.values():
        log.warning("skipped %s", reason)
    parts = [part for part in parts if part.shard.utterances]

    # The statistics for normalisation come from all the shards.
    by_speaker = _sum_by_speaker(parts)
    speech_frames = sum(speaker_sum.count for speaker_sum in by_speaker.values())
    if not speech_frames or all(part.shard.held_out for part in parts):
        raise HsmmasrError("no recording of the corpus can be trained on")
    parts = [
        replace(part, speaker_sums=[by_speaker[speaker] for speaker in part.shard.speakers])
        for part in parts
    ]
    front_end = _fit_front_end(settings, parts, list(by_speaker.values()))

    # The second pass normalises the features, and numbers the contexts across the corpus.
    shards = [part.shard for part in parts]
    keys = np.unique(np.concatenate([shard.load("context_keys") for shard in shards]))
    finish_shard = partial(_finish_shard, front_end=front_end, corpus_keys=keys)
    list(ordered_map(finish_shard, parts, jobs))

    fewest_phones = sum(part.fewest_phones for part in parts)
    return TrainingData(
        shards=shards,
        front_end=front_end,
        contexts=contexts_of_keys(keys),
        phone_count=phone_count,
        frames_per_phone=speech_frames / max(fewest_phones, 1),
        skipped=skipped,
    )


def _analyze_shard(
    shard: Shard, pronunciations: dict[str, Variants], settings: Settings
) -> _AnalyzedShard:
    """Analyse a planned shard's audio, build its transcripts' graphs, and save both."""
    analyzer = analyzer_for(settings.features)
    usable = []
    analyses = []
    graphs = []
    skipped = {}
    for utterance in shard.utterances:
        try:
            if utterance.words is None:
                raise file_error(utterance.path, "has no transcript")
            audio = shard.audio(utterance, analyzer.rate, settings.augmentation)
            analysis = analyze(analyzer, utterance, shard.speed, audio)
            graph = transcript_graph([pronunciations[word] for word in utterance.words])
            check_length(utterance, analysis, graph.fewest_phones * settings.model.states)
        except HsmmasrError as error:
            skipped[utterance.id] = str(error)
        else:
            usable.append(utterance)
            analyses.append(analysis)
            graphs.append(graph)

    frames = tuple(len(analysis.cepstra) for analysis in analyses)
    shard = replace(shard, utterances=tuple(usable), frames=frames)
    if usable:
        _save_trellis(shard, graphs, settings.model.states)
        shard.save("cepstra", np.concatenate([analysis.cepstra for analysis in analyses]))
        shard.save("f0", np.concatenate([analysis.f0 for analysis in analyses]))

    return _AnalyzedShard(
        shard=shard,
        skipped=skipped,
        fewest_phones=sum(graph.fewest_phones for graph in graphs),
        utterance_sums=[analysis.speech for analysis in analyses],
    )


def _save_trellis(shard: Shard, graphs: Sequence[TranscriptGraph], states: int) -> None:
    trellis, edge_kinds, contexts = build_trellis(graphs, shard.frames, states)
    shard.save("edge_kinds", edge_kinds)
    shard.save("context_keys", context_keys(contexts))
    for name, array in trellis._asdict().items():
        shard.save(name, array)


def _sum_by_speaker(parts: Sequence[_AnalyzedShard]) -> dict[SpeakerKey, SpeechSum]:
    by_speaker: dict[SpeakerKey, SpeechSum] = {}
    for part in parts:
        for speaker, utterance_sum in zip(part.shard.speakers, part.utterance_sums, strict=True):
            if speaker in by_speaker:
                by_speaker[speaker] = by_speaker[speaker] + utterance_sum
            else:
                by_speaker[speaker] = utterance_sum
    return by_speaker


def _sample_stride(shards: Sequence[Shard]) -> int:
    """Return the spacing at which the shards give a sample of at most about _SAMPLE_FRAMES."""
    return math.ceil(sum(shard.total_frames for shard in shards) / _SAMPLE_FRAMES)


def _fit_front_end(
    settings: Settings, parts: Sequence[_AnalyzedShard], speaker_sums: Sequence[SpeechSum]
) -> FrontEnd:
    """Estimate the corpus's cepstral mean, its range of pitch, and its typical quiet frame."""
    corpus_sum = sum(speaker_sums[1:], speaker_sums[0])
    front_end = FrontEnd(
        settings=settings.features,
        speech_mean=corpus_sum.total / corpus_sum.count,
        quiet=np.zeros(settings.features.coefficients, np.float32),
        floor=-np.inf,
        pitch_range=typical_pitch_range(np.array([speaker.pitch for speaker in speaker_sums])),
    )

    # With no floor yet, that front end normalises the frames without replacing any.
    frames = _sample_audible_frames(front_end, parts)
    energies = frames[:, 0]
    floor, quiet_energy = np.quantile(energies, [_FLOOR_QUANTILE, _QUIET_QUANTILE])
    quiet_frame = frames[energies <= quiet_energy].mean(axis=0)
    return replace(front_end, quiet=quiet_frame, floor=float(floor))


def _sample_audible_frames(front_end: FrontEnd, parts: Sequence[_AnalyzedShard]) -> np.ndarray:
    """Sample the normalised cepstra of the recordings with speech, without digital silence."""
    stride = _sample_stride([part.shard for part in parts])
    sample = []
    for part in parts:
        for analysis, speaker_sum in part.load_analyses():
            if analysis.speech.count:
                decibels = analysis.cepstra[::stride, 0] * front_end.analyzer.decibels_per_unit
                frames = front_end.normalized(analysis, speaker_sum)[::stride]
                sample.append(frames[decibels > DIGITAL_SILENCE_DB])
    return np.vstack(sample)


def _finish_shard(part: _AnalyzedShard, front_end: FrontEnd, corpus_keys: np.ndarray) -> None:
    """Save a shard's features, and the indices of its contexts among the whole corpus's."""
    shard = part.shard
    features = paged_zeros((shard.total_frames, front_end.dimension), np.float32)
    utterance_rows = shard.split(features)
    for rows, (analysis, speaker_sum) in zip(utterance_rows, part.load_analyses(), strict=True):
        rows[:] = front_end.features(analysis, speaker_sum)

    shard.save("features", features)
    shard.save("contexts", np.searchsorted(corpus_keys, shard.load("context_keys")))
