"""Shell commands that do no more than decode a file, as Kaldi's and Lhotse's indices hold them.

    sph2pipe -f wav -p -c 2 sw02001.sph
    flac -cds 19-198-0000.flac | sox -t wav - -r 16000 -t wav -
    ffmpeg -i talk.mp4 -af "pan=mono|c0=c1" -f wav -

A command is read for its file and its channel, and is never run. One that may change the audio in
any other way is refused.
"""

from __future__ import annotations

import re
import shlex
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from ...errors import file_error


class _HarmlessOptions(NamedTuple):
    """Patterns for a program's options that change only the encoding, or choose a channel."""

    without_value: str = ""
    with_value: str = ""


_DECODERS = {
    "cat": _HarmlessOptions(),
    "flac": _HarmlessOptions(
        without_value="-[cdsfF]+|--(decode|stdout|silent|totally-silent|force)"
    ),
    "sph2pipe": _HarmlessOptions(without_value="-[pua]", with_value="-[fc]"),
    "opusdec": _HarmlessOptions(
        without_value="--quiet|--force-wav|--float|--no-dither", with_value="--rate"
    ),
    "sox": _HarmlessOptions(
        without_value=(
            r"-[RDGqLB]|-V\d?|-[rbc]\d+k?|-twav|--no-dither|--ignore-length"
            r"|--(type|rate|bits|channels|encoding)=\S+"
        ),
        with_value="-[trbce]|--(type|rate|bits|channels|encoding|endian)",
    ),
    "ffmpeg": _HarmlessOptions(
        without_value="-(y|vn|sn|nostdin|nostats|hide_banner|bitexact)",
        with_value=(
            "-(i|f|v|loglevel|ar|ac|ab|b:a|acodec|c:a|codec:a|sample_fmt|threads"
            "|map_channel|af|filter:a|map_metadata)"
        ),
    ),
}
_STANDARD_STREAMS = ("-", "pipe:", "pipe:0", "pipe:1", "/dev/stdin", "/dev/stdout")
# Any run of these effects, each with a space after it.
_HARMLESS_SOX_EFFECTS = re.compile(
    r"""
    (?:
        (?: rate (?:[ ]-\w)* [ ][\d.]+k?                  # rate -v 16k
          | channels[ ]1
          | dither
          | remix[ ] (?:-|1,2|1-2|(?P<channel>[1-9]\d?))  # a mix, or one channel counted from 1
        )[ ]
    )*
    """,
    re.VERBOSE,
)
# The value in `-map_channel 0.0.1` or `-af pan=mono|c0=c1`. The channel counts from 0.
_FFMPEG_CHANNEL = re.compile(r"(?:0\.[01]\.|pan=(?:mono|1c)\|(?:c0|FC)=c)(\d\d?)")


def decoded_file(command: str, index: Path, line: int) -> tuple[str, int | None]:
    """Return the file that a command decodes, and its channel from 0 if the command picks one.

    `index` and `line` say where the command stands, for the error if it is refused.
    """
    try:
        stages = [_parse_stage(words) for words in _split_pipeline(command)]
        files, channels = zip(*stages, strict=True)
        if len(files[0]) != 1 or any(files[1:]):
            raise ValueError("it does not read just one file")
    except ValueError as error:
        cause = (
            "is a shell pipe, which is never run, and not one that only decodes a file: "
            f"{error}; name the audio file itself"
        )
        raise file_error(index, cause, line) from None

    first_channel = next((channel for channel in channels if channel is not None), None)
    return files[0][0], first_channel


def _split_pipeline(command: str) -> list[list[str]]:
    """Return the words of each stage of a pipeline. Other shell syntax raises ValueError."""
    without_redirection = re.sub(r"\s2>\s*/dev/null", " ", command)
    lexer = shlex.shlex(without_redirection, posix=True, punctuation_chars=True)
    lexer.whitespace_split = True
    lexer.commenters = ""
    # Unless one escapes a space, backslashes are those of Windows paths.
    lexer.escape = "\\" if "\\ " in command else ""

    stages: list[list[str]] = [[]]
    for token in lexer:
        if token == "|":
            stages.append([])
        elif re.fullmatch(r"[();<>|&]+", token) or re.search("[$`]", token):
            raise ValueError(f"'{token}' needs a shell")
        else:
            stages[-1].append(token)
    return stages


def _parse_stage(words: list[str]) -> tuple[list[str], int | None]:
    """Return the files that one program is given, and any channel that it picks."""
    executable = words[0] if words else ""
    program = PurePosixPath(executable.replace("\\", "/")).name.removesuffix(".exe")
    if program not in _DECODERS:
        raise ValueError(f"'{program}' is none of {', '.join(_DECODERS)}")
    operands, options = _parse_arguments(program, words[1:])

    channel = None
    if program == "sph2pipe" and "-c" in options:
        channel = int(options["-c"]) - 1
    elif program == "sox":
        # Its operands are the input, the output, and then the effects.
        channel = _sox_channel(operands[2:])
        operands = operands[:2]
    elif program == "ffmpeg":
        channel = _ffmpeg_channel(options)
        operands.insert(0, options.get("-i", "-"))

    files = [operand for operand in operands if operand not in _STANDARD_STREAMS]
    return files, channel


def _parse_arguments(program: str, arguments: list[str]) -> tuple[list[str], dict[str, str]]:
    """Return a program's operands, and the values of its options."""
    harmless = _DECODERS[program]
    operands: list[str] = []
    options = {}

    remaining = iter(arguments)
    for word in remaining:
        is_effect_option = program == "sox" and "rate" in operands  # as in `rate -v 16k`
        if word == "-" or not word.startswith("-") or is_effect_option:
            operands.append(word)
        elif re.fullmatch(harmless.with_value, word):
            options[word] = next(remaining, "")
        elif not re.fullmatch(harmless.without_value, word):
            raise ValueError(f"{program} {word} may change the audio")
    return operands, options


def _sox_channel(effects: list[str]) -> int | None:
    match = _HARMLESS_SOX_EFFECTS.fullmatch("".join(f"{word} " for word in effects))
    if not match:
        raise ValueError(f"sox {' '.join(effects)} changes the audio")
    return int(match["channel"]) - 1 if match["channel"] else None


def _ffmpeg_channel(options: dict[str, str]) -> int | None:
    channel = None
    for option in ("-map_channel", "-af", "-filter:a"):
        if option not in options:
            continue
        value = re.sub(r"\s", "", options[option]).replace("=FL", "=c0").replace("=FR", "=c1")
        match = _FFMPEG_CHANNEL.fullmatch(value)
        if not match:
            raise ValueError(f"ffmpeg {option} {options[option]} changes the audio")
        channel = int(match[1])
    return channel
