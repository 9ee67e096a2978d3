"""Writing ELAN's annotation files, or adding tiers to a user's own. `elan` shows the format."""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import quote, unquote
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from ...types.utterance import Turn
from ...types.words import clean_text
from .elan import parse_milliseconds, time_origin
from .timeline import Tier

_FORMAT_VERSION = "2.8"
_SCHEMA_ATTRIBUTE = "{http://www.w3.org/2001/XMLSchema-instance}noNamespaceSchemaLocation"
# Every tier needs a linguistic type, and this is the name of ours.
_LINGUISTIC_TYPE = "hsmmasr"
# XML cannot hold these characters, even escaped.
_ILLEGAL_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_MIME_TYPES = {
    ".wav": "audio/x-wav",
    ".mp4": "video/mp4",
    ".mov": "video/quicktime",
    ".mpg": "video/mpeg",
    ".mkv": "video/*",
    ".avi": "video/*",
}


def format_elan(
    tiers: Sequence[Tier],
    audio: Path,
    folder: Path,
    document: Element | None = None,
    offset: float = 0.0,
    *,
    keeps_empty: bool = False,
) -> str:
    """Return the text of an ELAN file with these tiers.

    Args:
        tiers: The tiers to write.
        audio: The recording to link to.
        folder: Where the file will be saved, for the relative link.
        document: The user's own file, to which the tiers are added in place; by default, a new one.
        offset: The time in the audio from which the tiers count, in seconds.
        keeps_empty: Whether a turn without text becomes an annotation too.
    """
    if not keeps_empty:
        tiers = [replace(tier, turns=tuple(filter(_has_text, tier.turns))) for tier in tiers]

    root = _new_document(audio) if document is None else document
    version = root.get("FORMAT", _FORMAT_VERSION)
    root.attrib.setdefault(_SCHEMA_ATTRIBUTE, f"http://www.mpi.nl/tools/elan/EAFv{version}.xsd")
    header = _find_or_insert(root, "HEADER", 0)
    time_order = _find_or_insert(root, "TIME_ORDER", 1)

    # The origin is that of the user's document, so it is read before the link changes.
    origin = time_origin(root, audio)
    link = _link_recording(header, audio, folder)
    if offset:
        link.set("TIME_ORIGIN", str(round(1000 * offset)))

    # The schema wants the tiers after the time slots, and the linguistic types after the tiers.
    numbers = itertools.count(_highest_id_number(root) + 1)
    elements = [_tier_element(tier, time_order, origin, numbers) for tier in tiers]
    if not _has_our_type(root):
        elements.append(_our_type_element())
    last = max(index for index, child in enumerate(root) if child.tag in ("TIME_ORDER", "TIER"))
    root[last + 1 : last + 1] = elements

    _sort_time_slots(time_order)
    _set_last_used_id(header, next(numbers))

    indent(root, "    ")
    text = f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, "unicode")}\n'
    return _ILLEGAL_IN_XML.sub("\ufffd", text)


def _has_text(turn: Turn) -> bool:
    return bool(turn.text)


def _new_document(audio: Path) -> Element:
    """Return an empty document, dated as the recording so that one input gives one file."""
    timestamp = int(audio.stat().st_mtime) if audio.exists() else 0
    root = Element(
        "ANNOTATION_DOCUMENT",
        AUTHOR="",
        DATE=datetime.fromtimestamp(timestamp, UTC).isoformat(),
        FORMAT=_FORMAT_VERSION,
        VERSION=_FORMAT_VERSION,
    )
    SubElement(root, "HEADER", MEDIA_FILE="", TIME_UNITS="milliseconds")
    return root


def _find_or_insert(root: Element, tag: str, index: int) -> Element:
    child = root.find(tag)
    if child is None:
        child = Element(tag)
        root.insert(index, child)
    return child


def _link_recording(header: Element, audio: Path, folder: Path) -> Element:
    """Add or update the header's link to the recording, and return it.

    ELAN opens the recording by its full path or, once the folders have moved, by its relative one.
    """
    links = header.findall("MEDIA_DESCRIPTOR")
    link = next((link for link in links if _names_file(link.get("MEDIA_URL", ""), audio)), None)
    if link is None:
        mime_type = _MIME_TYPES.get(audio.suffix.lower(), "audio/*")
        link = Element("MEDIA_DESCRIPTOR", MIME_TYPE=mime_type)
        header.insert(len(links), link)

    absolute = unquote(Path(os.path.abspath(audio)).as_uri())
    try:
        relative = Path(os.path.relpath(audio, folder)).as_posix()
    except ValueError:  # The two are on different drives.
        relative = audio.name
    if not relative.startswith("../"):
        relative = f"./{relative}"

    link.set("MEDIA_URL", _valid_url(absolute))
    link.set("RELATIVE_MEDIA_URL", _valid_url(relative))
    return link


def _names_file(url: str, audio: Path) -> bool:
    """Tell whether a URL ends in a file's name, plain as ELAN writes it or escaped as others do."""
    ending = clean_text(f"/{audio.name}")
    return any(clean_text(f"/{spelling}").endswith(ending) for spelling in (url, unquote(url)))


def _valid_url(location: str) -> str:
    """Escape a location only if the schema's type `anyURI` would refuse or misread it.

    ELAN itself leaves locations unescaped.
    """
    if not re.search(r"[%\[\]]|#.*#", location):
        return location
    return re.sub(r"[%#?\[\]]", lambda match: quote(match[0]), location)


def _highest_id_number(root: Element) -> int:
    """Return the highest number in ids such as `a12` and `ts24`, or 0 if there are none."""
    highest = 0
    for element in root.iter():
        name = element.get("ANNOTATION_ID") or element.get("TIME_SLOT_ID") or ""
        if match := re.search(r"[0-9]{1,15}$", name):
            highest = max(highest, int(match[0]))
    return highest


def _tier_element(
    tier: Tier, time_order: Element, origin: float, numbers: Iterator[int]
) -> Element:
    """Return a tier's XML, and add its time slots to `time_order`. `numbers` yields unused ids."""
    element = Element("TIER", LINGUISTIC_TYPE_REF=_LINGUISTIC_TYPE, TIER_ID=tier.name)
    if tier.speaker:
        element.set("PARTICIPANT", tier.speaker)

    for turn in tier.turns:
        start_ms = max(round(1000 * (turn.start - origin)), 0)
        end_ms = max(round(1000 * (turn.end - origin)), 0)
        if tier.points:  # ELAN has no points, so each gets a millisecond.
            end_ms = max(end_ms, start_ms + 1)
        if end_ms <= start_ms:
            continue

        number = next(numbers)
        start_slot = f"ts{2 * number - 1}"
        end_slot = f"ts{2 * number}"
        SubElement(time_order, "TIME_SLOT", TIME_SLOT_ID=start_slot, TIME_VALUE=str(start_ms))
        SubElement(time_order, "TIME_SLOT", TIME_SLOT_ID=end_slot, TIME_VALUE=str(end_ms))
        annotation = SubElement(
            SubElement(element, "ANNOTATION"),
            "ALIGNABLE_ANNOTATION",
            TIME_SLOT_REF1=start_slot,
            TIME_SLOT_REF2=end_slot,
            ANNOTATION_ID=f"a{number}",
        )
        SubElement(annotation, "ANNOTATION_VALUE").text = turn.text
    return element


def _has_our_type(root: Element) -> bool:
    return root.find(f"LINGUISTIC_TYPE[@LINGUISTIC_TYPE_ID='{_LINGUISTIC_TYPE}']") is not None


def _our_type_element() -> Element:
    return Element(
        "LINGUISTIC_TYPE",
        LINGUISTIC_TYPE_ID=_LINGUISTIC_TYPE,
        TIME_ALIGNABLE="true",
        GRAPHIC_REFERENCES="false",
    )


def _sort_time_slots(time_order: Element) -> None:
    """Put the slots in order of time, unless some have no time and only their place."""
    if all(parse_milliseconds(slot.get("TIME_VALUE")) is not None for slot in time_order):
        time_order[:] = sorted(time_order, key=lambda slot: int(slot.get("TIME_VALUE", "")))


def _set_last_used_id(header: Element, number: int) -> None:
    """Tell ELAN where to go on numbering annotations."""
    element = header.find("PROPERTY[@NAME='lastUsedAnnotationId']")
    if element is None:
        element = SubElement(header, "PROPERTY", NAME="lastUsedAnnotationId")
    element.text = str(number)
