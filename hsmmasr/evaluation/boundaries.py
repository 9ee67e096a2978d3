"""How far the boundaries of alignments lie from those that a person placed."""

from __future__ import annotations

import json
import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from rapidfuzz.distance import Indel

from ..errors import HsmmasrError, file_error
from ..formats.corpora.corpus import PathLike
from ..formats.language.arpabet import ARPABET_TO_IPA, STRESSED_ARPABET_TO_IPA, phone_in_ipa
from ..formats.text import read_text
from ..formats.transcripts.textgrid import read_textgrid
from ..runtime.progress import abridged_list, log
from ..types.segment import Segment

# What the names of such tiers hold in the output of common aligners.
_TIER_NAMES = {
    "words": r"word|\bwrd\b|^ort",
    "phones": r"phon[e]?s?\b|phoneme|segment|\bphn\b|^mau$",
}
_PAUSES = {"", "sil", "sp", "spn", "pau", "h#", "<p:>", "<sil>", "<eps>", "<unexpected>"}
_SUFFIXES = ".json", ".textgrid"
_TOLERANCES_MS = 10, 20, 25, 50, 100
# One phone in alphabets that mark stress and those that do not.
_UNSTRESSED = {
    stressed: ARPABET_TO_IPA[name] for name, stressed in STRESSED_ARPABET_TO_IPA.items()
} | {
    "g": ARPABET_TO_IPA["G"],
    "r": ARPABET_TO_IPA["R"],
}


def compare_alignments(
    reference: PathLike,
    aligned: PathLike,
    *,
    word_tier: str | None = None,
    phone_tier: str | None = None,
) -> dict[str, dict[str, Any]]:
    """Measure the errors of aligned boundaries, at the start and the end of each word and phone.

    Labels are paired by their text alone, so that times cannot flatter the pairing. Letter case, punctuation, stress
    digits and the choice between ARPAbet and IPA do not count.

    Args:
        reference: A corrected TextGrid, or a folder of them. JSON as `align` writes it serves too.
        aligned: The aligner's TextGrid or JSON file, or a folder of files with the same names.
        word_tier, phone_tier: The reference's tiers; by default, those whose names say so.

    Returns:
        For `words` and `phones`, where both sides have them: the number of `boundaries`, the `unpaired` labels of the
        reference, `mean_ms`, `median_ms`, the median signed error `bias_ms`, percentages such as `within_20_ms`, and
        the mean of each of the `files`, worst first.

    Raises:
        HsmmasrError: A file cannot be read, or no labels can be paired.
    """
    errors: dict[str, dict[str, np.ndarray]] = {kind: {} for kind in _TIER_NAMES}
    for name, true_path, found_path in _paired_files(Path(reference), Path(aligned)):
        true, found = (
            _read(true_path, {"words": word_tier, "phones": phone_tier}),
            _read(found_path, {}),
        )
        for kind in (kind for kind in _TIER_NAMES if true[kind]):
            errors[kind][name] = boundary_errors(true[kind], found[kind], phones=kind == "phones")
    report = {
        kind: _summary(own)
        for kind, own in errors.items()
        if any(np.isfinite(k).any() for k in own.values())
    }
    if not report:
        raise HsmmasrError(f"{reference}: none of its words or phones is in {aligned}")
    return report


def boundary_errors(
    true: Sequence[Segment], found: Sequence[Segment], *, phones: bool
) -> np.ndarray:
    """(labels of `true`, 2) in milliseconds: found less true, at the start and the end. NaN where there is no pair."""
    errors = np.full((len(true), 2), np.nan)
    labels = ([_folded(each.text, phones) for each in tier] for tier in (true, found))
    for block in Indel.editops(*labels).as_matching_blocks():
        for row, own in enumerate(found[block.b : block.b + block.size], block.a):
            errors[row] = own.start - true[row].start, own.end - true[row].end
    return (1000 * errors).round(3)


def _folded(label: str, phone: bool) -> str:
    label = unicodedata.normalize("NFC", label.strip())
    if not phone:
        return re.sub(r"\W", "", label.casefold()) or label
    label = re.sub("[ˈˌ\u0361]", "", phone_in_ipa(label))
    return _UNSTRESSED.get(label, label)


def _summary(by_file: dict[str, np.ndarray]) -> dict[str, Any]:
    every = np.vstack(list(by_file.values()))
    errors = every[np.isfinite(every)]
    figures = {
        "mean_ms": np.abs(errors).mean(),
        "median_ms": np.median(np.abs(errors)),
        "bias_ms": np.median(errors),
    }
    figures |= {
        f"within_{limit}_ms": 100 * np.mean(np.abs(errors) <= limit) for limit in _TOLERANCES_MS
    }
    means = {
        name: round(float(np.nanmean(np.abs(own))), 1)
        for name, own in by_file.items()
        if np.isfinite(own).any()
    }
    counts = {"boundaries": len(errors), "unpaired": len(every) - len(errors) // 2}
    worst_first = dict(sorted(means.items(), key=lambda pair: -pair[1]))
    return (
        counts
        | {name: round(float(value), 1) for name, value in figures.items()}
        | {"files": worst_first}
    )


def _paired_files(reference: Path, aligned: Path) -> Iterator[tuple[str, Path, Path]]:
    true, found = _files(reference), _files(aligned)
    if reference.is_file() and aligned.is_file():
        found = dict.fromkeys(true, aligned)
    lacking = []
    for name, path in true.items():
        alike = [own for own in found.values() if name not in found and own.stem == path.stem]
        if name in found or len(alike) == 1:
            yield name, path, found.get(name) or alike[0]
        else:
            lacking.append(name)
    if lacking:
        log.warning(
            "%s: lacks %d of the reference's files, which are left out: %s",
            aligned,
            len(lacking),
            abridged_list(lacking),
        )


def _files(path: Path) -> dict[str, Path]:
    """By their names within the folder. Where there are both, the TextGrid is the one that people correct."""
    if not path.exists():
        raise file_error(path, "no such file or folder")
    if not path.is_dir():
        return {path.stem: path}
    every = sorted(each for each in path.rglob("[!.]*") if each.is_file())
    files = (each for suffix in _SUFFIXES for each in every if each.suffix.lower() == suffix)
    found = {
        unicodedata.normalize("NFC", each.relative_to(path).with_suffix("").as_posix()): each
        for each in files
    }
    if not found:
        raise file_error(path, "holds no TextGrid or JSON files")
    return found


def _read(path: Path, names: dict[str, str | None]) -> dict[str, list[Segment]]:
    """The tiers of several speakers come one after the other, by name, so that their turns need not overlap alike."""
    tiers = _json_tiers(path) if path.suffix.lower() == ".json" else read_textgrid(path)
    found = {}
    for kind, pattern in _TIER_NAMES.items():
        name = names.get(kind)
        titles = [
            title
            for title in tiers
            if (title == name if name else re.search(pattern, title.lower()))
        ]
        if name and not titles:
            raise file_error(path, f"has no tier '{name}'; it has {abridged_list(list(tiers))}")
        segments = (each for title in sorted(titles) for each in tiers[title])
        found[kind] = [
            each
            for each in segments
            if each.end > each.start and each.text.strip().lower() not in _PAUSES
        ]
    if not any(found.values()):
        raise file_error(
            path,
            f"has no words or phones in a tier of such a name; it has {abridged_list(list(tiers))}",
        )
    return found


def _json_tiers(path: Path) -> dict[str, list[Segment]]:
    tiers: dict[str, list[Segment]] = {}
    try:
        record = json.loads(read_text(path))
        for kind in _TIER_NAMES:
            for each in record.get(kind, ()):
                segment = Segment(str(each["text"]), float(each["start"]), float(each["end"]))
                tiers.setdefault(f"{each.get('speaker') or ''} - {kind}", []).append(segment)
    except (ValueError, LookupError, TypeError, AttributeError):
        raise file_error(path, "is not an alignment in JSON") from None
    return tiers
