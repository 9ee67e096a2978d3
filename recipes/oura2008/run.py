"""Repeat the experiments of Oura, Zen, Nankaku, Lee and Tokuda.

Their paper is "A fully consistent hidden semi-Markov model-based speech recognition system". This
writes oura2008/report.html, with CSV and PNG files beside it, and resumes if it is interrupted.

    python -m recipes.oura2008.run --festvox-ru festvox-ru --lm phone-bigram.arpa --an4 an4 -o work
    python -m recipes.oura2008.run --corpus mine --lexicon mine/lexicon.txt -o work

A corpus of your own is a folder that holds the corpora train, dev and test. Further `--seeds`
repeat the main comparison.
"""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterable
from itertools import product
from pathlib import Path

import hsmmasr
from hsmmasr.config.presets import preset_settings
from hsmmasr.config.settings import SearchSettings
from hsmmasr.config.weights import rebalance_weights
from recipes import corpora
from recipes.experiment import Experiments, Row, Settings, System, make_parser
from recipes.oura2008 import histograms
from recipes.report import Report, draw_accuracy_dots, draw_accuracy_lines

HSMM = System("HSMM", "paper")
HMM = HSMM.changed("HMM", {"duration.family": "geometric"})
# The paper's HMM gives its transitions weight 1. Under this name it has that weight tuned too.
WEIGHTED_HMM_NAME = "HMM, transitions weighted"

# The paper's approximations, each of which gives up one part of the fully consistent HSMM.
APPROXIMATIONS = (
    # Durations are estimated from the statistics of an HMM.
    HSMM.changed("HSMM (train)", {"duration.statistics": "hmm"}),
    # Durations do not depend on context.
    HSMM.changed("HSMM (mono)", {"duration.tying": "monophone"}),
    # Durations are tied as the output distributions are, without trees of their own.
    HSMM.changed("HSMM (state)", {"duration.tying": "outputs"}),
)
# The fourth approximation decodes with an HMM, and rescores this many of its best hypotheses.
RESCORED_HYPOTHESES = 100

# The values along the horizontal axes of Figures 6 to 9.
MDL_WEIGHTS = (0.5, 1, 2, 4)
ACTIVE_LIMITS = (20, 50, 100, 200, 500, 2000)
DURATION_WEIGHTS = (1, 2, 5, 10, 20, 40)
MIXTURE_SIZES = (1, 2, 4, 8)

# The duration families that are compared with the paper's Gaussian.
OTHER_FAMILIES = ("gamma", "lognormal", "poisson")
# Figure 2 counts durations in this many training recordings.
HISTOGRAM_RECORDINGS = 150


def weights_of(search: SearchSettings) -> dict[str, float]:
    """Return the search settings that tuning chooses."""
    return {
        "lm_weight": search.lm_weight,
        "duration_weight": search.duration_weight,
        "insertion_penalty": search.insertion_penalty,
    }


def weighted_hmm(experiments: Experiments) -> hsmmasr.Model:
    """Return the HMM tuned as the HSMM is, from the same start and with its transitions' weight."""
    initial_weights = weights_of(preset_settings("paper").search)
    return experiments.retuned(HMM, {"training.tune_transitions": True, "search": initial_weights})


def main_models(experiments: Experiments) -> dict[str, hsmmasr.Model]:
    """Return the two baselines and the HSMM, by name."""
    return {
        HMM.name: experiments.model(HMM),
        WEIGHTED_HMM_NAME: weighted_hmm(experiments),
        HSMM.name: experiments.model(HSMM),
    }


def compare_with_baselines(experiments: Experiments, models: dict[str, hsmmasr.Model]) -> list[Row]:
    """Return a row for each model, with its gain over the HMM and over the weighted HMM."""
    plain_baseline = experiments.model(HMM)
    weighted_baseline = weighted_hmm(experiments)

    rows = []
    for name, model in models.items():
        row = experiments.summary_row(name, model)
        row |= experiments.comparison_columns(plain_baseline, model)
        for column, value in experiments.comparison_columns(weighted_baseline, model).items():
            row[f"{column}_vs_weighted"] = value
        rows.append(row)
    return rows


def sweep_training(
    experiments: Experiments, column: str, changes: dict[float, Settings]
) -> list[Row]:
    """Train the main systems with each of some changes, and return their sizes and errors.

    `changes` has the settings for each value of `column`. The changed models are not tuned. They
    are decoded with the weights that were tuned for the unchanged model of their kind.
    """
    tuned_models = main_models(experiments)

    rows = []
    for value, change in changes.items():
        for name, tuned_model in tuned_models.items():
            system = HSMM if name == HSMM.name else HMM
            if change:
                untuned = {**change, "training.tune": False}
                system = system.changed(f"{system.name}, {column} {value}", untuned)

            model = experiments.model(system)
            weights = weights_of(tuned_model.settings.search)
            row = {
                "system": name,
                column: value,
                "states": hsmmasr.describe(model)["streams"][0]["tied_states"],
                "test_errors": experiments.error_rate(model, **weights),
            }
            rows.append(row)
    return rows


def report_six_systems(experiments: Experiments, report: Report) -> None:
    """Compare the HMM, the four approximations and the HSMM, as in Figure 10."""
    models = main_models(experiments)
    for system in APPROXIMATIONS:
        models[system.name] = experiments.model(system)

    first_pass = models[HMM.name].settings.search
    rescoring = {
        "rescore": RESCORED_HYPOTHESES,
        "first_pass_lm_weight": first_pass.lm_weight,
        "first_pass_penalty": first_pass.insertion_penalty,
    }
    models["HSMM (rescore)"] = experiments.retuned(HSMM, {"search": rescoring})

    # Move the full HSMM to the last row.
    models[HSMM.name] = models.pop(HSMM.name)

    rows = compare_with_baselines(experiments, models)
    report.add(
        name="figure10",
        heading="Figure 10: the six systems",
        text=(
            "Weights are tuned on dev. `fewer errors` is in percent, against the HMM and against "
            "the weighted HMM."
        ),
        rows=rows,
        figure=draw_accuracy_dots(rows),
    )


def report_beam_width(experiments: Experiments, report: Report) -> None:
    """Vary the number of active hypotheses, as in Figure 7."""
    rows = []
    for name, model in main_models(experiments).items():
        for limit in ACTIVE_LIMITS:
            errors = experiments.error_rate(model, max_active=limit)
            rows.append({"system": name, "max_active": limit, "test_errors": errors})

    report.add(
        name="figure7",
        heading="Figure 7: beam width",
        text="The paper's beam width, read as a number of hypotheses.",
        rows=rows,
        figure=draw_accuracy_lines(rows, "max_active", "Active hypotheses at most"),
    )


def report_duration_weight(experiments: Experiments, report: Report) -> None:
    """Vary the weight of the HSMM's durations and of the HMM's transitions, as in Figure 8."""
    models = {HMM.name: weighted_hmm(experiments), HSMM.name: experiments.model(HSMM)}

    rows = []
    for name, model in models.items():
        tuned = model.settings.search
        for weight in DURATION_WEIGHTS:
            rebalanced = rebalance_weights(
                tuned,
                lm_weight=tuned.lm_weight,
                duration_weight=weight,
                states=model.acoustic.states,
            )
            errors = experiments.error_rate(
                model, duration_weight=weight, insertion_penalty=rebalanced.insertion_penalty
            )
            rows.append({"system": name, "duration_weight": weight, "test_errors": errors})

    report.add(
        name="figure8",
        heading="Figure 8: duration weight",
        text="The penalty moves so that a word costs about the same.",
        rows=rows,
        figure=draw_accuracy_lines(rows, "duration_weight", "Weight of durations or transitions"),
    )


def report_model_size(experiments: Experiments, report: Report) -> None:
    """Vary the number of tied states by the MDL weight, as in Figure 6."""
    changes: dict[float, Settings] = {
        weight: {"tree.mdl_weight": weight, "tree.duration_mdl_weight": weight}
        for weight in MDL_WEIGHTS
    }
    changes[1] = {}  # This is the preset's own weight, so the main models serve.

    rows = sweep_training(experiments, "mdl_weight", changes)
    report.add(
        name="figure6",
        heading="Figure 6: model size",
        text="Set by the MDL weight.",
        rows=rows,
        figure=draw_accuracy_lines(rows, "states", "Tied states"),
    )


def report_mixtures(experiments: Experiments, report: Report) -> None:
    """Vary the number of Gaussians in a state, as in Figure 9."""
    changes: dict[float, Settings] = {size: {"mixture.components": size} for size in MIXTURE_SIZES}
    changes[1] = {}  # The preset has one Gaussian, so the main models serve.

    rows = sweep_training(experiments, "components", changes)
    report.add(
        name="figure9",
        heading="Figure 9: mixtures",
        text="With the weights that were tuned for one Gaussian.",
        rows=rows,
        figure=draw_accuracy_lines(rows, "components", "Gaussians in a state"),
    )


def report_families(experiments: Experiments, report: Report) -> None:
    """Compare the paper's Gaussian durations with other families."""
    models = {"gaussian": experiments.model(HSMM)}
    for family in OTHER_FAMILIES:
        models[family] = experiments.model(HSMM.changed(family, {"duration.family": family}))

    rows = compare_with_baselines(experiments, models)
    report.add(
        name="families",
        heading="Duration families",
        text="The paper's future work, each trained and tuned alike.",
        rows=rows,
        figure=draw_accuracy_dots(rows),
    )


def report_state_durations(experiments: Experiments, report: Report) -> None:
    """Draw the histograms of Figure 2."""
    corpus = experiments.task.train[:HISTOGRAM_RECORDINGS]
    durations = experiments.cached(
        "durations",
        lambda: histograms.state_durations(experiments.model(HMM), corpus, experiments.jobs),
    )

    rows, figure = histograms.draw(durations)
    report.add(
        name="figure2",
        heading="Figure 2: state durations",
        text=(
            "From the HMM's alignments of training recordings. The table holds the mean log "
            "probability of a segment."
        ),
        rows=rows,
        figure=figure,
    )


def report_reruns(reruns: Iterable[Experiments], report: Report) -> None:
    """Repeat the main comparison on each task with each seed."""
    rows = []
    for experiments in reruns:
        rows += compare_with_baselines(experiments, main_models(experiments))

    report.add(
        name="reruns",
        heading="The HSMM against the HMM",
        text="A dot for each seed. AN4 stands in for the speaker-independent task of Figure 11.",
        rows=rows,
        figure=draw_accuracy_dots(rows),
    )


def parse_arguments() -> Namespace:
    """Read the command line."""
    parser = make_parser(__doc__, seeds=True)
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--festvox-ru", type=Path, help="Debian's package, unpacked")
    source.add_argument("--corpus", type=Path, help="a folder with train, dev and test")
    parser.add_argument(
        "--lm",
        type=Path,
        help="the language model for that corpus (default: a trigram of its training split)",
    )
    parser.add_argument(
        "--minutes", type=int, help="how much of festvox-ru to train on (default: all 80)"
    )
    parser.add_argument("--lexicon", type=Path, help="the lexicon for --corpus")
    parser.add_argument(
        "--an4",
        type=Path,
        help="the repository cmusphinx/an4, for the speaker-independent experiment",
    )
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments()
    if arguments.corpus:
        main_task = corpora.kaldi_folders(arguments.corpus, arguments.lm, arguments.lexicon)
    else:
        main_task = corpora.festvox_ru(arguments.festvox_ru, arguments.lm, arguments.minutes)

    title = f"Explicit durations on {main_task.name}, after Oura et al."
    report = Report(title, arguments.output / "oura2008")

    # The paper's speaker-dependent experiments.
    experiments = Experiments(main_task, arguments.output, arguments.jobs)
    report_six_systems(experiments, report)
    report_beam_width(experiments, report)
    report_duration_weight(experiments, report)
    report_model_size(experiments, report)
    report_mixtures(experiments, report)
    report_families(experiments, report)
    report_state_durations(experiments, report)

    # The main comparison again, with other seeds and on many speakers.
    tasks = [main_task]
    if arguments.an4:
        tasks.append(corpora.an4(arguments.an4, with_dev=True))
    reruns = (
        Experiments(task.rerun(seed), arguments.output, arguments.jobs)
        for task, seed in product(tasks, arguments.seeds)
    )
    report_reruns(reruns, report)

    print(f"Wrote {report.path}")


if __name__ == "__main__":
    main()
