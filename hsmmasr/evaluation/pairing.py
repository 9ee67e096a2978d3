"""Pairing hypotheses with their references, as the tokens that are to be compared."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..errors import HsmmasrError
from ..formats.results.references import Transcripts
from ..runtime.progress import log, some
from ..text.words import folded_words, folding_would_merge_phones

Pairs = dict[str, tuple[list[str], list[str]]]


@dataclass(frozen=True)
class Tokenization:
    exact: bool
    characters: bool
    mapping: Mapping[str, Sequence[str]]
    ignore: frozenset[str]

    def rewritten(self, words: Sequence[str]) -> list[str]:
        mapped = (new for word in words if word not in self.ignore for new in self.mapping.get(word, (word,)))
        return [word for word in mapped if word not in self.ignore]


def paired(reference: Transcripts, systems: Sequence[Transcripts], rules: Tokenization) -> list[Pairs]:
    """For each system, every reference with its hypothesis. A missing hypothesis counts as empty."""
    for system in systems:
        _report_unmatched(reference, system)
    texts = [{name: rules.rewritten(words) for name, words in each.words.items()} for each in (reference, *systems)]
    exact = rules.exact or any(folding_would_merge_phones(each.values()) for each in texts)

    def tokens(words: Sequence[str]) -> list[str]:
        kept = list(words) if exact else folded_words(words)
        return list("".join(kept)) if rules.characters else kept

    return [
        {name: (tokens(words), tokens(heard.get(name, ()))) for name, words in texts[0].items()} for heard in texts[1:]
    ]


def _report_unmatched(reference: Transcripts, system: Transcripts) -> None:
    extra = [name for name in system.words if name not in reference.words]
    if extra and len(extra) == len(system.words):
        ids = f"{some(extra, 3)} against {some(list(reference.words), 3)}"
        raise HsmmasrError(f"{system.source}: none of its ids is in {reference.source}: {ids}")
    if extra:
        log.warning("%s: %d ids have no reference and are not scored: %s", system.source, len(extra), some(extra))
    if missing := [name for name in reference.words if name not in system.words]:
        log.warning("%s: lacks %d ids, whose words count as deleted: %s", system.source, len(missing), some(missing))
