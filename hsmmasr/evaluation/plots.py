"""Pictures of alignments, pitch contours and sweeps.

Matplotlib is an optional dependency, and is only imported when a figure is made.
"""

from __future__ import annotations

import io
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..errors import HsmmasrError, file_error
from ..features.framing import power_spectra
from ..formats.atomic import check_writable
from ..formats.corpora.corpus import PathLike
from ..formats.outputs import write_output
from ..types.alignment import Alignment
from ..types.audio import Audio
from ..types.segment import Segment

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# An alignment is drawn in rows of this length, like lines of text.
_ROW_SECONDS = 6.0
# What does not fit into this many rows is left out.
_MAX_ROWS = 10
MAX_PLOTTED_SECONDS = _MAX_ROWS * _ROW_SECONDS

# A spectrogram shows frequencies up to half this rate.
_MAX_SPECTROGRAM_RATE = 16000
# The window is short, as for a wide-band spectrogram, which shows formants and sharp onsets.
_WINDOW_MS = 8
_SHIFT_MS = 2
# Pre-emphasis lifts the weak high frequencies.
_PRE_EMPHASIS = 0.97
# Whatever lies this far below a row's peak is white.
_DYNAMIC_RANGE_DB = 65
# This power is added so that digital silence has a logarithm.
_POWER_FLOOR = 1e-20

# Sizes of figures, in inches.
_MIN_WIDTH = 6
_ALIGNMENT_WIDTH_PER_SECOND = 2.7
_ALIGNMENT_ROW_HEIGHT = 3.2
_PITCH_WIDTH_PER_SECOND = 2.2
_MAX_PITCH_WIDTH = 40
_PITCH_HEIGHT = 3.8
# Sizes of labels, in points.
_WORD_FONT_SIZE = 10
_PHONE_FONT_SIZE = 7


def new_figure(width: float, height: float) -> Figure:
    """Return an empty figure of this size in inches, or say how to install Matplotlib."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise HsmmasrError("plots need Matplotlib: pip install matplotlib") from None
    return Figure((width, height), layout="constrained")


def check_picture(path: PathLike) -> None:
    """Fail before long work, rather than after it, if a picture could not be drawn or written."""
    _picture_format(new_figure(1, 1), Path(path))
    check_writable(Path(path))


def save_figure(figure: Figure, path: Path) -> None:
    """Write a figure in the format that the path's suffix names, or as PNG if it has none."""
    picture = io.BytesIO()
    figure.savefig(picture, format=_picture_format(figure, path), dpi=100)
    write_output(path, picture.getvalue())


def plot_alignment(alignment: Alignment, audio: Audio) -> Figure:
    """Draw the spectrogram over the words and phones, which are redder where confidence is lower.

    At most the first `MAX_PLOTTED_SECONDS` are drawn.
    """
    row_count = min(math.ceil(alignment.seconds / _ROW_SECONDS), _MAX_ROWS)
    row_seconds = min(_ROW_SECONDS, alignment.seconds)
    rate = min(audio.rate, _MAX_SPECTROGRAM_RATE)
    samples = audio.resampled(rate).samples

    width = max(_MIN_WIDTH, _ALIGNMENT_WIDTH_PER_SECOND * row_seconds)
    figure = new_figure(width, _ALIGNMENT_ROW_HEIGHT * row_count)
    panels = figure.subplots(2 * row_count, 1, height_ratios=[3, 1] * row_count)

    word_starts = [word.start for word in alignment.words]
    word_tier = (*alignment.words, *alignment.unexpected)
    for row in range(row_count):
        start = row * row_seconds
        time_range = (start, start + row_seconds)
        row_samples = samples[int(start * rate) : int((row + 1) * row_seconds * rate)]

        spectrogram_axes = panels[2 * row]
        _draw_spectrogram(spectrogram_axes, row_samples, rate, start)
        spectrogram_axes.set(xlim=time_range, ylabel="kHz", xticks=[])
        spectrogram_axes.vlines(word_starts, 0, _nyquist_khz(rate), "tab:blue", linewidth=0.5)

        tier_axes = panels[2 * row + 1]
        _draw_tier(tier_axes, word_tier, time_range, y=1, font_size=_WORD_FONT_SIZE)
        _draw_tier(tier_axes, alignment.phones, time_range, y=0, font_size=_PHONE_FONT_SIZE)
        tier_axes.set(
            xlim=time_range, ylim=(-0.5, 1.5), yticks=[0, 1], yticklabels=["phones", "words"]
        )

    panels[0].set_title(alignment.id, parse_math=False)
    panels[-1].set_xlabel("Seconds")
    return figure


def plot_pitch(
    times: np.ndarray, f0: np.ndarray, natural: np.ndarray | None, phones: Sequence[Segment]
) -> Figure:
    """Draw an F0 contour over its phones, and the natural contour as dots if there is one."""
    time_range = (0, times[-1])
    width = np.clip(_PITCH_WIDTH_PER_SECOND * times[-1], _MIN_WIDTH, _MAX_PITCH_WIDTH)
    figure = new_figure(float(width), _PITCH_HEIGHT)
    pitch_axes, tier_axes = figure.subplots(2, 1, height_ratios=[7, 1], sharex=True)

    if natural is not None:
        pitch_axes.plot(
            times, _voiced_only(natural), ".", color="0.6", markersize=4, label="natural"
        )
    pitch_axes.plot(times, _voiced_only(f0), label="generated" if phones else "F0")
    pitch_axes.set(ylabel="F0 (Hz)", xlim=time_range)
    pitch_axes.legend()

    _draw_tier(tier_axes, phones, time_range, y=0, font_size=_PHONE_FONT_SIZE)
    tier_axes.set(xlabel="Seconds", yticks=[])
    return figure


def plot_sweep(
    rows: Sequence[Mapping[str, float]], settings: Sequence[str], unit: str, path: PathLike
) -> None:
    """Draw the error rate of each row of a sweep against its real-time factor, and save it.

    A line joins the values of the first of the `settings` that varies, and each combination of the
    others has a line of its own. `unit` is "Word" or "Phone".
    """
    varied_settings = [name for name in settings if len({row[name] for row in rows}) > 1]
    main_setting, *other_settings = varied_settings or settings[:1]

    lines: dict[str, list[Mapping[str, float]]] = {}
    for row in sorted(rows, key=lambda row: row[main_setting]):
        label = ", ".join(f"{name.replace('_', ' ')} {row[name]:g}" for name in other_settings)
        lines.setdefault(label, []).append(row)

    figure = new_figure(width=7, height=4.5)
    axes = figure.subplots()
    for label, line_rows in lines.items():
        real_time_factors = [row["total_rtf"] for row in line_rows]
        error_rates = [row["error_rate"] for row in line_rows]
        axes.plot(real_time_factors, error_rates, "o-", label=label)
        for row in line_rows:
            point = (row["total_rtf"], row["error_rate"])
            value = f"{row[main_setting]:g}"
            axes.annotate(value, point, xytext=(4, 5), textcoords="offset points", size=8)

    axes.set_xlabel("Real-time factor (CPU time over the audio's length)")
    axes.set_ylabel(f"{unit} errors (%)")
    axes.set_title(f"Each point is marked with its {main_setting.replace('_', ' ')}", size=10)
    axes.margins(0.08)
    axes.grid(alpha=0.3)
    if other_settings:
        axes.legend()
    save_figure(figure, Path(path))


def _picture_format(figure: Figure, path: Path) -> str:
    picture_format = path.suffix[1:].lower() or "png"
    if picture_format not in figure.canvas.get_supported_filetypes():
        raise file_error(path, "name a picture ending in .png, .svg or .pdf")
    return picture_format


def _nyquist_khz(rate: int) -> float:
    return rate / 2000


def _voiced_only(f0: np.ndarray) -> np.ndarray:
    """Return F0 with NaN in unvoiced frames, where Matplotlib then leaves a gap."""
    return np.where(f0 > 0, f0, np.nan)


def _draw_spectrogram(axes: Axes, samples: np.ndarray, rate: int, start: float) -> None:
    """Draw the spectrogram of samples that begin `start` seconds into the utterance."""
    emphasized = np.append(samples[1:] - _PRE_EMPHASIS * samples[:-1], np.float32(0))
    window = np.hanning(rate * _WINDOW_MS // 1000).astype(np.float32)
    shift = rate * _SHIFT_MS // 1000
    power = np.vstack(list(power_spectra(emphasized, window, shift)))
    decibels = 10 * np.log10(power.T + _POWER_FLOOR)

    axes.imshow(
        decibels,
        origin="lower",
        aspect="auto",
        extent=(start, start + len(samples) / rate, 0, _nyquist_khz(rate)),
        cmap="Greys",
        vmin=decibels.max() - _DYNAMIC_RANGE_DB,
    )


def _draw_tier(
    axes: Axes,
    segments: Sequence[Segment],
    time_range: tuple[float, float],
    *,
    y: float,
    font_size: int,
) -> None:
    """Draw the segments within `time_range` as a row of labelled boxes."""
    start, end = time_range
    for segment in segments:
        if segment.end < start or segment.start >= end:
            continue
        left = max(segment.start, start)
        right = min(segment.end, end)

        # A word that is missing from the speech has no length, and shows as a red line.
        axes.barh(
            y,
            width=right - left,
            height=0.92,
            left=left,
            color=_confidence_colour(segment.confidence),
            edgecolor="0.45" if right > left else "red",
            linewidth=0.6,
        )
        axes.text(
            (left + right) / 2,
            y,
            segment.text,
            ha="center",
            va="center",
            size=font_size,
            clip_on=True,
            parse_math=False,
        )


def _confidence_colour(confidence: float | None) -> tuple[float, float, float]:
    """Return an RGB colour from pale grey, for full or unknown confidence, to red, for none."""
    redness = 0.0 if confidence is None else 1 - confidence
    return 0.93 + 0.07 * redness, 0.95 - 0.45 * redness, 0.97 - 0.5 * redness
