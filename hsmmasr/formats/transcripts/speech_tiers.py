"""Which tiers hold what is said, and which only annotate it."""

from __future__ import annotations

import bisect
import dataclasses
import re
import statistics
import unicodedata
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from ...errors import file_error
from ...runtime.progress import log, some
from ...types.utterance import Turn
from ...types.words import UNSPACED, clean_text
from ..selection import Selection
from .timeline import Tier

WORDS, PHONES = "words", "phones"
# Abbreviations count only in lower case, since speakers go by their initials.
_ROLES = {
    "translation": r"(?i:transl\w*|trad|tradu\w*|übers\w*|перевод\w*|free|literal)|ft[a-z]?|fn|lit|trl|tl",
    "gloss": r"(?i:gloss\w*|glosa\w*|morph\w*|lemma\w*|gestures?|gaze)|gls?|ge|gn|mb|ps|pos|POS|msa|cf|hn",
    "notes": r"(?i:notes?|notas?|comments?|comment[a-z]+res?|comentarios?|kommentare?|remarks?|marks|events?|noises?"
    r"|background|topics?|title|ref|refs|segnum|tones?|tobi)|nt|cmt|com|id",
    PHONES: r"(?i:phones?|phonemes?|states|syllables?|mau)|ph",
    WORDS: r"(?i:words?|mots?|wörter|palabras?)|wd",
}
_SPEECH = r"(?i:transcri\w*|transkri\w*|trans|utterances?|utt|sentences?|phrases?|orth\w*|ort|text|txt|speech)|tx|trs"
_LANGUAGES = r"(?i:english|french|spanish|german|russian|portuguese|chinese|indonesian|arabic)|en|eng|fr|es|de|ru"
_SPEAKER_LABEL = r"(?i)(speaker|spk|sp|s|participant|p)?[ _-]?(\d+|[a-z])"
_PAUSES = ("sil", "sp", "<sil>", "<p:>", "<p>", "pau")
_SAME_SECONDS = 0.02
_PHONE_SECONDS, _WORD_SECONDS = 0.13, 0.7
_MOST = 0.8
# One letter with any diacritics, or capitals and signs such as AE1, NP and H*.
_CODE = re.compile(r"[^\W\d_][\u02b0-\u036f:\d]*|(?!OK)[A-Z]{1,3}[\d*%+-]*")


def speech_tiers(
    path: Path, tiers: Sequence[Tier], selection: Selection
) -> tuple[list[Tier], bool]:
    """The tiers of speech without their empty intervals, and whether they hold single words or phones."""
    filled = [dataclasses.replace(each, turns=_labelled(each)) for each in tiers if not each.points]
    roles = _roles([_cleaned(each) for each in filled])
    chosen = [
        each
        for each in filled
        if any(_matches(each, roles[each.name], name) for name in selection.tiers)
    ]
    selection.found.update(
        name for name in selection.tiers for each in chosen if _matches(each, None, name)
    )
    names = some([f"'{each.name}'" for each in filled], 30)
    if not chosen and selection.tiers and selection.required:
        raise file_error(
            path, f"has no tier {' or '.join(map(repr, selection.tiers))}, only {names}"
        )
    asked = bool(chosen)
    for role in () if asked else (None, WORDS, PHONES):
        chosen = chosen or [each for each in filled if roles[each.name] == role]
    if not any(each.turns for each in chosen):
        if asked or not any(each.turns for each in filled):
            raise file_error(path, "the chosen tiers hold no words" if asked else "holds no words")
        raise file_error(
            path, f"none of its tiers seems to be speech; name those that are with --tier: {names}"
        )
    if not asked and len(filled) > 1 and any(each.speech is None for each in filled):
        taken = [each.name for each in chosen]
        others = [f"{each.name} ({roles[each.name]})" for each in filled if each.name not in taken]
        left = f"; not {some(others)}. --tier chooses otherwise" if others else ""
        log.info("%s: speech is read from the tiers %s%s", path, some(taken), left)
    return [each for each in chosen if each.turns], all(
        roles[each.name] in (WORDS, PHONES) for each in chosen
    )


def speaker_of(tier: Tier, alone: bool) -> str | None:
    """Without what says the kind of tier: `tx@Ann` and `Ann - words` are Ann's. `utterances`, if alone, is nobody's."""
    if tier.speaker or tier.speech:
        return tier.speaker and clean_text(tier.speaker)
    name = clean_text(tier.name)
    if "@" in name.strip("@"):
        return name.rpartition("@")[2]
    kind = rf"(?:{_SPEECH}|{_ROLES[WORDS]}|{_ROLES[PHONES]}|default)"
    rest = re.sub(
        rf"(?:^|[\s_:-]+){kind}(?:[\s_:-]+{kind}(?:-[\w-]+)?)?$|^{kind}[\s_:-]+", "", name.strip()
    )
    return rest or (None if alone else name)


def _matches(tier: Tier, role: str | None, name: str) -> bool:
    """By the tier's name, with wildcards, or by the speaker of a tier of speech."""
    own = clean_text(tier.name).strip().casefold()
    speaker = clean_text(tier.speaker or "").casefold()
    name = clean_text(name).strip().casefold()
    return own == name or fnmatchcase(own, name) or (role is None and speaker == name)


def _cleaned(tier: Tier) -> Tier:
    """Return the tier with labels that can be compared, whatever invisible marks they were written with."""
    turns = tuple(dataclasses.replace(turn, text=clean_text(turn.text)) for turn in tier.turns)
    return dataclasses.replace(tier, turns=turns)


def _labelled(tier: Tier) -> tuple[Turn, ...]:
    turns = (
        each
        for each in tier.turns
        if any(map(str.isalnum, each.text)) and each.text.strip() not in _PAUSES
    )
    return tuple(sorted(turns, key=lambda each: each.start))


def _says(pattern: str, name: str) -> bool:
    label = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", clean_text(name).partition("@")[0])
    return any(re.fullmatch(pattern, word) for word in re.findall(r"[^\W\d_]+", label))


def _roles(tiers: Sequence[Tier]) -> dict[str, str | None]:
    """What each tier is, or None for speech. Of two that annotate the same stretches, the likelier is speech."""
    roles = {each.name: _own_role(each) for each in tiers}
    parents = {each.name: each.parent for each in tiers}
    speech: list[Tier] = []
    for tier in sorted(tiers, key=_precedence):
        if roles[tier.name] is None and tier.speech is None:
            ancestors = [tier.parent]
            while ancestors[-1] and len(ancestors) < len(tiers):
                ancestors.append(parents.get(ancestors[-1]))
            relations = (_relation(tier, other, other.name in ancestors) for other in speech)
            roles[tier.name] = (
                next(filter(None, relations), None) or _unit(tier) or _annotates_all(tier, speech)
            )
        if roles[tier.name] is None:
            speech.append(tier)

    words = [tier for tier in tiers if roles[tier.name] == WORDS]
    return roles | _codes(speech, words) | _tags(words)


def _codes(speech: Sequence[Tier], words: Sequence[Tier]) -> dict[str, str]:
    """Return the roles of tiers that pass for speakers, but only code stretches of what other tiers transcribe."""
    # Tiers of words that no tier of utterances repeats are the only record of their speech.
    sole_records = [
        tier for tier in words if not any(_transcribes(other, tier) for other in speech)
    ]
    utterances = [tier for tier in speech if not _holds_codes(tier)]

    roles = {}
    for tier in speech:
        if (
            tier.speech
            or _says(_SPEECH, tier.name)
            or any(_transcribes(tier, other) for other in words)
        ):
            continue
        coded = [*sole_records, *utterances] if _holds_codes(tier) else sole_records
        coded = [other for other in coded if not _are_two_speakers(tier, other)]
        turns = sorted(
            (turn for other in coded for turn in other.turns), key=lambda turn: turn.start
        )
        if len(_overlaps(tier.turns, turns)) >= _MOST * len(tier.turns):
            roles[tier.name] = "codes"
    return roles


def _tags(words: Sequence[Tier]) -> dict[str, str]:
    """Return the roles of tiers that have a tag for each word of another, and so pass for words themselves."""
    ranked = sorted(
        words, key=lambda tier: (not _says(_ROLES[WORDS], tier.name), _holds_codes(tier))
    )
    roles: dict[str, str] = {}
    for rank, tier in enumerate(ranked):
        if _says(_ROLES[WORDS], tier.name):
            continue
        for other in ranked[:rank]:
            if _coincides(tier, other.turns) and not _are_two_speakers(tier, other):
                roles.setdefault(tier.name, f"annotates {other.name}")
    return roles


def _are_two_speakers(first: Tier, second: Tier) -> bool:
    return bool(first.speaker and second.speaker and first.speaker != second.speaker)


def _holds_codes(tier: Tier) -> bool:
    """A character of Chinese, or a syllable of Korean, is a word and no code."""
    labels = [turn.text.strip() for turn in tier.turns]
    codes = [
        label
        for label in labels
        if _CODE.fullmatch(label) and unicodedata.east_asian_width(label[0]) != "W"
    ]
    return len(codes) >= _MOST * len(labels)


def _transcribes(tier: Tier, words: Tier) -> bool:
    """Tell whether at least half of the words lie in intervals of the tier that are phrases, or that repeat them."""
    covered = 0
    for word, turn in _overlaps(words.turns, tier.turns):
        is_phrase = len(turn.text.split()) > 1 or UNSPACED.search(turn.text) is not None
        covered += is_phrase or word.text.strip().casefold() in turn.text.casefold()
    return 2 * covered >= len(words.turns)


def _overlaps(turns: Sequence[Turn], others: Sequence[Turn]) -> list[tuple[Turn, Turn]]:
    """Pair each turn with the last of `others` to begin before its end, if the two overlap. Both are in order."""
    starts = [other.start for other in others]
    pairs = []
    for turn in turns:
        place = bisect.bisect_left(starts, turn.end) - 1
        if place >= 0 and others[place].end > turn.start:
            pairs.append((turn, others[place]))
    return pairs


def _precedence(tier: Tier) -> tuple[bool, ...]:
    named = _says(_SPEECH, tier.name)
    return _is_single(tier), not named, _says(_LANGUAGES, tier.name), tier.parent is not None


def _is_single(tier: Tier) -> bool:
    return sum(len(each.text.split()) == 1 for each in tier.turns) >= 0.9 * len(tier.turns)


def _own_role(tier: Tier) -> str | None:
    if not tier.turns:
        return "empty"
    if tier.speech is not None:
        return None if tier.speech else "notes"
    for name in (tier.name, "" if _says(_SPEECH, tier.name) else tier.kind):
        for role, pattern in _ROLES.items():
            if _says(pattern, name) and (role != WORDS or _is_single(tier)):
                return role
    numbered = sum(
        bool(re.fullmatch(r"\S*\d{3}\S?|\S*[._-]\d+|\d+", each.text.strip())) for each in tier.turns
    )
    distinct = len({each.text for each in tier.turns}) == len(tier.turns)
    return "numbering" if distinct and numbered == len(tier.turns) else None


def _unit(tier: Tier) -> str | None:
    """Single tokens that abut are the words or phones of utterances; apart, they are a word list or brief replies."""
    pairs = list(zip(tier.turns, tier.turns[1:], strict=False))
    abutting = sum(later.start - earlier.end < _SAME_SECONDS for earlier, later in pairs)
    if not pairs or not _is_single(tier) or 2 * abutting < len(pairs):
        return None
    usual = statistics.median(each.end - each.start for each in tier.turns)
    return PHONES if usual < _PHONE_SECONDS else WORDS if usual < _WORD_SECONDS else None


def _relation(tier: Tier, speech: Tier, is_child: bool) -> str | None:
    if _are_two_speakers(tier, speech):
        return None
    starts, repeated = [each.start for each in speech.turns], 0
    for turn in tier.turns:
        around = speech.turns[max(bisect.bisect(starts, turn.start + _SAME_SECONDS) - 1, 0)]
        inside = around.start - _SAME_SECONDS < turn.start and turn.end < around.end + _SAME_SECONDS
        repeated += inside and turn.text.strip().casefold() in around.text.casefold()
    if (
        _is_single(tier)
        and repeated >= _MOST * len(tier.turns)
        and len(tier.turns) > len(speech.turns)
    ):
        return WORDS
    both_speakers = (
        all(re.fullmatch(_SPEAKER_LABEL, each.name) for each in (tier, speech)) and len(starts) == 1
    )
    if is_child or (_coincides(tier, speech.turns) and not both_speakers):
        return f"annotates {speech.name}"
    return None


def _annotates_all(tier: Tier, speech: Sequence[Tier]) -> str | None:
    """One tier may translate every speaker."""
    turns = sorted((turn for each in speech for turn in each.turns), key=lambda each: each.start)
    return (
        "annotates the others"
        if len(speech) > 1 and not tier.speaker and _coincides(tier, turns)
        else None
    )


def _coincides(tier: Tier, turns: Sequence[Turn]) -> bool:
    """Boundaries that were drawn twice by hand are only nearly the same."""
    starts, count = [each.start for each in turns], 0
    for turn in tier.turns:
        place = bisect.bisect(starts, turn.start)
        count += any(
            abs(each.start - turn.start) + abs(each.end - turn.end)
            <= (1 - _MOST) * (turn.end - turn.start)
            for each in turns[max(place - 2, 0) : place + 1]
        )
    return count >= _MOST * len(tier.turns)
