"""Shell commands that do no more than decode a file. They are read for the file and its channel, and never run."""

from __future__ import annotations

import re
import shlex
from pathlib import Path, PurePosixPath

from ...errors import file_error

# For each program, the options that change only the encoding: those without a value, and those with one.
_OPTIONS = {
    "cat": ("", ""),
    "flac": (r"-[cdsfF]+|--(decode|stdout|silent|totally-silent|force)", ""),
    "sph2pipe": ("-[pua]", "-[fc]"),
    "opusdec": ("--quiet|--force-wav|--float|--no-dither", "--rate"),
    "sox": (
        r"-[RDGqLB]|-V\d?|-[rbc]\d+k?|-twav|--no-dither|--ignore-length|--(type|rate|bits|channels|encoding)=\S+",
        "-[trbce]|--(type|rate|bits|channels|encoding|endian)",
    ),
    "ffmpeg": (
        "-(y|vn|sn|nostdin|nostats|hide_banner|bitexact)",
        "-(i|f|v|loglevel|ar|ac|ab|b:a|acodec|c:a|codec:a|sample_fmt|threads|map_channel|af|filter:a|map_metadata)",
    ),
}
_STANDARD_STREAMS = ("-", "pipe:", "pipe:0", "pipe:1", "/dev/stdin", "/dev/stdout")
_SOX_EFFECTS = re.compile(
    r"(?:(?:rate(?: -\w)* [\d.]+k?|channels 1|dither|remix (?:-|1,2|1-2|([1-9]\d?))) )*"
)
_FFMPEG_CHANNEL = re.compile(r"(?:0\.[01]\.|pan=(?:mono|1c)\|(?:c0|FC)=c)(\d\d?)")


def decoded_file(command: str, index: Path, line: int) -> tuple[str, int | None]:
    try:
        lexer = shlex.shlex(
            re.sub(r"\s2>\s*/dev/null", " ", command), posix=True, punctuation_chars=True
        )
        lexer.whitespace_split, lexer.commenters, lexer.escape = (
            True,
            "",
            "\\" if "\\ " in command else "",
        )
        stages: list[list[str]] = [[]]
        for token in lexer:
            if token == "|":
                stages.append([])
            elif re.fullmatch(r"[();<>|&]+", token) or re.search("[$`]", token):
                raise ValueError(f"'{token}' needs a shell")
            else:
                stages[-1].append(token)
        files, channels = zip(*map(_stage, stages), strict=True)
        if len(files[0]) != 1 or any(files[1:]):
            raise ValueError("it does not read just one file")
    except ValueError as error:
        cause = (
            f"is a shell pipe, which is never run, and not one that only decodes a file: {error}"
        )
        raise file_error(index, f"{cause}; name the audio file itself", line) from None
    return files[0][0], next((each for each in channels if each is not None), None)


def _stage(words: list[str]) -> tuple[list[str], int | None]:
    program = PurePosixPath("".join(words[:1]).replace("\\", "/")).name.removesuffix(".exe")
    if program not in _OPTIONS:
        raise ValueError(f"'{program}' is none of {', '.join(_OPTIONS)}")
    (flags, valued), rest = _OPTIONS[program], iter(words[1:])
    operands, values = [], {}
    for word in rest:
        if word == "-" or not word.startswith("-") or (program == "sox" and "rate" in operands):
            operands.append(word)
        elif re.fullmatch(valued, word):
            values[word] = next(rest, "")
        elif not re.fullmatch(flags, word):
            raise ValueError(f"{program} {word} may change the audio")
    channel = None
    if program == "sph2pipe" and "-c" in values:
        channel = int(values["-c"]) - 1
    elif program == "sox":
        if not (effects := _SOX_EFFECTS.fullmatch("".join(f"{each} " for each in operands[2:]))):
            raise ValueError(f"sox {' '.join(operands[2:])} changes the audio")
        operands, channel = operands[:2], int(effects[1]) - 1 if effects[1] else None
    elif program == "ffmpeg":
        operands.insert(0, values.get("-i", "-"))
        for option in (each for each in ("-map_channel", "-af", "-filter:a") if each in values):
            if not (
                choice := _FFMPEG_CHANNEL.fullmatch(
                    re.sub(r"\s", "", values[option]).replace("=FL", "=c0").replace("=FR", "=c1")
                )
            ):
                raise ValueError(f"ffmpeg {option} {values[option]} changes the audio")
            channel = int(choice[1])
    return [each for each in operands if each not in _STANDARD_STREAMS], channel
