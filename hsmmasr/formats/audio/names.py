"""Which files are recordings."""

from __future__ import annotations

import os
import re
from pathlib import Path

AUDIO_SUFFIXES = (
    ".wav",
    ".flac",
    ".ogg",
    ".opus",
    ".mp3",
    ".aiff",
    ".aif",
    ".aifc",
    ".sph",
    ".nist",
    ".au",
    ".oga",
)
# Less usual forms of audio, and video. Some cannot be read at all, but are found so that the user is told.
OTHER_MEDIA_SUFFIXES = tuple(
    f".{name}"
    for names in (
        "caf w64 rf64 bwf wave snd voc wv ape mp2 spx m4a m4b aac ac3 wma amr awb mka weba dss ds2 gsm raw pcm",
        "mp4 m4v mov mkv webm 3gp 3g2 3gpp avi wmv asf mpg mpeg mts m2ts flv ogv mxf vob",
    )
    for name in names.split()
)
_SIGNATURE = re.compile(
    rb"RIFF....(WAVE|AVI )|RF64|fLaC|OggS|ID3[\2-\4]|FORM....AIF|NIST_1A|caff\0|#!AMR|\x1a\x45\xdf\xa3"
    rb"|....ftyp(?!hei|avi|mif|crx)|\x47\x40[\0\x11]\x10|\.snd\0|riff\x2e\x91\xcf\x11|\x30\x26\xb2\x75\x8e\x66",
    re.DOTALL,
)


def is_media(path: Path) -> bool:
    """By its suffix, or else by its first bytes."""
    if path.suffix.lower() in AUDIO_SUFFIXES + OTHER_MEDIA_SUFFIXES:
        return True
    if path.suffix.lower() in (".txt", ".lab", ".textgrid") or not path.is_file():
        return False
    try:
        with open(path, "rb") as file:
            return has_media_signature(file.read(12))
    except OSError:
        return False


def has_media_signature(head: bytes) -> bool:
    return bool(_SIGNATURE.match(head))


def media_named(name: str, *folders: Path) -> Path | None:
    """The recording that an index names with or without its suffix."""
    suffixes = (*AUDIO_SUFFIXES, *OTHER_MEDIA_SUFFIXES)
    endings = ("",) if name.lower().endswith(suffixes) else (*suffixes, *map(str.upper, suffixes))
    return next(
        (
            path
            for each in endings
            for folder in folders
            if os.path.isfile(path := folder / (name + each))
        ),
        None,
    )
