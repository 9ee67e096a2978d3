"""Deciding which tiers of a TextGrid, an ELAN file or a table hold speech, and whose it is.

Beside their speakers' utterances, linguists' files have tiers that only annotate them:

    tx@Ann    |  das ist gut        |             speech
    wd@Ann    | das | ist |   gut   |             words
    ft@Ann    |  that is good       |             a translation
    vowels            |I|    |u|                  codes

Each tier gets a *role*, which is None for speech. The evidence is taken in this order:

1. What the tier shows alone: its name, its ELAN type, or labels that only number.
2. How it relates to the likelier tiers of speech: whether it repeats their words, depends on
   them, or has their boundaries.
3. Whether it only codes stretches of other tiers, or only tags their words.
"""

from __future__ import annotations

import bisect
import itertools
import re
import statistics
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path

from ...errors import file_error
from ...runtime.progress import abridged_list, log
from ...types.utterance import Turn
from ...types.words import UNSPACED, clean_text
from ..selection import Selection
from .timeline import Tier

# Each tier's role, by the tier's name. Roles are shown to the user.
_Roles = dict[str, str | None]
_WORDS = "words"
_PHONES = "phones"

# The words in a tier's name that give its role. The abbreviations are mostly those of Toolbox and
# FLEx. They count only in lower case, since speakers go by their initials.
_ROLE_NAMES = {
    "translation": (
        r"(?i:transl\w*|trad|tradu\w*|übers\w*|перевод\w*|free|literal)|ft[a-z]?|fn|lit|trl|tl"
    ),
    "gloss": (
        r"(?i:gloss\w*|glosa\w*|morph\w*|lemma\w*|gestures?|gaze)"
        r"|gls?|ge|gn|mb|ps|pos|POS|msa|cf|hn"
    ),
    "notes": (
        r"(?i:notes?|notas?|comments?|comment[a-z]+res?|comentarios?|kommentare?|remarks?|marks"
        r"|events?|noises?|background|topics?|title|ref|refs|segnum|tones?|tobi)|nt|cmt|com|id"
    ),
    _PHONES: r"(?i:phones?|phonemes?|states|syllables?|mau)|ph",
    _WORDS: r"(?i:words?|mots?|wörter|palabras?)|wd",
}
_SPEECH_NAMES = (
    r"(?i:transcri\w*|transkri\w*|trans|utterances?|utt|sentences?|phrases?|orth\w*|ort|text|txt"
    r"|speech)|tx|trs"
)
# A tier that is named after a widespread language is more likely a translation into it.
_LANGUAGE_NAMES = (
    r"(?i:english|french|spanish|german|russian|portuguese|chinese|indonesian|arabic)"
    r"|en|eng|fr|es|de|ru"
)
# A name such as `A`, `2`, `S1` or `Speaker B`.
_ANONYMOUS_SPEAKER = re.compile(r"(?i)(speaker|spk|sp|s|participant|p)?[ _-]?(\d+|[a-z])")
# The part of a tier's name that says its kind, as opposed to its speaker.
_KIND = rf"(?:{_SPEECH_NAMES}|{_ROLE_NAMES[_WORDS]}|{_ROLE_NAMES[_PHONES]}|default)"
_KIND_IN_NAME = re.compile(
    rf"""
      (?:^|[\s_:-]+) {_KIND} (?:[\s_:-]+{_KIND}(?:-[\w-]+)?)? $  # Ann - words, Ann_phrase-txt-de
    | ^{_KIND} [\s_:-]+                                          # words: Ann
    """,
    re.VERBOSE,
)

# What aligners such as HTK, MAUS and Festival write for a pause.
_PAUSE_LABELS = ("sil", "sp", "<sil>", "<p:>", "<p>", "pau")
# One letter with any diacritics, or capitals and signs such as AE1, NP and H*.
_CODE_LABEL = re.compile(r"[^\W\d_][\u02b0-\u036f:\d]*|(?!OK)[A-Z]{1,3}[\d*%+-]*")
# An utterance's reference number, such as `story001`, `story.1` or `12`.
_NUMBERING_LABEL = re.compile(r"\S*\d{3}\S?|\S*[._-]\d+|\d+")

# Boundaries that lie closer than this many seconds are the same boundary.
_BOUNDARY_TOLERANCE = 0.02
# Tokens that abut are phones if their median length in seconds is under the first of these, and
# words if it is under the second.
_MAX_PHONE_SECONDS = 0.13
_MAX_WORD_SECONDS = 0.7
# What holds for this share of a tier's intervals holds for the tier. Tiers made by hand have slips.
_MOST = 0.8
# A tier holds single tokens if this share of its labels has no space.
_MIN_SINGLE_TOKEN_SHARE = 0.9
# Two intervals coincide if their boundaries together differ by at most this share of the length.
_MAX_BOUNDARY_SHIFT = 1 - _MOST
# A message that asks the user to choose lists up to this many tiers.
_MAX_NAMED_TIERS = 30


def select_speech_tiers(
    path: Path, tiers: Sequence[Tier], selection: Selection
) -> tuple[list[Tier], bool]:
    """Choose the tiers that the user asked for, or else those that seem to be speech.

    The names that were asked for and are met here are added to `selection.seen_tiers`.

    Returns:
        The tiers without their empty intervals, and whether they hold single words or phones rather
        than utterances.
    """
    tiers = [replace(tier, turns=_labelled_turns(tier)) for tier in tiers if not tier.points]
    roles = _assign_roles([_with_clean_labels(tier) for tier in tiers])

    selected = _requested_tiers(path, tiers, roles, selection)
    if not selected:
        selected = _likeliest_tiers(path, tiers, roles)
        _announce_choice(path, tiers, selected, roles)

    holds_tokens = all(roles[tier.name] in (_WORDS, _PHONES) for tier in selected)
    return [tier for tier in selected if tier.turns], holds_tokens


def tier_speaker(tier: Tier, *, is_only_tier: bool) -> str | None:
    """Return a tier's speaker. Unless the file names one, it is the tier's name without its kind.

    So `tx@Ann` and `Ann - words` are Ann's. A tier called `utterances` is nobody's, if it is the
    only one.
    """
    if tier.speaker:
        return clean_text(tier.speaker)
    if tier.speech:
        return tier.speaker

    name = clean_text(tier.name)
    if "@" in name.strip("@"):
        return name.rpartition("@")[2]
    if speaker := _KIND_IN_NAME.sub("", name.strip()):
        return speaker
    return None if is_only_tier else name


def _labelled_turns(tier: Tier) -> tuple[Turn, ...]:
    """Return a tier's intervals in order of time, without empty ones and pauses."""
    turns = [
        turn
        for turn in tier.turns
        if any(map(str.isalnum, turn.text)) and turn.text.strip() not in _PAUSE_LABELS
    ]
    return tuple(sorted(turns, key=lambda turn: turn.start))


def _with_clean_labels(tier: Tier) -> Tier:
    """Return the tier with labels that can be compared, whatever invisible marks they had."""
    turns = tuple(replace(turn, text=clean_text(turn.text)) for turn in tier.turns)
    return replace(tier, turns=turns)


def _requested_tiers(
    path: Path, tiers: list[Tier], roles: _Roles, selection: Selection
) -> list[Tier]:
    """Return the tiers that the user named. A speaker's name stands for their tiers of speech."""
    requested = []
    for tier in tiers:
        by_name = [request for request in selection.tiers if _has_name(tier, request)]
        by_speaker = [request for request in selection.tiers if _has_speaker(tier, request)]
        if by_name or (by_speaker and roles[tier.name] is None):
            requested.append(tier)
            selection.seen_tiers.update(by_name, by_speaker)

    if not requested and selection.tiers and selection.required:
        wanted = " or ".join(map(repr, selection.tiers))
        raise file_error(path, f"has no tier {wanted}, only {_quoted_names(tiers)}")
    if requested and not any(tier.turns for tier in requested):
        raise file_error(path, "the chosen tiers hold no words")
    return requested


def _has_name(tier: Tier, request: str) -> bool:
    """Tell whether a tier has the requested name, which may hold wildcards."""
    name = _comparable(tier.name)
    pattern = _comparable(request)
    return name == pattern or fnmatchcase(name, pattern)


def _has_speaker(tier: Tier, request: str) -> bool:
    return clean_text(tier.speaker or "").casefold() == _comparable(request)


def _comparable(name: str) -> str:
    return clean_text(name).strip().casefold()


def _likeliest_tiers(path: Path, tiers: list[Tier], roles: _Roles) -> list[Tier]:
    """Return the tiers of utterances, or else those of words, or else those of phones."""
    for role in (None, _WORDS, _PHONES):
        selected = [tier for tier in tiers if roles[tier.name] == role]
        if selected:
            break
    if any(tier.turns for tier in selected):
        return selected

    if not any(tier.turns for tier in tiers):
        raise file_error(path, "holds no words")
    names = _quoted_names(tiers)
    raise file_error(
        path, f"none of its tiers seems to be speech; name those that are with --tier: {names}"
    )


def _announce_choice(path: Path, tiers: list[Tier], selected: list[Tier], roles: _Roles) -> None:
    """Say which tiers were taken, unless there was nothing to guess."""
    if len(tiers) <= 1 or all(tier.speech is not None for tier in tiers):
        return
    taken = [tier.name for tier in selected]
    others = [f"{tier.name} ({roles[tier.name]})" for tier in tiers if tier.name not in taken]
    remark = f"; not {abridged_list(others)}. --tier chooses otherwise" if others else ""
    log.info("%s: speech is read from the tiers %s%s", path, abridged_list(taken), remark)


def _quoted_names(tiers: list[Tier]) -> str:
    return abridged_list([f"'{tier.name}'" for tier in tiers], _MAX_NAMED_TIERS)


def _assign_roles(tiers: Sequence[Tier]) -> _Roles:
    """Return each tier's role. Of two that annotate the same stretches, the likelier is speech."""
    roles = {tier.name: _evident_role(tier) for tier in tiers}
    parents = {tier.name: tier.parent for tier in tiers}

    speech: list[Tier] = []
    for tier in sorted(tiers, key=_speech_rank):
        if roles[tier.name] is None and tier.speech is None:
            ancestors = _ancestors(tier, parents, max_count=len(tiers))
            roles[tier.name] = _inferred_role(tier, speech, ancestors)
        if roles[tier.name] is None:
            speech.append(tier)

    word_tiers = [tier for tier in tiers if roles[tier.name] == _WORDS]
    return roles | _code_roles(speech, word_tiers) | _tag_roles(word_tiers)


def _evident_role(tier: Tier) -> str | None:
    """Return the role that a tier shows without regard to any other."""
    if not tier.turns:
        return "empty"
    if tier.speech is not None:
        return None if tier.speech else "notes"

    # A name that says speech overrules the ELAN type.
    names = [tier.name] if _mentions(tier.name, _SPEECH_NAMES) else [tier.name, tier.kind]
    for name in names:
        for role, pattern in _ROLE_NAMES.items():
            # People also call a tier of whole sentences `words`.
            if _mentions(name, pattern) and (role != _WORDS or _holds_single_tokens(tier)):
                return role

    labels = [turn.text for turn in tier.turns]
    are_numbers = all(_NUMBERING_LABEL.fullmatch(label.strip()) for label in labels)
    if are_numbers and len(set(labels)) == len(labels):
        return "numbering"
    return None


def _speech_rank(tier: Tier) -> tuple[bool, ...]:
    """Return a key that sorts the tiers that are likeliest to be speech first."""
    return (
        _holds_single_tokens(tier),
        not _mentions(tier.name, _SPEECH_NAMES),
        _mentions(tier.name, _LANGUAGE_NAMES),
        tier.parent is not None,
    )


def _ancestors(tier: Tier, parents: dict[str, str | None], max_count: int) -> list[str | None]:
    """Return the names of a tier's parent, its parent and so on. `max_count` ends any cycle."""
    ancestors = [tier.parent]
    while ancestors[-1] and len(ancestors) < max_count:
        ancestors.append(parents.get(ancestors[-1]))
    return ancestors


def _inferred_role(tier: Tier, speech: list[Tier], ancestors: list[str | None]) -> str | None:
    """Return the role that a tier's intervals suggest, given the tiers of speech so far."""
    for other in speech:
        if _have_different_speakers(tier, other):
            continue
        if _repeats_words_of(tier, other):
            return _WORDS
        if other.name in ancestors or _parallels(tier, other):
            return f"annotates {other.name}"

    if role := _token_role(tier):
        return role

    # One tier may translate every speaker.
    if len(speech) > 1 and not tier.speaker and _coincides(tier, _merged_turns(speech)):
        return "annotates the others"
    return None


def _repeats_words_of(tier: Tier, speech: Tier) -> bool:
    """Tell whether most of a tier's labels are single words of the utterances around them."""
    if not _holds_single_tokens(tier) or len(tier.turns) <= len(speech.turns):
        return False

    starts = [utterance.start for utterance in speech.turns]
    repeated = 0
    for word in tier.turns:
        index = bisect.bisect(starts, word.start + _BOUNDARY_TOLERANCE) - 1
        utterance = speech.turns[max(index, 0)]
        is_inside = (
            utterance.start - _BOUNDARY_TOLERANCE < word.start
            and word.end < utterance.end + _BOUNDARY_TOLERANCE
        )
        if is_inside and _occurs_in(word, utterance):
            repeated += 1
    return repeated >= _MOST * len(tier.turns)


def _parallels(tier: Tier, speech: Tier) -> bool:
    """Tell whether a tier has the boundaries of a tier of speech, as a translation would.

    Two speakers such as `A` and `B` may each have one interval for the whole recording.
    """
    are_speakers = all(_ANONYMOUS_SPEAKER.fullmatch(name) for name in (tier.name, speech.name))
    if are_speakers and len(speech.turns) == 1:
        return False
    return _coincides(tier, speech.turns)


def _token_role(tier: Tier) -> str | None:
    """Return the role of single tokens that abut, which are the words or phones of utterances.

    Single tokens that stand apart are speech: a word list, or brief replies.
    """
    gaps = [later.start - earlier.end for earlier, later in itertools.pairwise(tier.turns)]
    abutting = sum(gap < _BOUNDARY_TOLERANCE for gap in gaps)
    if not gaps or not _holds_single_tokens(tier) or abutting < len(gaps) / 2:
        return None

    median_seconds = statistics.median(turn.end - turn.start for turn in tier.turns)
    if median_seconds < _MAX_PHONE_SECONDS:
        return _PHONES
    if median_seconds < _MAX_WORD_SECONDS:
        return _WORDS
    return None


def _code_roles(speech: Sequence[Tier], word_tiers: Sequence[Tier]) -> dict[str, str]:
    """Return the roles of tiers that pass for speakers, but only code stretches of other tiers.

    A phonetician's tier that marks a few vowels is the usual case.
    """
    # Tiers of words that no tier of utterances repeats are the only record of their speech.
    sole_records = [
        words for words in word_tiers if not any(_transcribes(tier, words) for tier in speech)
    ]
    utterance_tiers = [tier for tier in speech if not _holds_codes(tier)]

    roles = {}
    for tier in speech:
        if tier.speech or _mentions(tier.name, _SPEECH_NAMES):
            continue
        if any(_transcribes(tier, words) for words in word_tiers):
            continue

        coded_tiers = sole_records + utterance_tiers if _holds_codes(tier) else sole_records
        coded_turns = _merged_turns(
            other for other in coded_tiers if not _have_different_speakers(tier, other)
        )
        if len(_overlapping_pairs(tier.turns, coded_turns)) >= _MOST * len(tier.turns):
            roles[tier.name] = "codes"
    return roles


def _tag_roles(word_tiers: Sequence[Tier]) -> dict[str, str]:
    """Return the roles of tiers that pass for words, but only have a tag for each word of another.

    A tier of parts of speech is the usual case.
    """

    def is_named_words(tier: Tier) -> bool:
        return _mentions(tier.name, _ROLE_NAMES[_WORDS])

    ranked = sorted(word_tiers, key=lambda tier: (not is_named_words(tier), _holds_codes(tier)))
    roles: dict[str, str] = {}
    for rank, tier in enumerate(ranked):
        if is_named_words(tier):
            continue
        for other in ranked[:rank]:
            if _coincides(tier, other.turns) and not _have_different_speakers(tier, other):
                roles.setdefault(tier.name, f"annotates {other.name}")
    return roles


def _mentions(name: str, pattern: str) -> bool:
    """Tell whether a word of a tier's name matches. `freeTranslation@Ann` has two words."""
    without_speaker = clean_text(name).partition("@")[0]
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", without_speaker)
    return any(re.fullmatch(pattern, word) for word in re.findall(r"[^\W\d_]+", spaced))


def _have_different_speakers(first: Tier, second: Tier) -> bool:
    return bool(first.speaker and second.speaker and first.speaker != second.speaker)


def _holds_single_tokens(tier: Tier) -> bool:
    count = sum(len(turn.text.split()) == 1 for turn in tier.turns)
    return count >= _MIN_SINGLE_TOKEN_SHARE * len(tier.turns)


def _holds_codes(tier: Tier) -> bool:
    """Tell whether most labels are codes. A Chinese character or a Korean syllable is a word."""
    labels = [turn.text.strip() for turn in tier.turns]
    codes = [
        label
        for label in labels
        if _CODE_LABEL.fullmatch(label) and unicodedata.east_asian_width(label[0]) != "W"
    ]
    return len(codes) >= _MOST * len(labels)


def _transcribes(tier: Tier, words: Tier) -> bool:
    """Tell whether at least half the words lie in intervals that are phrases, or repeat them."""
    covered = 0
    for word, turn in _overlapping_pairs(words.turns, tier.turns):
        is_phrase = len(turn.text.split()) > 1 or UNSPACED.search(turn.text) is not None
        if is_phrase or _occurs_in(word, turn):
            covered += 1
    return covered >= len(words.turns) / 2


def _occurs_in(word: Turn, utterance: Turn) -> bool:
    return word.text.strip().casefold() in utterance.text.casefold()


def _merged_turns(tiers: Iterable[Tier]) -> list[Turn]:
    turns = itertools.chain.from_iterable(tier.turns for tier in tiers)
    return sorted(turns, key=lambda turn: turn.start)


def _overlapping_pairs(turns: Sequence[Turn], others: Sequence[Turn]) -> list[tuple[Turn, Turn]]:
    """Pair each turn with the last of `others` to begin before its end, if the two overlap.

    Both sequences are in order of time.
    """
    starts = [other.start for other in others]
    pairs = []
    for turn in turns:
        index = bisect.bisect_left(starts, turn.end) - 1
        if index >= 0 and others[index].end > turn.start:
            pairs.append((turn, others[index]))
    return pairs


def _coincides(tier: Tier, others: Sequence[Turn]) -> bool:
    """Tell whether most of a tier's intervals have the boundaries of one of `others`.

    Boundaries that were drawn twice by hand are only nearly the same.
    """
    starts = [other.start for other in others]
    count = 0
    for turn in tier.turns:
        index = bisect.bisect(starts, turn.start)
        neighbours = others[max(index - 2, 0) : index + 1]
        shifts = (abs(other.start - turn.start) + abs(other.end - turn.end) for other in neighbours)
        tolerance = _MAX_BOUNDARY_SHIFT * (turn.end - turn.start)
        if any(shift <= tolerance for shift in shifts):
            count += 1
    return count >= _MOST * len(tier.turns)
