"""Telling which files are recordings, by their suffixes and their first bytes."""

from __future__ import annotations

import os
import re
from pathlib import Path


def _suffixes(*rows: str) -> tuple[str, ...]:
    return tuple(" ".join(rows).split())


# The usual kinds of audio file.
AUDIO_SUFFIXES = _suffixes(".wav .flac .ogg .opus .mp3 .aiff .aif .aifc .sph .nist .au .oga")
# Some of these cannot be read at all. They are listed so that the user is told of such a file.
_RARE_AUDIO_SUFFIXES = _suffixes(
    ".caf .w64 .rf64 .bwf .wave .snd .voc .wv .ape .mp2 .spx .m4a .m4b",
    ".aac .ac3 .wma .amr .awb .mka .weba .dss .ds2 .gsm .raw .pcm",
)
_VIDEO_SUFFIXES = _suffixes(
    ".mp4 .m4v .mov .mkv .webm .3gp .3g2 .3gpp .avi .wmv",
    ".asf .mpg .mpeg .mts .m2ts .flv .ogv .mxf .vob",
)
_MEDIA_SUFFIXES = AUDIO_SUFFIXES + _RARE_AUDIO_SUFFIXES + _VIDEO_SUFFIXES
# A corpus is full of these, and they are not worth opening to look for a signature.
_TEXT_SUFFIXES = (".txt", ".lab", ".textgrid")

_SIGNATURE = re.compile(
    rb"""
    RIFF....(WAVE|AVI[ ])
    | RF64
    | fLaC
    | OggS
    | ID3[\2-\4]                    # a tag, mostly before MP3
    | FORM....AIF                   # AIFF and AIFC
    | NIST_1A                       # SPHERE
    | caff\0                        # Core Audio
    | \#!AMR
    | \x1a\x45\xdf\xa3              # Matroska and WebM
    | ....ftyp(?!hei|avi|mif|crx)   # MP4 and its kin, except for the formats of still images
    | \x47\x40[\0\x11]\x10          # an MPEG transport stream
    | \.snd\0                       # Sun's AU
    | riff\x2e\x91\xcf\x11          # Wave64
    | \x30\x26\xb2\x75\x8e\x66      # ASF, WMA and WMV
    """,
    re.DOTALL | re.VERBOSE,
)
# This much of a file holds any of those signatures.
_SIGNATURE_BYTES = 12


def is_media(path: Path) -> bool:
    """Return whether a file is audio or video, by its suffix or else by its first bytes."""
    suffix = path.suffix.lower()
    if suffix in _MEDIA_SUFFIXES:
        return True
    if suffix in _TEXT_SUFFIXES or not path.is_file():
        return False

    try:
        with open(path, "rb") as file:
            return has_media_signature(file.read(_SIGNATURE_BYTES))
    except OSError:
        return False


def has_media_signature(head: bytes) -> bool:
    """Return whether bytes start with the signature of an audio or video format."""
    return bool(_SIGNATURE.match(head))


def find_media(name: str, *folders: Path) -> Path | None:
    """Return the recording in one of the folders that an index names, with or without a suffix."""
    if name.lower().endswith(_MEDIA_SUFFIXES):
        suffixes = [""]
    else:
        suffixes = [*_MEDIA_SUFFIXES, *map(str.upper, _MEDIA_SUFFIXES)]

    for suffix in suffixes:
        for folder in folders:
            path = folder / (name + suffix)
            if os.path.isfile(path):
                return path
    return None
