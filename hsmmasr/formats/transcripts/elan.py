"""ELAN's annotation files, `.eaf`."""

from __future__ import annotations

import itertools
import os
import re
from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import quote, unquote
from xml.etree.ElementTree import Element, ParseError, SubElement, indent, tostring

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from ...errors import file_error
from ...runtime.progress import log
from ...types.utterance import Turn
from ...types.words import FORMAT_MARKS, clean_text
from .timeline import Tier, check_span

DECLARATION = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""")
_MAX_DEPTH = 100
_SCHEMA = "{http://www.w3.org/2001/XMLSchema-instance}noNamespaceSchemaLocation"
_OUR_TYPE = "hsmmasr"
_NOT_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_VIDEO = {
    ".mp4": "video/mp4",
    ".mov": "video/quicktime",
    ".mpg": "video/mpeg",
    ".mkv": "video/*",
    ".avi": "video/*",
}
Span = tuple[float, float]


def parse_document(path: Path, text: str) -> Element:
    try:
        # The text is decoded already, whatever it declares.
        root: Element = fromstring(
            re.sub(rf"^[\s{FORMAT_MARKS}]*(<\?xml[^>]*>)?", "", text, count=1).encode()
        )
    except DefusedXmlException:
        raise file_error(
            path, "declares XML entities, which ELAN never writes and which are not expanded"
        ) from None
    except ParseError as error:
        cause = f"is not well-formed XML, or is cut off ({str(error).partition(':')[0]})"
        raise file_error(path, cause, error.position[0]) from None
    if root.tag != "ANNOTATION_DOCUMENT":
        raise file_error(path, "is XML, but not an ELAN file; export it as ELAN or TextGrid")
    level = [root]
    for _ in range(_MAX_DEPTH):
        level = [child for each in level for child in each]
    if level:
        raise file_error(path, f"has elements more than {_MAX_DEPTH} deep")
    return root


def linked_media(root: Element) -> list[tuple[str, float]]:
    """Each file's path, and its time at which the annotations' clock starts. Relative paths come first."""
    return [
        (
            unquote(re.sub(r"^file:(//)?(/(?=[A-Za-z]:))?", "", url)),
            _seconds(each.get("TIME_ORIGIN")) or 0.0,
        )
        for key in ("RELATIVE_MEDIA_URL", "MEDIA_URL")
        for each in root.iterfind("HEADER/MEDIA_DESCRIPTOR")
        if (url := each.get(key))
    ]


def _seconds(milliseconds: str | None) -> float | None:
    return (
        int(milliseconds) / 1000
        if milliseconds and re.fullmatch(r"\s*[0-9]{1,15}\s*", milliseconds)
        else None
    )


def _time_origin(root: Element, audio: Path | None) -> float:
    links = [
        (Path(clean_text(name).replace("\\", "/")), origin) for name, origin in linked_media(root)
    ]
    audio = audio and Path(clean_text(audio.name))
    own = [origin for name, origin in links if audio and name.name == audio.name]
    return next(
        iter(own or [origin for name, origin in links if audio and name.stem == audio.stem]), 0.0
    )


def parse_elan(path: Path, text: str, audio: Path | None = None) -> list[Tier]:
    """Times are on the clock of `audio`. An annotation that refers to another shares that one's time."""
    root = parse_document(path, text)
    spans, origin, tiers = _spans(path, root), _time_origin(root, audio), []
    for tier in root.iterfind("TIER"):
        name, turns, untimed = tier.get("TIER_ID", ""), [], 0
        for each in tier.iterfind("ANNOTATION/*"):
            value, span = (
                each.findtext("ANNOTATION_VALUE") or "",
                spans.get(each.get("ANNOTATION_ID", "")),
            )
            if span:
                turns.append(Turn(value, round(span[0] + origin, 6), round(span[1] + origin, 6)))
            untimed += bool(value.strip()) and not span
        if untimed:
            log.warning(
                "%s: %d annotations of the tier '%s' have no times and are left out",
                path,
                untimed,
                name,
            )
        speaker, kind = (
            tier.get("PARTICIPANT", "").strip() or None,
            tier.get("LINGUISTIC_TYPE_REF", ""),
        )
        tiers.append(Tier(name, tuple(turns), speaker, kind=kind, parent=tier.get("PARENT_REF")))
    return tiers


def _spans(path: Path, root: Element) -> dict[str, Span]:
    times = {
        each.get("TIME_SLOT_ID"): _seconds(each.get("TIME_VALUE"))
        for each in root.iterfind("TIME_ORDER/*")
    }
    spans: dict[str, Span] = {}
    children: dict[str, dict[int, list[str]]] = defaultdict(lambda: defaultdict(list))
    for number, tier in enumerate(root.iterfind("TIER")):
        timed = tier.findall("ANNOTATION/ALIGNABLE_ANNOTATION")
        slots = [(each.get("TIME_SLOT_REF1"), each.get("TIME_SLOT_REF2")) for each in timed]
        _interpolate(times, slots)
        for each, (first, last) in zip(timed, slots, strict=True):
            if first not in times or last not in times:
                raise file_error(
                    path,
                    f"the annotation {each.get('ANNOTATION_ID')} names a time slot that is missing",
                )
            if (start := times[first]) is not None and (end := times[last]) is not None:
                check_span(path, start, end)
                spans[each.get("ANNOTATION_ID", "")] = start, end
        for each in tier.iterfind("ANNOTATION/REF_ANNOTATION"):
            children[each.get("ANNOTATION_REF", "")][number].append(each.get("ANNOTATION_ID", ""))
    waiting = list(spans)
    while waiting:
        start, end = spans[parent := waiting.pop()]
        for names in children.pop(parent, {}).values():
            edges = [start + (end - start) * index / len(names) for index in range(len(names) + 1)]
            spans |= dict(zip(names, itertools.pairwise(edges), strict=True))
            waiting += names
    return spans


def _interpolate(
    times: dict[str | None, float | None], slots: list[tuple[str | None, str | None]]
) -> None:
    """Slots without a time lie evenly between the timed ones that they are chained to, as ELAN draws them."""
    following = dict(slots)
    for first, last in slots:
        chain = [last]
        while (
            times.get(first) is not None and times.get(chain[-1]) is None and chain[-1] in following
        ):
            chain.append(following.pop(chain[-1]))
        if (start := times.get(first)) is not None and (end := times.get(chain[-1])) is not None:
            times |= {
                slot: start + (end - start) * step / len(chain)
                for step, slot in enumerate(chain[:-1], 1)
            }


def format_elan(
    tiers: Sequence[Tier],
    audio: Path,
    folder: Path,
    document: Element | None = None,
    offset: float = 0.0,
) -> str:
    """A file to be saved in `folder`: a new one, or the user's `document` with the tiers added.

    `offset` is the time in the audio from which the tiers count.
    """
    root = _new_document(audio) if document is None else document
    root.attrib.setdefault(
        _SCHEMA, f"http://www.mpi.nl/tools/elan/EAFv{root.get('FORMAT', '2.8')}.xsd"
    )
    header, order = _child(root, "HEADER", 0), _child(root, "TIME_ORDER", 1)
    origin = _time_origin(root, audio)
    link = _link(header, audio, folder)
    if offset:
        link.set("TIME_ORIGIN", str(round(1000 * offset)))
    names = (each.get("ANNOTATION_ID") or each.get("TIME_SLOT_ID") or "" for each in root.iter())
    numbers = (re.search(r"[0-9]{1,15}$", name) for name in names)
    fresh = itertools.count(1 + max((int(each[0]) for each in numbers if each), default=0))
    place = 1 + max(index for index, each in enumerate(root) if each.tag in ("TIME_ORDER", "TIER"))
    for number, tier in enumerate(tiers):
        element = Element("TIER", LINGUISTIC_TYPE_REF=_OUR_TYPE, TIER_ID=tier.name)
        if tier.speaker:
            element.set("PARTICIPANT", tier.speaker)
        root.insert(place + number, element)
        for turn in tier.turns:
            start, end = (max(round(1000 * (each - origin)), 0) for each in (turn.start, turn.end))
            if turn.text and (end > start or tier.points):
                _annotate(element, order, turn.text, (start, max(end, start + 1)), next(fresh))
    if all(_seconds(each.get("TIME_VALUE")) is not None for each in order):
        order[:] = sorted(order, key=lambda each: int(each.get("TIME_VALUE", "")))
    if all(
        each.get("LINGUISTIC_TYPE_ID") != _OUR_TYPE for each in root.iterfind("LINGUISTIC_TYPE")
    ):
        kind = {
            "LINGUISTIC_TYPE_ID": _OUR_TYPE,
            "TIME_ALIGNABLE": "true",
            "GRAPHIC_REFERENCES": "false",
        }
        root.insert(place + len(tiers), Element("LINGUISTIC_TYPE", kind))
    last = header.find("PROPERTY[@NAME='lastUsedAnnotationId']")
    (
        SubElement(header, "PROPERTY", NAME="lastUsedAnnotationId") if last is None else last
    ).text = str(next(fresh))
    indent(root, "    ")
    return _NOT_XML.sub(
        "\ufffd", f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, "unicode")}\n'
    )


def _new_document(audio: Path) -> Element:
    """Dated as the recording, so that the same input gives the same file."""
    date = datetime.fromtimestamp(
        int(audio.stat().st_mtime) if audio.exists() else 0, UTC
    ).isoformat()
    root = Element("ANNOTATION_DOCUMENT", AUTHOR="", DATE=date, FORMAT="2.8", VERSION="2.8")
    SubElement(root, "HEADER", MEDIA_FILE="", TIME_UNITS="milliseconds")
    return root


def _child(root: Element, tag: str, place: int) -> Element:
    if (child := root.find(tag)) is None:
        root.insert(place, child := Element(tag))
    return child


def _link(header: Element, audio: Path, folder: Path) -> Element:
    """ELAN opens the recording by its full path or, once the folders have moved, by its relative one."""
    links = header.findall("MEDIA_DESCRIPTOR")
    link = next((each for each in links if _names_file(each.get("MEDIA_URL", ""), audio)), None)
    if link is None:
        kind = (
            "audio/x-wav"
            if audio.suffix.lower() == ".wav"
            else _VIDEO.get(audio.suffix.lower(), "audio/*")
        )
        header.insert(len(links), link := Element("MEDIA_DESCRIPTOR", MIME_TYPE=kind))
    link.set("MEDIA_URL", _valid_url(unquote(Path(os.path.abspath(audio)).as_uri())))
    try:
        relative = Path(os.path.relpath(audio, folder)).as_posix()
    except ValueError:  # another drive
        relative = audio.name
    link.set(
        "RELATIVE_MEDIA_URL",
        _valid_url(relative if relative.startswith("../") else f"./{relative}"),
    )
    return link


def _names_file(url: str, audio: Path) -> bool:
    """ELAN writes a file's name as it is, and other programs escape it."""
    ending = clean_text(f"/{audio.name}")
    return any(clean_text(f"/{spelling}").endswith(ending) for spelling in (url, unquote(url)))


def _valid_url(location: str) -> str:
    """Leave a location unescaped, as ELAN does, unless the schema's type `anyURI` would refuse or misread it."""
    if not re.search(r"[%\[\]]|#.*#", location):
        return location
    return re.sub(r"[%#?\[\]]", lambda match: quote(match[0]), location)


def _annotate(tier: Element, order: Element, text: str, span: tuple[int, int], number: int) -> None:
    slots = {f"TIME_SLOT_REF{side}": f"ts{2 * number + side - 2}" for side in (1, 2)}
    for name, time in zip(slots.values(), span, strict=True):
        SubElement(order, "TIME_SLOT", TIME_SLOT_ID=name, TIME_VALUE=str(time))
    annotation = SubElement(
        SubElement(tier, "ANNOTATION"), "ALIGNABLE_ANNOTATION", slots, ANNOTATION_ID=f"a{number}"
    )
    SubElement(annotation, "ANNOTATION_VALUE").text = text
