"""From a corpus to shards of features and networks."""

from __future__ import annotations

import dataclasses
import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from ..errors import HsmmasrError, file_error
from ..features.normalization import DIGITAL_SILENCE_DB, SpeechSum, speaker_sums
from ..features.pipeline import Analysis, FrontEnd, analyze, analyzer_for
from ..formats.audio import sample_rate
from ..formats.utterance import Utterance
from ..graph.network import build_network
from ..model.lexicon import Lexicon, Variants
from ..model.phones import CENTER, FIRST_SPEECH, LEFT, NOISE, RIGHT
from ..parallel import ordered_map
from ..progress import log, some, track
from ..settings import Settings
from .shards import Shard
from .trellis import build_trellis, context_keys, contexts_of_keys

_UNKNOWN_WORD: Variants = {(NOISE,): 1.0}
_WIDEBAND = 16000
# A shard's size is set in characters of transcript, known before any audio is read: about 4 to 20 minutes.
_SHARD_CHARACTERS = 2000, 16000
_SAMPLE_FRAMES = 100_000


@dataclass(frozen=True)
class TrainingData:
    """`contexts`: (n, 4), all that the networks hold. `skipped`: why each left-out utterance was."""

    shards: list[Shard]
    front_end: FrontEnd
    contexts: np.ndarray
    phone_count: int
    frames_per_phone: float
    skipped: dict[str, str]

    def frames(self, *, held_out: bool = True) -> int:
        return sum(sum(shard.frames) for shard in self.shards if held_out or not shard.held_out)

    def sample(self, name: str = "features") -> np.ndarray:
        """Evenly spaced frames."""
        stride = -(-self.frames() // _SAMPLE_FRAMES)
        return np.vstack([shard.load(name)[::stride].copy() for shard in self.shards])

    def phone_pairs(self) -> np.ndarray:
        pairs = np.zeros((self.phone_count, self.phone_count), bool)
        speech = self.contexts[self.contexts[:, CENTER] >= FIRST_SPEECH]
        pairs[speech[:, LEFT], speech[:, CENTER]] = pairs[speech[:, CENTER], speech[:, RIGHT]] = True
        return pairs


@dataclass(frozen=True)
class _Prepared:
    shard: Shard
    sums: list[SpeechSum]
    fewest_phones: int
    skipped: dict[str, str]


def choose_sample_rate(corpus: Sequence[Utterance]) -> int:
    """The rate of most of the corpus, but no more than speech needs."""
    rates = sorted(filter(None, (sample_rate(each.path) for each in corpus[:: max(1, len(corpus) // 50)])))
    return min(rates[(len(rates) - 1) // 2], _WIDEBAND) if rates else _WIDEBAND


def pronunciations(corpus: Sequence[Utterance], lexicon: Lexicon) -> dict[str, Variants]:
    """Of every word in the transcripts. Unknown words are listed, and trained as spoken noise."""
    counts = Counter(word for utterance in corpus for word in utterance.words or ())
    found = {word: lexicon.pronounce(word) for word in counts}
    unknown = Counter({word: count for word, count in counts.items() if found[word] is None})
    listed = some([f"{word} ({count})" for word, count in unknown.most_common()])
    if unknown.total() > counts.total() / 2:
        raise HsmmasrError(f"the lexicon lacks most words of the transcripts: {listed}")
    if unknown:
        share = 100 * unknown.total() / counts.total()
        log.warning("%.1f%% of the words are not in the lexicon and are trained as noise: %s", share, listed)
    return {word: variants or _UNKNOWN_WORD for word, variants in found.items()}


def prepare_data(
    corpus: Sequence[Utterance],
    held_out: set[str],
    lexicon: Lexicon,
    settings: Settings,
    folder: Path,
    jobs: int | None,
) -> TrainingData:
    words = pronunciations(corpus, lexicon)
    planned = _plan_shards(corpus, held_out, folder)
    reading = ordered_map(partial(_prepare_shard, words=words, settings=settings), planned, jobs)
    prepared = list(track(reading, "Computing features", len(planned)))
    skipped = {name: why for each in prepared for name, why in each.skipped.items()}
    for why in skipped.values():
        log.warning("skipped %s", why)
    prepared = [each for each in prepared if each.shard.utterances]
    sums = [each_sum for each in prepared for each_sum in each.sums]
    speech_frames = sum(each.count for each in sums)
    if not speech_frames or all(each.shard.held_out for each in prepared):
        raise HsmmasrError("no recording of the corpus can be trained on")
    if settings.features.normalization == "speaker":
        speakers = speaker_sums([utterance.speaker for each in prepared for utterance in each.shard.utterances], sums)
    else:
        speakers = sums
    shards = [each.shard for each in prepared]
    starts = itertools.accumulate((len(shard.frames) for shard in shards), initial=0)
    analyses = [
        (shard, sums[a:b], speakers[a:b]) for shard, (a, b) in zip(shards, itertools.pairwise(starts), strict=True)
    ]
    front_end = _fit_front_end(settings, analyses)
    keys = np.unique(np.concatenate([np.unique(shard.load("context_keys")) for shard in shards]))
    for _ in ordered_map(partial(_finish_shard, front_end=front_end, keys=keys), analyses, jobs):
        pass
    frames_per_phone = speech_frames / max(sum(each.fewest_phones for each in prepared), 1)
    return TrainingData(shards, front_end, contexts_of_keys(keys), len(lexicon.phones), frames_per_phone, skipped)


def _plan_shards(corpus: Sequence[Utterance], held_out: set[str], folder: Path) -> list[Shard]:
    """The plan depends on the corpus alone, so the model does not depend on the number of jobs."""
    sizes = {each.id: 10 + sum(len(word) + 1 for word in each.words or ()) for each in corpus}
    limit = np.clip(sum(sizes.values()) // 16, *_SHARD_CHARACTERS)
    shards: list[Shard] = []
    for held in (False, True):
        utterances = [each for each in corpus if (each.id in held_out) == held]
        ends = np.cumsum([sizes[each.id] for each in utterances]) - 1
        if utterances:
            numbers = ends * (ends[-1] // limit + 1) // (ends[-1] + 1)
            for number in np.unique(numbers):
                members = tuple(utterances[index] for index in np.flatnonzero(numbers == number))
                shards.append(Shard(folder / f"shard{len(shards)}", members, (), held))
    return shards


def _prepare_shard(shard: Shard, words: dict[str, Variants], settings: Settings) -> _Prepared:
    kept, analyses, networks, skipped = [], [], [], {}
    for utterance in shard.utterances:
        try:
            if utterance.words is None:
                raise file_error(utterance.path, "has no transcript")
            analysis = analyze(analyzer_for(settings.features), utterance)
            network = build_network([words[word] for word in utterance.words])
            check_length(utterance, analysis, network.fewest_phones * settings.model.states)
        except HsmmasrError as error:
            skipped[utterance.id] = str(error)
        else:
            kept.append(utterance)
            analyses.append(analysis)
            networks.append(network)
    shard = dataclasses.replace(shard, utterances=tuple(kept), frames=tuple(len(each.cepstra) for each in analyses))
    if kept:
        trellis, kinds, contexts = build_trellis(networks, shard.frames, settings.model.states)
        arrays = {"edge_kinds": kinds, "context_keys": context_keys(contexts)}
        arrays["cepstra"] = np.vstack([each.cepstra for each in analyses])
        for name, array in (arrays | trellis._asdict()).items():
            shard.save(name, array)
    return _Prepared(shard, [each.speech for each in analyses], sum(each.fewest_phones for each in networks), skipped)


def check_length(utterance: Utterance, analysis: Analysis, needed: int) -> None:
    if len(analysis.cepstra) < needed:
        raise file_error(
            utterance.path, f"its transcript needs {needed} frames and the audio has {len(analysis.cepstra)}"
        )
    if utterance.words and not analysis.speech.count:
        raise file_error(utterance.path, "has a transcript but holds no speech")


_ShardSums = tuple[Shard, list[SpeechSum], list[SpeechSum]]


def _analyses(shard: Shard, sums: list[SpeechSum]) -> list[Analysis]:
    return [
        Analysis(cepstra, each, 0.0) for cepstra, each in zip(shard.split(shard.load("cepstra")), sums, strict=True)
    ]


def _fit_front_end(settings: Settings, shards: list[_ShardSums]) -> FrontEnd:
    sums = [each for _, own, _ in shards for each in own]
    mean = sum(each.total for each in sums) / sum(each.count for each in sums)
    plain = FrontEnd(settings.features, np.asarray(mean), np.zeros(settings.features.coefficients, np.float32), -np.inf)
    stride = -(-sum(sum(shard.frames) for shard, _, _ in shards) // _SAMPLE_FRAMES)
    sample = []
    for shard, own, speakers in shards:
        for analysis, speaker in zip(_analyses(shard, own), speakers, strict=True):
            if analysis.speech.count:
                audible = analysis.cepstra[::stride, 0] * plain.analyzer.decibels_per_unit > DIGITAL_SILENCE_DB
                sample.append(plain.normalized(analysis, speaker)[::stride][audible])
    frames = np.vstack(sample)
    floor, quiet = np.quantile(frames[:, 0], [0.002, 0.1])
    return dataclasses.replace(plain, quiet=frames[frames[:, 0] <= quiet].mean(axis=0), floor=float(floor))


def _finish_shard(item: _ShardSums, front_end: FrontEnd, keys: np.ndarray) -> None:
    shard, own, speakers = item
    pairs = zip(_analyses(shard, own), speakers, strict=True)
    shard.save("features", np.vstack([front_end.features(analysis, speaker) for analysis, speaker in pairs]))
    shard.save("contexts", np.searchsorted(keys, shard.load("context_keys")))
