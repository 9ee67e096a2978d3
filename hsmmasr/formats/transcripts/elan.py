"""Reading ELAN's annotation files, `.eaf`. `elan_writer` writes them.

    <ANNOTATION_DOCUMENT>
      <HEADER><MEDIA_DESCRIPTOR MEDIA_URL="file:///talk.wav" TIME_ORIGIN="0"/></HEADER>
      <TIME_ORDER><TIME_SLOT TIME_SLOT_ID="ts1" TIME_VALUE="1200"/> ...</TIME_ORDER>
      <TIER TIER_ID="tx@Ann" PARTICIPANT="Ann"><ANNOTATION>
        <ALIGNABLE_ANNOTATION ANNOTATION_ID="a1" TIME_SLOT_REF1="ts1" TIME_SLOT_REF2="ts2">
          <ANNOTATION_VALUE>hello</ANNOTATION_VALUE> ...
      <TIER TIER_ID="ft@Ann" PARENT_REF="tx@Ann"><ANNOTATION>
        <REF_ANNOTATION ANNOTATION_ID="a2" ANNOTATION_REF="a1"> ...

An *alignable* annotation lies between two time slots, which count milliseconds. A *reference*
annotation takes its time from another annotation.
"""

from __future__ import annotations

import itertools
import re
from collections import defaultdict
from pathlib import Path
from urllib.parse import unquote
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from ...errors import file_error
from ...runtime.progress import log
from ...types.utterance import Turn
from ...types.words import FORMAT_MARKS, clean_text
from .timeline import Tier, check_span

# Captures the encoding that an XML declaration names.
XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""")
_XML_DECLARATION = re.compile(rf"^[\s{FORMAT_MARKS}]*(<\?xml[^>]*>)?")
# What precedes the path in `file:///home/a.wav`, `file:/C:/a.wav` or `file:../a.wav`.
_FILE_SCHEME = re.compile(r"^file:(//)?(/(?=[A-Za-z]:))?")
# A document is written back recursively, so its depth must stay well below Python's limit.
_MAX_DEPTH = 100
# Times are rounded to microseconds, which removes the error of adding the media's offset.
_TIME_DECIMALS = 6

_Span = tuple[float, float]
# The seconds of each time slot by its id. A slot need not have a time.
_SlotTimes = dict[str | None, float | None]


def parse_elan(path: Path, text: str, audio: Path | None = None) -> list[Tier]:
    """Return an ELAN file's tiers, with times on the clock of the recording `audio`."""
    root = parse_elan_document(path, text)
    spans = _alignable_spans(path, root)
    _add_reference_spans(root, spans)
    origin = time_origin(root, audio)
    return [_parse_tier(path, element, spans, origin) for element in root.iterfind("TIER")]


def parse_elan_document(path: Path, text: str) -> Element:
    """Return the root of an ELAN file's XML, and refuse XML that is anything else."""
    # The text is decoded already, whatever it declares.
    body = _XML_DECLARATION.sub("", text, count=1)
    try:
        root: Element = fromstring(body.encode())
    except DefusedXmlException:
        raise file_error(
            path, "declares XML entities, which ELAN never writes and which are not expanded"
        ) from None
    except ParseError as error:
        reason = str(error).partition(":")[0]
        cause = f"is not well-formed XML, or is cut off ({reason})"
        raise file_error(path, cause, error.position[0]) from None
    if root.tag != "ANNOTATION_DOCUMENT":
        raise file_error(path, "is XML, but not an ELAN file; export it as ELAN or TextGrid")

    level = [root]
    for _ in range(_MAX_DEPTH):
        level = list(itertools.chain.from_iterable(level))
    if level:
        raise file_error(path, f"has elements more than {_MAX_DEPTH} deep")
    return root


def linked_media(root: Element) -> list[tuple[str, float]]:
    """Return each linked file's path, and its time at which the annotations' clock starts.

    Relative paths come first.
    """
    media = []
    for attribute in ("RELATIVE_MEDIA_URL", "MEDIA_URL"):
        for descriptor in root.iterfind("HEADER/MEDIA_DESCRIPTOR"):
            if url := descriptor.get(attribute):
                location = unquote(_FILE_SCHEME.sub("", url))
                origin = parse_milliseconds(descriptor.get("TIME_ORIGIN")) or 0.0
                media.append((location, origin))
    return media


def time_origin(root: Element, audio: Path | None) -> float:
    """Return the time in a recording at which the annotations' clock starts, in seconds.

    It is given by the link to that file, or else by a link to one that differs only in its suffix.
    """
    if audio is None:
        return 0.0
    recording = Path(clean_text(audio.name))
    links = [
        (Path(clean_text(location).replace("\\", "/")), origin)
        for location, origin in linked_media(root)
    ]

    for linked, origin in links:
        if linked.name == recording.name:
            return origin
    for linked, origin in links:
        if linked.stem == recording.stem:
            return origin
    return 0.0


def parse_milliseconds(value: str | None) -> float | None:
    """Return an attribute's milliseconds as seconds, or None if it is missing or no number."""
    if value and re.fullmatch(r"\s*[0-9]{1,15}\s*", value):
        return int(value) / 1000
    return None


def _parse_tier(path: Path, element: Element, spans: dict[str, _Span], origin: float) -> Tier:
    name = element.get("TIER_ID", "")

    turns = []
    untimed_count = 0
    for annotation in element.iterfind("ANNOTATION/*"):
        text = annotation.findtext("ANNOTATION_VALUE") or ""
        if span := spans.get(annotation.get("ANNOTATION_ID", "")):
            start, end = (round(time + origin, _TIME_DECIMALS) for time in span)
            turns.append(Turn(text, start, end))
        elif text.strip():
            untimed_count += 1
    if untimed_count:
        log.warning(
            "%s: %d annotations of the tier '%s' have no times and are left out",
            path,
            untimed_count,
            name,
        )

    return Tier(
        name=name,
        turns=tuple(turns),
        speaker=element.get("PARTICIPANT", "").strip() or None,
        kind=element.get("LINGUISTIC_TYPE_REF", ""),
        parent=element.get("PARENT_REF"),
    )


def _alignable_spans(path: Path, root: Element) -> dict[str, _Span]:
    """Return the start and end of each alignable annotation that has times, by its id."""
    times = {
        slot.get("TIME_SLOT_ID"): parse_milliseconds(slot.get("TIME_VALUE"))
        for slot in root.iterfind("TIME_ORDER/*")
    }

    spans = {}
    for tier in root.iterfind("TIER"):
        annotations = tier.findall("ANNOTATION/ALIGNABLE_ANNOTATION")
        slot_pairs = [
            (annotation.get("TIME_SLOT_REF1"), annotation.get("TIME_SLOT_REF2"))
            for annotation in annotations
        ]
        _interpolate_slots(times, slot_pairs)

        for annotation, (start_slot, end_slot) in zip(annotations, slot_pairs, strict=True):
            if start_slot not in times or end_slot not in times:
                name = annotation.get("ANNOTATION_ID")
                raise file_error(path, f"the annotation {name} names a time slot that is missing")
            start = times[start_slot]
            end = times[end_slot]
            if start is not None and end is not None:
                check_span(path, start, end)
                spans[annotation.get("ANNOTATION_ID", "")] = (start, end)
    return spans


def _interpolate_slots(times: _SlotTimes, slot_pairs: list[tuple[str | None, str | None]]) -> None:
    """Give times to a tier's slots that have none, in place.

    Where annotations form a chain between two timed slots, the slots within it are spread evenly,
    as ELAN draws them.
    """
    next_slot = dict(slot_pairs)
    for start_slot, end_slot in slot_pairs:
        start = times.get(start_slot)
        if start is None:
            continue

        chain = [end_slot]
        while times.get(chain[-1]) is None and chain[-1] in next_slot:
            chain.append(next_slot.pop(chain[-1]))

        end = times.get(chain[-1])
        if end is not None:
            for step, slot in enumerate(chain[:-1], 1):
                times[slot] = start + (end - start) * step / len(chain)


def _add_reference_spans(root: Element, spans: dict[str, _Span]) -> None:
    """Add the reference annotations to `spans`. Siblings on a tier divide their parent evenly."""
    # For each annotation, the ids of those that refer to it, by the number of their tier.
    children: dict[str, dict[int, list[str]]] = defaultdict(lambda: defaultdict(list))
    for tier_number, tier in enumerate(root.iterfind("TIER")):
        for annotation in tier.iterfind("ANNOTATION/REF_ANNOTATION"):
            parent = annotation.get("ANNOTATION_REF", "")
            children[parent][tier_number].append(annotation.get("ANNOTATION_ID", ""))

    pending = list(spans)
    while pending:
        parent = pending.pop()
        start, end = spans[parent]
        for siblings in children.pop(parent, {}).values():
            count = len(siblings)
            edges = [start + (end - start) * index / count for index in range(count + 1)]
            spans.update(zip(siblings, itertools.pairwise(edges), strict=True))
            pending += siblings
