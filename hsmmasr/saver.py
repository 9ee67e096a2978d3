"""Writing results to files, and drawing them, as the commands do."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from .contour import Contour
from .errors import HsmmasrError
from .evaluation.plots import MAX_ROWS, ROW_SECONDS, plot_alignment, plot_pitch, save_figure
from .formats.audio.files import read_audio, read_duration
from .formats.audio.in_memory import read_audio_data
from .formats.corpora.corpus import AudioLike, PathLike, as_utterances, read_corpus, utterance_of
from .formats.outputs import Outputs
from .formats.results.forms import DRAFT_FORMS, FORM_SUFFIXES, canonical_form
from .formats.results.groups import completed_groups
from .formats.results.lattice import LATTICE_SUFFIXES
from .formats.results.result import RESULT_FORMATTERS
from .formats.results.saving import (
    HIT_LIST_FORMS,
    HIT_TIER_FORMS,
    AlignmentWriter,
    HitWriter,
    LatticeWriter,
    ResultWriter,
)
from .runtime.progress import abridged_list, silenced
from .types.alignment import Alignment
from .types.audio import Audio
from .types.result import Failure, Hit, Result
from .types.utterance import Utterance

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Item = TypeVar("Item", Result, Alignment)
Recordings = PathLike | Utterance | Iterable[PathLike | Utterance]


def save_results(
    results: Result | Alignment | Iterable[Result | Alignment | Hit | Failure],
    path: PathLike,
    *,
    recordings: Recordings | None = None,
    format: str | None = None,
    clock: str | None = None,
) -> None:
    """Write recognition results, alignments or keyword hits, as `recognize`, `align` and `search` do.

    No recording or transcript is replaced, and a file that has been edited is kept as a backup.

    Args:
        results: One result or alignment, or several of one kind. Failures among them are passed over.
        path: A file or, for the formats that hold one recording each, a folder.
        recordings: The files, corpus or utterances that the results are of. With them, ELAN files link to
            their audio, the turns of a recording are joined, and the transcript's own tiers are kept.
        format: Any that the command takes; by default, the one that the suffix of `path` names. `slf` and
            `openfst` write the results' lattices into a folder.
        clock: `utterance` or `recording`, as for the commands.

    Raises:
        HsmmasrError: The format does not suit the results, or `path` is an input or cannot be written.
    """
    given: Iterable[object] = results if isinstance(results, Iterable) else [results]
    items = [item for item in given if not isinstance(item, Failure)]
    recognized = [item for item in items if isinstance(item, Result)]
    aligned = [item for item in items if isinstance(item, Alignment)]
    hits = [item for item in items if isinstance(item, Hit)]
    if len(items) not in (len(recognized), len(aligned), len(hits)):
        raise HsmmasrError("give results, alignments or hits, and only one kind at a time")
    if clock not in (None, "utterance", "recording"):
        raise HsmmasrError(f"the clock must be utterance or recording, not '{clock}'")

    outputs = Outputs()
    names = list(dict.fromkeys(item.id for kind in (recognized, aligned, hits) for item in kind))
    utterances = _utterances_named(
        names, recordings, outputs, Path(path), with_transcripts=bool(aligned)
    )
    form = format and canonical_form(format)

    if hits:
        _check_form(form, HIT_LIST_FORMS + HIT_TIER_FORMS)
        HitWriter(outputs, utterances, Path(path), form, clock).write(hits)
    elif aligned:
        _check_form(form, FORM_SUFFIXES)
        writer = AlignmentWriter(outputs, utterances, Path(path), [form] if form else [], clock)
        for group, outcomes in completed_groups(writer.groups, _in_order_of(utterances, aligned)):
            writer.write(group, outcomes)
    elif form and form in LATTICE_SUFFIXES:
        lattices = LatticeWriter(outputs, utterances, Path(path), form)
        for result in recognized:
            lattices.write(result)
    else:
        _check_form(form, [*RESULT_FORMATTERS, *DRAFT_FORMS, *LATTICE_SUFFIXES])
        list(
            ResultWriter(outputs, utterances, Path(path), form, clock).write(
                _in_order_of(utterances, recognized)
            )
        )


def plot(
    item: Alignment | Result | Contour,
    audio: AudioLike | None = None,
    sample_rate: int | None = None,
    *,
    path: PathLike | None = None,
) -> Figure:
    """Draw an alignment or a result under its spectrogram, up to a minute of it, or draw a pitch contour.

    Args:
        item: What to draw.
        audio: The recording of an alignment or a result: a file, an `Utterance` or samples.
        sample_rate: In hertz; for samples only.
        path: A picture to write as well, such as `take.png`.

    Returns:
        A Matplotlib figure, which a notebook shows.

    Raises:
        HsmmasrError: Matplotlib is missing, the audio cannot be read, or the picture cannot be written.
    """
    if isinstance(item, Contour):
        figure = plot_pitch(item.times, item.f0, item.natural, item.phones)
    elif not isinstance(item, Alignment | Result):
        raise HsmmasrError(
            f"cannot draw a {type(item).__name__}; give an alignment, a result or a contour"
        )
    elif audio is None:
        raise HsmmasrError("drawing an alignment or a result needs its audio")
    else:
        signal = _first_minute(audio, sample_rate)
        if isinstance(item, Result):
            item = Alignment(item.id, item.words, item.phones, (), (), (), signal.seconds)
        figure = plot_alignment(item, signal)

    if path is not None:
        save_figure(figure, Path(path))
    return figure


def _first_minute(audio: AudioLike, sample_rate: int | None) -> Audio:
    if not isinstance(audio, str | os.PathLike | Utterance):
        return read_audio_data(audio, sample_rate)

    utterance = utterance_of(audio)
    end = min(
        utterance.end or read_duration(utterance.path), utterance.start + MAX_ROWS * ROW_SECONDS
    )
    return read_audio(utterance.path, utterance.start, end, channel=utterance.channel)


def _check_form(form: str | None, forms: Collection[str]) -> None:
    if form and form not in forms:
        raise HsmmasrError(f"these results can be written as {', '.join(forms)}, not as '{form}'")


def _utterances_named(
    names: Sequence[str],
    recordings: Recordings | None,
    outputs: Outputs,
    path: Path,
    *,
    with_transcripts: bool,
) -> list[Utterance]:
    """Return the utterances with these ids. Without `recordings`, each is taken to lie beside the output."""
    if recordings is None:
        return [Utterance(name, path.parent / f"{name}.wav") for name in names]

    def read() -> list[Utterance]:
        if with_transcripts and isinstance(recordings, str | os.PathLike):
            with suppress(HsmmasrError):  # The text may have been given to the aligner directly.
                return read_corpus(recordings)
        return as_utterances(recordings)

    with silenced():  # They have been read once already.
        utterances = outputs.read(read)
    if len(utterances) == len(names) == 1:
        return [replace(utterances[0], id=names[0])]

    known = {utterance.id for utterance in utterances}
    if unknown := [name for name in names if name not in known]:
        raise HsmmasrError(f"the recordings lack {abridged_list(unknown)}")
    return utterances


def _in_order_of(utterances: Sequence[Utterance], items: Sequence[Item]) -> list[Item | Failure]:
    by_id = {item.id: item for item in items}
    if len(by_id) < len(items):
        raise HsmmasrError(
            "several results have the same id; give each its own with dataclasses.replace"
        )
    return [
        by_id.get(utterance.id) or Failure(utterance.id, "has no result")
        for utterance in utterances
    ]
