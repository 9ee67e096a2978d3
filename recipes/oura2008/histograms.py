"""The paper's Figure 2: histograms of state durations, under each family's fitted distribution."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import hsmmasr
from hsmmasr.distributions.duration_family import moments_of
from hsmmasr.distributions.durations import FAMILIES
from recipes.experiment import Row

# The figure has this many rows, and as many states as this many phones have.
_PHONES = 3
# A histogram shows the durations up to this percentile, so that outliers do not squeeze it,
_SHOWN_PERCENTILE = 99
# and this many frames beyond.
_MARGIN_FRAMES = 3
# The least variance of a fitted distribution, in frames squared.
_VARIANCE_FLOOR = 0.1


def state_durations(
    model: hsmmasr.Model, corpus: list[hsmmasr.Utterance], jobs: int | None
) -> dict[str, list[int]]:
    """Align a corpus, and return the durations in frames of each state of the commonest phones.

    The model should be an HMM, so that no explicit family of durations shapes the alignments.
    """
    frame_rate = model.front_end.analyzer.frame_rate
    aligner = hsmmasr.Aligner(model, strict=True)

    durations: dict[str, list[int]] = defaultdict(list)
    for alignment in aligner.align_all(corpus, jobs=jobs):
        if isinstance(alignment, hsmmasr.Failure):
            continue
        for state in alignment.states:
            frames = round((state.end - state.start) * frame_rate)
            durations[state.text].append(max(1, frames))

    commonest_first = sorted(durations, key=lambda state: (-len(durations[state]), state))
    state_count = _PHONES * model.acoustic.states
    return {state: durations[state] for state in commonest_first[:state_count]}


def draw(durations: dict[str, list[int]]) -> tuple[list[Row], Figure]:
    """Return a row for each state with how well the families fit it, and the figure."""
    figure = Figure((10, 7), layout="constrained")
    panels = figure.subplots(_PHONES, len(durations) // _PHONES)

    rows = []
    for axes, (state, frames) in zip(panels.flat, durations.items(), strict=False):
        log_probabilities = _fit_and_draw(axes, np.array(frames))
        axes.set_title(state, parse_math=False)
        rows.append({"state": state, "segments": len(frames), **log_probabilities})

    figure.supxlabel("Duration (frames)")
    figure.supylabel("Probability")
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=len(FAMILIES))
    return rows, figure


def _fit_and_draw(axes: Axes, durations: np.ndarray) -> dict[str, float]:
    """Draw one state's panel, and return each family's mean log probability of a segment."""
    longest_shown = int(np.percentile(durations, _SHOWN_PERCENTILE)) + _MARGIN_FRAMES
    shown = np.arange(1, longest_shown + 1)
    counts = np.bincount(durations, minlength=longest_shown + 1)
    axes.bar(shown, counts[shown] / len(durations), color="0.85")

    moments = moments_of(durations.astype(float)).sum(axis=0, keepdims=True)
    longest = max(longest_shown, durations.max())
    mean_log_probabilities = {}
    for name, family in FAMILIES.items():
        parameters = family.estimate(moments, _VARIANCE_FLOOR)
        log_density = family.log_density(parameters, longest)[0]  # Entry d − 1 is log p(d).
        axes.plot(shown, np.exp(log_density[:longest_shown]), label=name)
        mean_log_probabilities[name] = round(float(log_density[durations - 1].mean()), 3)
    return mean_log_probabilities
