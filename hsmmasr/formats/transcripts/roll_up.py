"""Roll-up captions, in which each cue repeats the lines that are still on screen.

YouTube's automatic captions are the common case. Here a slash separates a cue's lines:

    0.00 --> 1.00    good morning
    1.00 --> 1.01    good morning
    1.01 --> 2.00    good morning / to you all
"""

from __future__ import annotations

from collections.abc import Sequence

# YouTube scrolls by means of cues that last 10 ms. Nothing can be said in so short a time.
SCROLL_SECONDS = 0.05
# Without such cues, a single repeated line may be someone's echo.
_MIN_REPEATING_CUES = 2


def repeated_line_counts(cues: Sequence[Sequence[str]], durations: Sequence[float]) -> list[int]:
    """Return how many of each cue's first lines were carried over from the cue before it.

    All counts are zero unless the file as a whole rolls, since ordinary subtitles repeat a line
    when a speaker does.

    Args:
        cues: The lines of each cue, without markup.
        durations: The seconds that each cue lasts.
    """
    counts = []
    has_scroll_cues = False
    repeating_cues = 0
    previous: Sequence[str] = ()
    previous_lasting: Sequence[str] = ()
    for lines, seconds in zip(cues, durations, strict=True):
        if seconds < SCROLL_SECONDS:
            count = len(lines)
            if _carried_over(previous, lines) > 0:
                has_scroll_cues = True
        else:
            # A cue that lasts has at least one new line. Whoever corrects a line may miss one of
            # its copies, so both earlier cues are tried.
            old_lines = lines[:-1]
            count = max(
                _carried_over(previous, old_lines), _carried_over(previous_lasting, old_lines)
            )
            if count > 0:
                repeating_cues += 1
            previous_lasting = lines
        counts.append(count)
        previous = lines

    if has_scroll_cues or repeating_cues >= max(_MIN_REPEATING_CUES, len(cues) / 2):
        return counts
    return [0] * len(cues)


def _carried_over(earlier: Sequence[str], lines: Sequence[str]) -> int:
    """Return how many of the first lines are the last ones of an earlier cue."""
    for count in range(min(len(earlier), len(lines)), 0, -1):
        if earlier[-count:] == lines[:count]:
            return count
    return 0
