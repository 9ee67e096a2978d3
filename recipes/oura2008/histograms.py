"""The paper's Figure 2: real state durations under the fitted curves."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import hsmmasr
from hsmmasr.distributions import durations
from hsmmasr.distributions.duration_family import moments_of

FAMILIES = ("geometric", "gaussian", "gamma", "lognormal", "poisson")
_PHONES = 3


def state_durations(
    model: hsmmasr.Model, corpus: list[hsmmasr.Utterance], jobs: int | None
) -> dict[str, list[int]]:
    """Frames in each state of the commonest phones. Give an HMM, so that no explicit family shapes the alignment."""
    found = defaultdict(list)
    for alignment in hsmmasr.Aligner(model, strict=True).align_all(corpus, jobs=jobs):
        for state in alignment.states if isinstance(alignment, hsmmasr.Alignment) else ():
            found[state.text].append(
                max(1, round((state.end - state.start) * model.front_end.analyzer.frame_rate))
            )
    commonest = sorted(found, key=lambda name: (-len(found[name]), name))
    return {name: found[name] for name in commonest[: _PHONES * model.acoustic.states]}


def draw(lengths: dict[str, list[int]]) -> tuple[list[dict[str, Any]], Figure]:
    """The rows hold each family's mean log probability of a segment."""
    figure, rows = Figure((10, 7), layout="constrained"), []
    for axes, (name, values) in zip(
        figure.subplots(_PHONES, len(lengths) // _PHONES).flat, lengths.items(), strict=False
    ):
        longest, frames = int(np.percentile(values, 99)) + 3, np.array(values)
        grid, moments = (
            np.arange(1, longest + 1),
            moments_of(frames.astype(float)).sum(axis=0, keepdims=True),
        )
        axes.bar(grid, np.bincount(frames, minlength=longest + 1)[grid] / len(frames), color="0.85")
        rows.append({"state": name, "segments": len(frames)})
        for family in FAMILIES:
            distribution = durations.FAMILIES[family]
            parameters = distribution.estimate(moments, 0.1)
            log_p = distribution.log_density(parameters, max(longest, frames.max()))[0]
            axes.plot(grid, np.exp(log_p[:longest]), label=family)
            rows[-1][family] = round(float(log_p[frames - 1].mean()), 3)
        axes.set_title(name, parse_math=False)
    figure.supxlabel("Duration (frames)")
    figure.supylabel("Probability")
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside upper center", ncols=len(FAMILIES)
    )
    return rows, figure
