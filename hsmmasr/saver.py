"""Writing results to files and drawing them, as the commands do."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from .contour import Contour
from .errors import HsmmasrError
from .evaluation.measurements import PhoneTable
from .evaluation.plots import MAX_PLOTTED_SECONDS, plot_alignment, plot_pitch, save_figure
from .formats.audio.files import read_audio, read_duration
from .formats.audio.in_memory import read_audio_data
from .formats.corpora.corpus import AudioLike, PathLike, as_utterances, read_corpus, utterance_of
from .formats.corpora.voices import whole_recordings
from .formats.outputs import Outputs, write_output
from .formats.results.forms import (
    ALIGNMENT_FORMS,
    DRAFT_FORMS,
    LINE_WIDTH,
    TURN_FORMS,
    canonical_form,
)
from .formats.results.groups import completed_groups
from .formats.results.lattice import LATTICE_SUFFIXES
from .formats.results.result import RESULT_FORMATTERS
from .formats.results.saving import (
    HIT_LIST_FORMS,
    HIT_TIER_FORMS,
    AlignmentWriter,
    DiarizationWriter,
    HitWriter,
    LatticeWriter,
    ResultWriter,
)
from .runtime.progress import abridged_list, silenced
from .types.alignment import Alignment
from .types.audio import Audio
from .types.diarization import Diarization
from .types.result import Failure, Hit, Result
from .types.utterance import Utterance

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Saveable = Result | Alignment | Diarization
_Item = TypeVar("_Item", Result, Alignment, Diarization)
Recordings = PathLike | Utterance | Iterable[PathLike | Utterance]


def save_results(
    results: _Saveable | Iterable[_Saveable | Hit | Failure],
    path: PathLike,
    *,
    recordings: Recordings | None = None,
    format: str | None = None,
    clock: str | None = None,
    line_width: int = LINE_WIDTH,
) -> None:
    """Write results, alignments, keyword hits or diarizations, as the commands do.

    No recording or transcript is replaced, and a file that has been edited is kept as a backup.

    Args:
        results: One result, alignment or diarization, or several items of one kind. Failures among
            them are passed over.
        path: A file or, for the formats that hold one recording each, a folder.
        recordings: The files, corpus or utterances that the results come from. With them, ELAN
            files link to their audio, the turns of a recording are joined, and the transcript's
            own tiers are kept.
        format: Any format that the command takes; by default, the one that the suffix of `path`
            names. `slf` and `openfst` write the results' lattices into a folder.
        clock: What the times count from, `utterance` or `recording`, as for the commands.
        line_width: The most characters in a line of a subtitle.

    Raises:
        HsmmasrError: The format does not suit the results, or `path` is an input or cannot be
            written.
    """
    outcomes: Iterable[object] = results if isinstance(results, Iterable) else [results]
    items = [outcome for outcome in outcomes if not isinstance(outcome, Failure)]
    recognized = [item for item in items if isinstance(item, Result)]
    alignments = [item for item in items if isinstance(item, Alignment)]
    hits = [item for item in items if isinstance(item, Hit)]
    diarizations = [item for item in items if isinstance(item, Diarization)]
    if len(items) not in (len(recognized), len(alignments), len(hits), len(diarizations)):
        raise HsmmasrError(
            "give results, alignments, hits or diarizations, and only one kind at a time"
        )
    if clock not in (None, "utterance", "recording"):
        raise HsmmasrError(f"the clock must be utterance or recording, not '{clock}'")

    path = Path(path)
    outputs = Outputs()
    ids = list(dict.fromkeys(item.id for item in hits or alignments or recognized or diarizations))
    if recordings is None:
        # Each recording is then taken to lie beside the output.
        utterances = [Utterance(name, path.parent / f"{name}.wav") for name in ids]
    else:
        utterances = _read_recordings(recordings, ids, outputs, with_transcripts=bool(alignments))
    format_name = canonical_form(format) if format else None

    if hits:
        _check_format(format_name, HIT_LIST_FORMS + HIT_TIER_FORMS)
        HitWriter(outputs, utterances, path, format_name, clock).write(hits)
    elif diarizations:
        _check_format(format_name, TURN_FORMS)
        turn_writer = DiarizationWriter(outputs, utterances, path, format_name)
        list(turn_writer.write(_in_corpus_order(diarizations, utterances)))
    elif alignments:
        _check_format(format_name, ALIGNMENT_FORMS)
        format_names = [format_name] if format_name else []
        alignment_writer = AlignmentWriter(
            outputs, utterances, path, format_names, clock, line_width
        )
        ordered_alignments = _in_corpus_order(alignments, utterances)
        for group, group_outcomes in completed_groups(alignment_writer.groups, ordered_alignments):
            alignment_writer.write(group, group_outcomes)
        if alignment_writer.table_path:
            _save_phone_table(utterances, ordered_alignments, alignment_writer.table_path)
    elif format_name and format_name in LATTICE_SUFFIXES:
        lattice_writer = LatticeWriter(outputs, utterances, path, format_name)
        for result in recognized:
            lattice_writer.write(result)
    else:
        _check_format(format_name, [*RESULT_FORMATTERS, *DRAFT_FORMS, *LATTICE_SUFFIXES])
        result_writer = ResultWriter(outputs, utterances, path, format_name, clock, line_width)
        # The writer works as it is iterated. It yields only the failures, which are passed over.
        list(result_writer.write(_in_corpus_order(recognized, utterances)))


def plot(
    item: Alignment | Result | Contour,
    audio: AudioLike | None = None,
    sample_rate: int | None = None,
    *,
    path: PathLike | None = None,
) -> Figure:
    """Draw an alignment or a result under its spectrogram, or draw a pitch contour.

    Of an alignment or a result, at most the first minute is drawn.

    Args:
        item: What to draw.
        audio: The recording of an alignment or a result: a file, an `Utterance` or samples.
        sample_rate: The rate in hertz, if `audio` is samples.
        path: A picture to write as well, such as `take.png`.

    Returns:
        A Matplotlib figure, which a notebook shows.

    Raises:
        HsmmasrError: Matplotlib is missing, the audio cannot be read, or the picture cannot be
            written.
    """
    if isinstance(item, Contour):
        figure = plot_pitch(item.times, item.f0, item.natural, item.phones)
    elif isinstance(item, Alignment | Result):
        if audio is None:
            raise HsmmasrError("drawing an alignment or a result needs its audio")
        signal = _audio_to_plot(audio, sample_rate)
        figure = plot_alignment(_as_alignment(item, signal.seconds), signal)
    else:
        raise HsmmasrError(
            f"cannot draw a {type(item).__name__}; give an alignment, a result or a contour"
        )

    if path is not None:
        save_figure(figure, Path(path))
    return figure


def _save_phone_table(
    utterances: Sequence[Utterance], outcomes: Sequence[Alignment | Failure], path: Path
) -> None:
    table = PhoneTable()
    for utterance, outcome in zip(utterances, outcomes, strict=True):
        if isinstance(outcome, Alignment):
            table.add(utterance, outcome)
    write_output(path, table.as_csv())


def _check_format(format_name: str | None, allowed: Collection[str]) -> None:
    if format_name and format_name not in allowed:
        raise HsmmasrError(
            f"these results can be written as {', '.join(allowed)}, not as '{format_name}'"
        )


def _read_recordings(
    recordings: Recordings, ids: Sequence[str], outputs: Outputs, *, with_transcripts: bool
) -> list[Utterance]:
    """Return the utterances of `recordings`, which must include all of the results' `ids`."""

    def read() -> list[Utterance]:
        if with_transcripts and isinstance(recordings, str | os.PathLike):
            with suppress(HsmmasrError):  # The text may have been given to the aligner directly.
                return read_corpus(recordings)
        return as_utterances(recordings)

    with silenced():  # The user saw any warnings when the recordings were first read.
        utterances = outputs.read(read)

    # A conversation is diarized whole, even if its corpus cuts it into segments.
    if {utterance.id for utterance in utterances}.isdisjoint(ids):
        recordings_as_wholes = whole_recordings(utterances)
        if {recording.id for recording in recordings_as_wholes}.issuperset(ids):
            return recordings_as_wholes

    # One result and one recording belong together, whatever they are called.
    if len(utterances) == len(ids) == 1:
        return [replace(utterances[0], id=ids[0])]

    available_ids = {utterance.id for utterance in utterances}
    missing_ids = [name for name in ids if name not in available_ids]
    if missing_ids:
        raise HsmmasrError(f"the recordings lack {abridged_list(missing_ids)}")
    return utterances


def _in_corpus_order(
    items: Sequence[_Item], utterances: Sequence[Utterance]
) -> list[_Item | Failure]:
    """Return each utterance's item, or a `Failure` where it has none, as the writers expect."""
    items_by_id = {item.id: item for item in items}
    if len(items_by_id) < len(items):
        raise HsmmasrError(
            "several results have the same id; give each its own with dataclasses.replace"
        )
    return [
        items_by_id.get(utterance.id) or Failure(utterance.id, "has no result")
        for utterance in utterances
    ]


def _audio_to_plot(audio: AudioLike, sample_rate: int | None) -> Audio:
    """Return the signal. Of a file, only the part that fits into a plot is read."""
    if not isinstance(audio, str | os.PathLike | Utterance):
        return read_audio_data(audio, sample_rate)

    utterance = utterance_of(audio)
    utterance_end = utterance.end or read_duration(utterance.path)
    end = min(utterance_end, utterance.start + MAX_PLOTTED_SECONDS)
    return read_audio(utterance.path, utterance.start, end, channel=utterance.channel)


def _as_alignment(item: Alignment | Result, seconds: float) -> Alignment:
    if isinstance(item, Alignment):
        return item
    return Alignment(
        id=item.id,
        words=item.words,
        phones=item.phones,
        states=(),
        pauses=(),
        unexpected=(),
        seconds=seconds,
    )
