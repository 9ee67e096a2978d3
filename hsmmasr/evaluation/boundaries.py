"""Measuring how far the boundaries of alignments lie from those that a person placed."""

from __future__ import annotations

import json
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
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

# For each kind of tier, a pattern for the names that common aligners give it.
_TIER_PATTERNS = {
    "words": r"word|\bwrd\b|^ort",
    "phones": r"phon[e]?s?\b|phoneme|segment|\bphn\b|^mau$",
}
_PAUSE_LABELS = {"", "sil", "sp", "spn", "pau", "h#", "<p:>", "<sil>", "<eps>", "<unexpected>"}
# Where a folder has both files of a name, the later suffix wins: people correct the TextGrid.
_ALIGNMENT_SUFFIXES = (".json", ".textgrid")
# The report gives the percentage of boundaries within each of these.
_TOLERANCES_MS = (10, 20, 25, 50, 100)

# IPA's marks of primary and secondary stress, and the tie bar of affricates.
_IPA_MARKS = re.compile("[ˈˌ\u0361]")
# Symbols that count as another. Some alphabets have separate vowels for stressed syllables, and
# some write g and r as plain letters.
_EQUIVALENT_PHONES = {
    **{stressed: ARPABET_TO_IPA[name] for name, stressed in STRESSED_ARPABET_TO_IPA.items()},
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

    Labels are paired by their text alone, so that times cannot flatter the pairing. Letter case,
    punctuation, stress digits and the choice between ARPAbet and IPA do not count.

    Args:
        reference: A corrected TextGrid, or a folder of them. JSON as `align` writes it serves too.
        aligned: The aligner's TextGrid or JSON file, or a folder of files with the same names.
        word_tier: The reference's tier of words; by default, any whose name says so.
        phone_tier: The reference's tier of phones; by default, any whose name says so.

    Returns:
        A summary for `words` and one for `phones`, where both sides have them. Each has the number
        of `boundaries`, the number of the reference's labels that are `unpaired`, `mean_ms`,
        `median_ms`, the median signed error `bias_ms`, percentages such as `within_20_ms`, and the
        mean error of each of the `files`, worst first.

    Raises:
        HsmmasrError: A file cannot be read, or no labels can be paired.
    """
    reference_tier_names = {"words": word_tier, "phones": phone_tier}
    errors: dict[str, dict[str, np.ndarray]] = {kind: {} for kind in _TIER_PATTERNS}
    for name, reference_path, aligned_path in _pair_files(Path(reference), Path(aligned)):
        reference_tiers = _read_segments(reference_path, reference_tier_names)
        aligned_tiers = _read_segments(aligned_path, {})
        for kind, segments in reference_tiers.items():
            if segments:
                are_phones = kind == "phones"
                errors[kind][name] = boundary_errors(
                    segments, aligned_tiers[kind], phones=are_phones
                )

    report = {}
    for kind, errors_by_file in errors.items():
        if any(np.isfinite(file_errors).any() for file_errors in errors_by_file.values()):
            report[kind] = _summarize(errors_by_file)
    if not report:
        raise HsmmasrError(f"{reference}: none of its words or phones is in {aligned}")
    return report


def boundary_errors(
    reference: Sequence[Segment], aligned: Sequence[Segment], *, phones: bool
) -> np.ndarray:
    """Return the error at the start and the end of each reference segment, of shape (segments, 2).

    An error is the aligned time less the reference's, in milliseconds. Segments are paired along
    the longest common subsequence of their labels, and one without a partner gets NaN.
    """
    normalize = _normalize_phone if phones else _normalize_word
    reference_labels = [normalize(segment.text) for segment in reference]
    aligned_labels = [normalize(segment.text) for segment in aligned]

    errors = np.full((len(reference), 2), np.nan)
    for match in Indel.editops(reference_labels, aligned_labels).as_matching_blocks():
        for offset in range(match.size):
            row = match.a + offset
            partner = aligned[match.b + offset]
            errors[row, 0] = partner.start - reference[row].start
            errors[row, 1] = partner.end - reference[row].end
    return (1000 * errors).round(3)


def _normalize_word(label: str) -> str:
    """Return a word without case and punctuation, unless nothing would be left of it."""
    label = unicodedata.normalize("NFC", label.strip())
    return re.sub(r"\W", "", label.casefold()) or label


def _normalize_phone(label: str) -> str:
    """Return a phone in IPA, without any sign of stress."""
    label = unicodedata.normalize("NFC", label.strip())
    symbol = _IPA_MARKS.sub("", phone_in_ipa(label))
    return _EQUIVALENT_PHONES.get(symbol, symbol)


def _summarize(errors_by_file: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """Return the summary of one kind of tier, as `compare_alignments` describes it."""
    segment_errors = np.vstack(list(errors_by_file.values()))
    signed_errors = segment_errors[np.isfinite(segment_errors)]
    absolute_errors = np.abs(signed_errors)

    summary: dict[str, Any] = {
        "boundaries": len(signed_errors),
        "unpaired": len(segment_errors) - len(signed_errors) // 2,
        "mean_ms": round(float(absolute_errors.mean()), 1),
        "median_ms": round(float(np.median(absolute_errors)), 1),
        "bias_ms": round(float(np.median(signed_errors)), 1),
    }
    for tolerance in _TOLERANCES_MS:
        share = np.mean(absolute_errors <= tolerance)
        summary[f"within_{tolerance}_ms"] = round(float(100 * share), 1)

    file_means = {}
    for name, file_errors in errors_by_file.items():
        if np.isfinite(file_errors).any():
            file_means[name] = round(float(np.nanmean(np.abs(file_errors))), 1)
    summary["files"] = dict(sorted(file_means.items(), key=lambda item: -item[1]))
    return summary


def _pair_files(reference: Path, aligned: Path) -> Iterator[tuple[str, Path, Path]]:
    """Yield each reference file's name and path, and the path of the aligner's file for it."""
    reference_files = _alignment_files(reference)
    aligned_files = _alignment_files(aligned)
    if reference.is_file() and aligned.is_file():
        # Two single files belong together, whatever they are called.
        aligned_files = dict.fromkeys(reference_files, aligned)

    unmatched = []
    for name, reference_path in reference_files.items():
        if name in aligned_files:
            yield name, reference_path, aligned_files[name]
            continue

        # The folders may be nested differently, so a file name that is unique serves too.
        namesakes = [path for path in aligned_files.values() if path.stem == reference_path.stem]
        if len(namesakes) == 1:
            yield name, reference_path, namesakes[0]
        else:
            unmatched.append(name)

    if unmatched:
        log.warning(
            "%s: lacks %d of the reference's files, which are left out: %s",
            aligned,
            len(unmatched),
            abridged_list(unmatched),
        )


def _alignment_files(path: Path) -> dict[str, Path]:
    """Return a folder's TextGrid and JSON files, or one file, by relative path without suffix."""
    if not path.exists():
        raise file_error(path, "no such file or folder")
    if not path.is_dir():
        return {path.stem: path}

    visible_files = sorted(file for file in path.rglob("[!.]*") if file.is_file())
    files = {}
    for suffix in _ALIGNMENT_SUFFIXES:
        for file in visible_files:
            if file.suffix.lower() == suffix:
                name = file.relative_to(path).with_suffix("").as_posix()
                files[unicodedata.normalize("NFC", name)] = file

    if not files:
        raise file_error(path, "holds no TextGrid or JSON files")
    return files


def _read_segments(path: Path, tier_names: Mapping[str, str | None]) -> dict[str, list[Segment]]:
    """Return a file's `words` and `phones`, from the tiers that are named or else look the part."""
    tiers = _read_json_tiers(path) if path.suffix.lower() == ".json" else read_textgrid(path)

    segments: dict[str, list[Segment]] = {}
    for kind, pattern in _TIER_PATTERNS.items():
        requested_name = tier_names.get(kind)
        if not requested_name:
            names = [name for name in tiers if re.search(pattern, name.lower())]
        elif requested_name in tiers:
            names = [requested_name]
        else:
            raise file_error(
                path, f"has no tier '{requested_name}'; it has {abridged_list(list(tiers))}"
            )

        # Several speakers' tiers come one after the other, by name. Ordering their segments by
        # time would differ between the two files wherever the speakers overlap.
        segments[kind] = []
        for name in sorted(names):
            segments[kind] += [segment for segment in tiers[name] if _is_speech(segment)]

    if not any(segments.values()):
        raise file_error(
            path,
            f"has no words or phones in a tier of such a name; it has {abridged_list(list(tiers))}",
        )
    return segments


def _is_speech(segment: Segment) -> bool:
    return segment.end > segment.start and segment.text.strip().lower() not in _PAUSE_LABELS


def _read_json_tiers(path: Path) -> dict[str, list[Segment]]:
    """Return the JSON that `align` writes as a TextGrid's tiers, named "speaker - kind"."""
    tiers: dict[str, list[Segment]] = {}
    try:
        alignment = json.loads(read_text(path))
        for kind in _TIER_PATTERNS:
            for entry in alignment.get(kind, ()):
                segment = Segment(str(entry["text"]), float(entry["start"]), float(entry["end"]))
                speaker = entry.get("speaker") or ""
                tiers.setdefault(f"{speaker} - {kind}", []).append(segment)
    except (ValueError, LookupError, TypeError, AttributeError):
        raise file_error(path, "is not an alignment in JSON") from None
    return tiers
