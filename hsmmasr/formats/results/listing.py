"""Many recognition results as lines of text, on their utterances' clocks or their recordings'."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from ...types.result import Failure, Result
from ...types.segment import Segment
from ...types.utterance import Utterance
from .groups import completed_groups, ctm_channel, group_utterances, shift_segments
from .result import RESULT_FORMATTERS, format_recording_ctm, json_line, result_record

# Only these formats of a listing hold times, so only they depend on the clock.
_FORMS_WITH_TIMES = ("ctm", "json")


def format_listing(
    utterances: Sequence[Utterance],
    outcomes: Iterable[Result | Failure],
    form: str,
    clock: str | None,
) -> Iterator[str | Failure]:
    """Yield a listing's text in pieces, each as soon as it is known, and pass the failures on.

    The `outcomes` come in the order of the `utterances`. Live audio has no utterances.
    """
    groups = group_utterances(utterances, clock)
    if form not in _FORMS_WITH_TIMES or not any(group.timed for group in groups):
        for outcome in outcomes:
            if isinstance(outcome, Failure):
                yield outcome
            else:
                yield RESULT_FORMATTERS[form](outcome)
        return

    for group, group_outcomes in completed_groups(groups, outcomes):
        recognized = []
        for index, outcome in zip(group.members, group_outcomes, strict=True):
            if isinstance(outcome, Failure):
                yield outcome
            elif isinstance(outcome, Result):
                recognized.append((utterances[index], outcome))

        if form == "ctm":
            yield _ctm_on_recording_clock(group.id, recognized)
        else:
            for utterance, result in recognized:
                yield _json_on_recording_clock(group.id, utterance, result)


def _ctm_on_recording_clock(recording: str, recognized: Iterable[tuple[Utterance, Result]]) -> str:
    words: list[tuple[str, Segment]] = []
    for utterance, result in recognized:
        channel = ctm_channel(utterance)
        words += [(channel, word) for word in shift_segments(result.words, utterance.start)]
    return format_recording_ctm(recording, words)


def _json_on_recording_clock(recording: str, utterance: Utterance, result: Result) -> str:
    record = result_record(_shift_result(result, utterance.start))
    record["recording"] = recording
    for word in record["words"]:
        word.setdefault("speaker", utterance.speaker)
    return json_line(record)


def _shift_result(result: Result, seconds: float) -> Result:
    return replace(
        result,
        words=shift_segments(result.words, seconds),
        phones=shift_segments(result.phones, seconds),
        nbest=tuple(_shift_result(hypothesis, seconds) for hypothesis in result.nbest),
    )
