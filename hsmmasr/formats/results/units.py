"""Bringing a reference and its hypotheses to the same utterances, where they cut a recording differently."""

from __future__ import annotations

import bisect
import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from ...runtime.progress import log
from ...types.words import lines_of, split_words
from .references import Place, Transcripts


def on_common_units(
    reference: Transcripts, systems: Sequence[Transcripts]
) -> tuple[Transcripts, list[Transcripts]]:
    """Words with times go to the reference's utterances, as in sclite. Without times, recordings are compared whole."""
    systems = [_renamed(each, reference) for each in systems]
    foreign = [_foreign(each, reference) for each in systems]
    if any(
        name not in each.times
        for each, names in zip(systems, foreign, strict=True)
        for name in names
    ):
        log.info(
            "The sides cut the recordings differently, so each recording is compared as a whole"
        )
        reference, *systems = (_whole(each, reference) for each in (reference, *systems))
        return reference, systems
    return reference, [
        _dealt(each, names, reference) for each, names in zip(systems, foreign, strict=True)
    ]


def _place(transcripts: Transcripts, name: str) -> Place:
    return transcripts.places.get(name) or Place(name)


def _recordings(transcripts: Transcripts) -> set[str]:
    return {_place(transcripts, name).recording for name in transcripts.words}


def _renamed(system: Transcripts, reference: Transcripts) -> Transcripts:
    """A transcript of one recording is called by its file, whose name need not be the recording's."""
    own, wanted = _recordings(system), _recordings(reference)
    if not (system.single or reference.single) or not len(own) == len(wanted) == 1:
        return system
    recording = wanted.pop()
    return replace(
        system,
        places={name: _place(system, name)._replace(recording=recording) for name in system.words},
    )


def _foreign(system: Transcripts, reference: Transcripts) -> list[str]:
    """The ids that are of the reference's recordings, but not its utterances."""
    recordings = _recordings(reference)

    def is_shared(name: str) -> bool:
        own = _place(system, name)
        return name in reference.words and (
            own.end == math.inf or own[2:] == _place(reference, name)[2:]
        )

    return [
        name
        for name in system.words
        if not is_shared(name) and _place(system, name).recording in recordings
    ]


def _whole(transcripts: Transcripts, reference: Transcripts) -> Transcripts:
    def place(name: str) -> Place:
        own = _place(transcripts, name)
        return (
            reference.places.get(name, own)
            if own.end == math.inf and own.recording == name
            else own
        )

    words: dict[str, list[str]] = defaultdict(list)
    for name in sorted(transcripts.words, key=lambda name: place(name).start):
        words[place(name).recording] += map(" ".join, lines_of(transcripts.words[name]))
    joined = {name: split_words("\n".join(lines)) for name, lines in words.items()}
    return Transcripts(joined, source=transcripts.source, nist=transcripts.nist)


def _channel(name: str | None) -> str | None:
    return {"A": "1", "B": "2"}.get((name or "").upper(), name)


def _dealt(system: Transcripts, foreign: list[str], reference: Transcripts) -> Transcripts:
    tracks: dict[str, list[tuple[Place, str | None]]] = defaultdict(list)
    for name in reference.words:
        tracks[_place(reference, name).recording].append((_place(reference, name), name))
    for place in reference.ignored:
        tracks[place.recording].append((place, None))
    kept = {name: system.words[name] for name in system.words.keys() - set(foreign)}
    dealt: dict[str, list[tuple[float, str]]] = {}
    for name in foreign:
        own = _place(system, name)
        track = sorted(tracks[own.recording], key=lambda pair: pair[0].start)
        if own.channel and len({place.channel for place, _ in track}) > 1:
            track = [pair for pair in track if _channel(pair[0].channel) == _channel(own.channel)]
        if not track:
            kept[f"{own.recording} {own.channel}"] = system.words[name]
            continue
        dealt |= {target: [] for _, target in track if target and target not in dealt}
        reached = list(itertools.accumulate((place.end for place, _ in track), max))
        for word, (time, speaker) in zip(system.words[name], system.times[name], strict=True):
            if target := _owner(
                track,
                min(bisect.bisect(reached, time), len(track) - 1),
                time,
                speaker,
                word,
                reference,
            ):
                dealt[target].append((time, word))
    words = {
        name: tuple(word for _, word in sorted(own, key=lambda pair: pair[0]))
        for name, own in dealt.items()
    }
    return replace(system, words=words | kept) if foreign else system


def _owner(
    track: list[tuple[Place, str | None]],
    first: int,
    time: float,
    speaker: str | None,
    word: str,
    reference: Transcripts,
) -> str | None:
    """The `first` utterance to end after the word's middle. Where several overlap, its speaker's or one that has it."""
    begun = itertools.takewhile(
        lambda index: track[index][0].start <= time, range(first + 1, len(track))
    )
    names = [track[first][1], *(track[index][1] for index in begun if time < track[index][0].end)]

    def fit(name: str | None) -> tuple[bool, bool]:
        said = (each.casefold().strip(".,?!") for each in reference.words.get(name or "", ()))
        return bool(speaker) and reference.speakers.get(
            name or ""
        ) == speaker, word.casefold().strip(".,?!") in said

    return names[0] if len(names) == 1 else max(names, key=fit)
