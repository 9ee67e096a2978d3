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
    for lines, seconds in zip(cues, durations, strict=True):
        is_scroll = seconds < SCROLL_SECONDS
        most = len(lines) if is_scroll else len(lines) - 1  # A cue that lasts has at least one new line.
        count = next((k for k in range(min(most, len(previous)), 0, -1) if previous[-k:] == lines[:k]), 0)
        counts.append(count)
        scrolls = scrolls or (is_scroll and count > 0)
        previous = lines

    repeats = sum(count > 0 for count in counts)
    if scrolls or repeats >= max(_LEAST_REPEATS, len(cues) / 2):
        return counts
    return [0] * len(cues)
