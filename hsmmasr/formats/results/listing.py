"""Recognition results as lines of text, on the clocks of their utterances or of their recordings."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from ...types.result import Failure, Result
from ...types.utterance import Utterance
from .document import completed, groups_of, shifted, side_of
from .result import WRITERS, as_object, format_ctm


def result_texts(
    utterances: Sequence[Utterance],
    outcomes: Iterable[Result | Failure],
    form: str,
    clock: str | None,
) -> Iterator[str | Failure]:
    """Live audio has no `utterances`."""
    groups = groups_of(utterances, clock)
    if form not in ("ctm", "json") or not any(each.timed for each in groups):
        yield from (each if isinstance(each, Failure) else WRITERS[form](each) for each in outcomes)
        return
    for group, own in completed(groups, outcomes):
        yield from (each for each in own if isinstance(each, Failure))
        pairs = [
            (utterances[k], each)
            for k, each in zip(group.members, own, strict=True)
            if isinstance(each, Result)
        ]
        if form == "ctm":
            words = [
                (side_of(each), word)
                for each, result in pairs
                for word in shifted(result.words, each.start)
            ]
            words.sort(key=lambda pair: (pair[0], pair[1].start))
            yield "".join(format_ctm(group.id, [word], side) for side, word in words)
        else:
            for each, result in pairs:
                record: dict[str, Any] = as_object(_moved(result, each.start)) | {
                    "recording": group.id
                }
                record["words"] = [word | {"speaker": each.speaker} for word in record["words"]]
                yield json.dumps(record, ensure_ascii=False) + "\n"


def _moved(result: Result, seconds: float) -> Result:
    others = tuple(_moved(each, seconds) for each in result.nbest)
    return replace(
        result,
        words=shifted(result.words, seconds),
        phones=shifted(result.phones, seconds),
        nbest=others,
    )
