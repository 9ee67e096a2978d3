"""From a corpus to shards of features and transcript graphs."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from ...config.settings import Settings
from ...errors import HsmmasrError, file_error
from ...features.analysis import Analysis, analyze, analyzer_for, check_length
from ...features.front_end import FrontEnd
from ...features.normalization import DIGITAL_SILENCE_DB, SpeechSum
from ...features.pitch_streams import typical_pitch_range
from ...formats.audio.files import read_sample_rate
from ...graph.transcript import transcript_graph
from ...kernels.memory import paged_zeros
from ...lexicon.lexicon import UNKNOWN_WORD, Lexicon
from ...lexicon.phones import CENTER, FIRST_SPEECH, LEFT, RIGHT
from ...lexicon.pronunciations import Variants
from ...runtime.parallel import Workers, ordered_map
from ...runtime.progress import abridged_list, log, track
from ...text.spoken_forms import advise_on_numerals
from ...text.words import is_annotation
from ...types.utterance import Utterance
from .shards import Shard, SpeakerKey, plan_shards
from .trellis import build_trellis, context_keys, contexts_of_keys

_WIDEBAND = 16000
_SAMPLE_FRAMES = 100_000


@dataclass(frozen=True)
class TrainingData:
    """`contexts`: (n, 4), all that the transcript graphs hold. `skipped`: why each left-out utterance was."""

    shards: list[Shard]
    front_end: FrontEnd
    contexts: np.ndarray
    phone_count: int
    frames_per_phone: float
    skipped: dict[str, str]

    @property
    def seconds(self) -> float:
        """Of the recordings as they were given."""
        return (
            sum(sum(shard.frames) for shard in self.shards if shard.original)
            / self.front_end.analyzer.frame_rate
        )

    def speakers(self) -> dict[SpeakerKey, int]:
        keys = dict.fromkeys(key for shard in self.shards for key in shard.speakers)
        return {key: number for number, key in enumerate(keys)}

    def sample(self, name: str = "features") -> np.ndarray:
        """Evenly spaced frames."""
        stride = _stride(self.shards)
        ends = np.cumsum([len(range(0, sum(shard.frames), stride)) for shard in self.shards])
        sample = paged_zeros((ends[-1], self.shards[0].load(name).shape[1]), np.float32)
        for shard, rows in zip(self.shards, np.split(sample, ends[:-1]), strict=True):
            rows[:] = shard.load(name)[::stride]
        return sample

    def phone_pairs(self) -> np.ndarray:
        pairs = np.zeros((self.phone_count, self.phone_count), bool)
        speech = self.contexts[self.contexts[:, CENTER] >= FIRST_SPEECH]
        pairs[speech[:, LEFT], speech[:, CENTER]] = pairs[speech[:, CENTER], speech[:, RIGHT]] = (
            True
        )
        return pairs


@dataclass(frozen=True)
class _Prepared:
    """`sums` are each utterance's own, and `speakers` its speaker's."""

    shard: Shard
    sums: list[SpeechSum]
    fewest_phones: int
    skipped: dict[str, str]
    speakers: Sequence[SpeechSum] = ()

    def analyses(self) -> Iterator[tuple[Analysis, SpeechSum]]:
        cepstra, f0 = (self.shard.split(self.shard.load(name)) for name in ("cepstra", "f0"))
        for index, speaker in enumerate(self.speakers):
            yield Analysis(cepstra[index], f0[index], self.sums[index], 0.0), speaker


def choose_sample_rate(corpus: Sequence[Utterance]) -> int:
    """The rate of most of the corpus, but no more than speech needs."""
    rates = sorted(
        filter(None, (read_sample_rate(each.path) for each in corpus[:: max(1, len(corpus) // 50)]))
    )
    return min(rates[(len(rates) - 1) // 2], _WIDEBAND) if rates else _WIDEBAND


def pronunciations(corpus: Sequence[Utterance], lexicon: Lexicon) -> dict[str, Variants]:
    """Of every word in the transcripts. Unknown words are listed, and trained as spoken noise."""
    counts = Counter(word for utterance in corpus for word in utterance.words or ())
    found = {word: lexicon.pronounce(word) for word in counts}
    unknown = Counter(
        {word: n for word, n in counts.items() if found[word] is None and not is_annotation(word)}
    )
    listed = abridged_list([f"{word} ({count})" for word, count in unknown.most_common()])
    if unknown.total() > counts.total() / 2:
        raise HsmmasrError(
            f"the lexicon lacks most words of the transcripts, so is it the right --lexicon? It lacks {listed}"
        )
    if unknown:
        share = 100 * unknown.total() / counts.total()
        log.warning(
            "%.1f%% of the words are not in the lexicon and are trained as noise: %s", share, listed
        )
        advise_on_numerals(unknown, lexicon.orthography.language)
    return {word: variants or UNKNOWN_WORD for word, variants in found.items()}


def prepare_data(
    corpus: Sequence[Utterance],
    held_out: set[str],
    words: dict[str, Variants],
    phone_count: int,
    settings: Settings,
    folder: Path,
    jobs: Workers,
) -> TrainingData:
    planned = plan_shards(corpus, held_out, settings, folder)
    reading = ordered_map(partial(_prepare_shard, words=words, settings=settings), planned, jobs)
    prepared = list(track(reading, "Computing features", len(planned)))
    skipped = {
        name: why for each in prepared if each.shard.original for name, why in each.skipped.items()
    }
    for why in skipped.values():
        log.warning("skipped %s", why)
    prepared = [each for each in prepared if each.shard.utterances]
    speakers: dict[SpeakerKey, SpeechSum] = {}
    for each in prepared:
        for key, sums in zip(each.shard.speakers, each.sums, strict=True):
            speakers[key] = speakers[key] + sums if key in speakers else sums
    speech_frames = sum(each.count for each in speakers.values())
    if not speech_frames or all(each.shard.held_out for each in prepared):
        raise HsmmasrError("no recording of the corpus can be trained on")
    prepared = [
        dataclasses.replace(each, speakers=[speakers[key] for key in each.shard.speakers])
        for each in prepared
    ]
    front_end, shards = (
        _fit_front_end(settings, prepared, list(speakers.values())),
        [each.shard for each in prepared],
    )
    keys = np.unique(np.concatenate([shard.load("context_keys") for shard in shards]))
    for _ in ordered_map(partial(_finish_shard, front_end=front_end, keys=keys), prepared, jobs):
        pass
    frames_per_phone = speech_frames / max(sum(each.fewest_phones for each in prepared), 1)
    return TrainingData(
        shards, front_end, contexts_of_keys(keys), phone_count, frames_per_phone, skipped
    )


def _prepare_shard(shard: Shard, words: dict[str, Variants], settings: Settings) -> _Prepared:
    kept, analyses, graphs, skipped = [], [], [], {}
    analyzer = analyzer_for(settings.features)
    for utterance in shard.utterances:
        try:
            if utterance.words is None:
                raise file_error(utterance.path, "has no transcript")
            audio = shard.audio(utterance, analyzer.rate, settings.augmentation)
            analysis = analyze(analyzer, utterance, shard.speed, audio)
            graph = transcript_graph([words[word] for word in utterance.words])
            check_length(utterance, analysis, graph.fewest_phones * settings.model.states)
        except HsmmasrError as error:
            skipped[utterance.id] = str(error)
        else:
            kept.append(utterance)
            analyses.append(analysis)
            graphs.append(graph)
    shard = dataclasses.replace(
        shard, utterances=tuple(kept), frames=tuple(len(each.cepstra) for each in analyses)
    )
    if kept:
        trellis, kinds, contexts = build_trellis(graphs, shard.frames, settings.model.states)
        arrays = {"edge_kinds": kinds, "context_keys": context_keys(contexts)}
        arrays |= {
            name: np.concatenate([getattr(each, name) for each in analyses])
            for name in ("cepstra", "f0")
        }
        for name, array in (arrays | trellis._asdict()).items():
            shard.save(name, array)
    return _Prepared(
        shard,
        [each.speech for each in analyses],
        sum(each.fewest_phones for each in graphs),
        skipped,
    )


def _stride(shards: Sequence[Shard]) -> int:
    return -(-sum(sum(shard.frames) for shard in shards) // _SAMPLE_FRAMES)


def _fit_front_end(
    settings: Settings, prepared: list[_Prepared], speakers: list[SpeechSum]
) -> FrontEnd:
    everyone = sum(speakers[1:], speakers[0])
    pitch_range = typical_pitch_range(np.array([each.pitch for each in speakers]))
    silence = np.zeros(settings.features.coefficients, np.float32)
    plain = FrontEnd(
        settings.features, everyone.total / everyone.count, silence, -np.inf, pitch_range
    )
    stride, sample = _stride([each.shard for each in prepared]), []
    for each in prepared:
        for analysis, speaker in each.analyses():
            if analysis.speech.count:
                audible = (
                    analysis.cepstra[::stride, 0] * plain.analyzer.decibels_per_unit
                    > DIGITAL_SILENCE_DB
                )
                sample.append(plain.normalized(analysis, speaker)[::stride][audible])
    frames = np.vstack(sample)
    floor, quiet = np.quantile(frames[:, 0], [0.002, 0.1])
    return dataclasses.replace(
        plain, quiet=frames[frames[:, 0] <= quiet].mean(axis=0), floor=float(floor)
    )


def _finish_shard(prepared: _Prepared, front_end: FrontEnd, keys: np.ndarray) -> None:
    shard = prepared.shard
    features = paged_zeros((sum(shard.frames), front_end.dimension), np.float32)
    for rows, pair in zip(shard.split(features), prepared.analyses(), strict=True):
        rows[:] = front_end.features(*pair)
    shard.save("features", features)
    shard.save("contexts", np.searchsorted(keys, shard.load("context_keys")))
