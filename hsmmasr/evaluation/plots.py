"""Pictures of alignments, pitch contours and sweeps. Matplotlib is an extra."""

from __future__ import annotations

import io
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

ROW_SECONDS = 6.0
MAX_ROWS = 10


def new_figure(width: float, height: float) -> Figure:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise HsmmasrError("plots need Matplotlib: pip install matplotlib") from None
    return Figure((width, height), layout="constrained")


def check_picture(path: PathLike) -> None:
    """Fail before long work, rather than after it, if the picture could not be drawn or written."""
    _file_type(new_figure(1, 1), Path(path))
    check_writable(Path(path))


def _file_type(figure: Figure, path: Path) -> str:
    kind = path.suffix[1:].lower() or "png"
    if kind not in figure.canvas.get_supported_filetypes():
        raise file_error(path, "name a picture ending in .png, .svg or .pdf")
    return kind


def save_figure(figure: Figure, path: Path) -> None:
    picture = io.BytesIO()
    figure.savefig(picture, format=_file_type(figure, path), dpi=100)
    write_output(path, picture.getvalue())


def _draw_tier(
    axes: Axes, segments: Sequence[Segment], height: float, start: float, end: float, size: int
) -> None:
    for each in (each for each in segments if each.end >= start and each.start < end):
        low, high, red = (
            max(each.start, start),
            min(each.end, end),
            1 - (1.0 if each.confidence is None else each.confidence),
        )
        colour = 0.93 + 0.07 * red, 0.95 - 0.45 * red, 0.97 - 0.5 * red
        axes.barh(
            height,
            high - low,
            0.92,
            low,
            color=colour,
            edgecolor="0.45" if high > low else "red",
            linewidth=0.6,
        )
        axes.text(
            (low + high) / 2,
            height,
            each.text,
            ha="center",
            va="center",
            size=size,
            clip_on=True,
            parse_math=False,
        )


def plot_alignment(alignment: Alignment, audio: Audio) -> Figure:
    """The spectrogram over the words and phones, redder where confidence is lower. It shows at most a minute."""
    rows, rate = (
        min(int(np.ceil(alignment.seconds / ROW_SECONDS)), MAX_ROWS),
        min(audio.rate, 16000),
    )
    span, samples = min(ROW_SECONDS, alignment.seconds), audio.resampled(rate).samples
    figure = new_figure(max(6, 2.7 * span), 3.2 * rows)
    panels = figure.subplots(2 * rows, 1, height_ratios=[3, 1] * rows)
    for row, (above, below) in enumerate(zip(panels[::2], panels[1::2], strict=True)):
        start, piece = row * span, samples[int(row * span * rate) : int((row + 1) * span * rate)]
        emphasized = np.append(piece[1:] - 0.97 * piece[:-1], np.float32(0))
        power = np.vstack(
            list(power_spectra(emphasized, np.hanning(rate // 125).astype(np.float32), rate // 500))
        )
        decibels, extent = (
            10 * np.log10(power.T + 1e-20),
            (start, start + len(piece) / rate, 0, rate / 2000),
        )
        above.imshow(
            decibels,
            origin="lower",
            aspect="auto",
            extent=extent,
            cmap="Greys",
            vmin=decibels.max() - 65,
        )
        above.set(xlim=(start, start + span), ylabel="kHz", xticks=[])
        above.vlines(
            [each.start for each in alignment.words], 0, rate / 2000, "tab:blue", linewidth=0.5
        )
        _draw_tier(below, (*alignment.words, *alignment.unexpected), 1, start, start + span, 10)
        _draw_tier(below, alignment.phones, 0, start, start + span, 7)
        below.set(
            xlim=(start, start + span),
            ylim=(-0.5, 1.5),
            yticks=[0, 1],
            yticklabels=["phones", "words"],
        )
    panels[0].set_title(alignment.id, parse_math=False)
    panels[-1].set_xlabel("Seconds")
    return figure


def plot_pitch(
    times: np.ndarray, f0: np.ndarray, natural: np.ndarray | None, phones: Sequence[Segment]
) -> Figure:
    figure = new_figure(float(np.clip(2.2 * times[-1], 6, 40)), 3.8)
    above, below = figure.subplots(2, 1, height_ratios=[7, 1], sharex=True)
    if natural is not None:
        above.plot(
            times,
            np.where(natural > 0, natural, np.nan),
            ".",
            color="0.6",
            markersize=4,
            label="natural",
        )
    above.plot(times, np.where(f0 > 0, f0, np.nan), label="generated" if phones else "F0")
    above.set(ylabel="F0 (Hz)", xlim=(0, times[-1]))
    above.legend()
    _draw_tier(below, phones, 0, 0, times[-1], 7)
    below.set(xlabel="Seconds", yticks=[])
    return figure


def plot_sweep(
    rows: Sequence[Mapping[str, float]], settings: Sequence[str], unit: str, path: PathLike
) -> None:
    """Draw the error rate of each row of a sweep against its real-time factor.

    A line joins the values of the first of the `settings` that varies, and each combination of the others
    has a line of its own.
    """
    varied = [name for name in settings if len({row[name] for row in rows}) > 1]
    along, *others = varied or settings[:1]
    lines: dict[str, list[Mapping[str, float]]] = {}
    for row in sorted(rows, key=lambda row: row[along]):
        label = ", ".join(f"{name.replace('_', ' ')} {row[name]:g}" for name in others)
        lines.setdefault(label, []).append(row)

    figure = new_figure(7, 4.5)
    axes = figure.subplots()
    for label, points in lines.items():
        times = [row["total_rtf"] for row in points]
        error_rates = [row["error_rate"] for row in points]
        axes.plot(times, error_rates, "o-", label=label)
        for row, place in zip(points, zip(times, error_rates, strict=True), strict=True):
            axes.annotate(
                f"{row[along]:g}", place, xytext=(4, 5), textcoords="offset points", size=8
            )

    axes.set_xlabel("Real-time factor (CPU time over the audio's length)")
    axes.set_ylabel(f"{unit} errors (%)")
    axes.set_title(f"Each point is marked with its {along.replace('_', ' ')}", size=10)
    axes.margins(0.08)
    axes.grid(alpha=0.3)
    if others:
        axes.legend()
    save_figure(figure, Path(path))
