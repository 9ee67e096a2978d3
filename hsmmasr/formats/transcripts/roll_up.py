"""Roll-up captions, such as YouTube's automatic ones, in which each cue repeats the lines that are still on screen."""

from __future__ import annotations

from collections.abc import Sequence

# YouTube scrolls by means of cues that last 10 ms. Nothing can be said in so short a time.
SCROLL_SECONDS = 0.05
# Without such cues, a single repeated line may be someone's echo.
_LEAST_REPEATS = 2


def repeated_line_counts(cues: Sequence[Sequence[str]], durations: Sequence[float]) -> list[int]:
    """Return how many of each cue's first lines were carried over from the cue before it.

    All counts are zero unless the file as a whole rolls, since ordinary subtitles repeat a line when a speaker does.
    """
    counts = []
    scrolls = False
    previous: Sequence[str] = ()
    previous_lasting: Sequence[str] = ()
    for lines, seconds in zip(cues, durations, strict=True):
        if seconds < SCROLL_SECONDS:
            counts.append(len(lines))
            scrolls = scrolls or _carried_over(previous, lines) > 0
        else:
            # A cue that lasts has at least one new line. Whoever corrects a line may miss one of its copies.
            counts.append(
                max(_carried_over(earlier, lines[:-1]) for earlier in (previous, previous_lasting))
            )
            previous_lasting = lines
        previous = lines

    lasting = [
        count for count, seconds in zip(counts, durations, strict=True) if seconds >= SCROLL_SECONDS
    ]
    repeats = sum(count > 0 for count in lasting)
    if scrolls or repeats >= max(_LEAST_REPEATS, len(cues) / 2):
        return counts
    return [0] * len(cues)


def _carried_over(earlier: Sequence[str], lines: Sequence[str]) -> int:
    """Return how many of the first lines are the last ones of an earlier cue."""
    most = min(len(earlier), len(lines))
    return next((count for count in range(most, 0, -1) if earlier[-count:] == lines[:count]), 0)
