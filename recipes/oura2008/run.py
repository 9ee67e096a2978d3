"""The experiments of Oura, Zen, Nankaku, Lee and Tokuda, "A fully consistent hidden semi-Markov model-based speech
recognition system". Writes oura2008/report.html with CSV and PNG files beside it, and resumes.

    python -m recipes.oura2008.run --festvox-ru festvox-ru --lm phone-bigram.arpa --an4 an4 -o work
    python -m recipes.oura2008.run --corpus mine --lexicon mine/lexicon.txt -o work

Your own corpus is a folder that holds the corpora train, dev and test. Further `--seeds` repeat the main comparison.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import hsmmasr
from hsmmasr.config.presets import preset_settings
from hsmmasr.config.weights import rebalance_weights
from recipes import corpora
from recipes.experiment import Experiments, System, make_parser
from recipes.oura2008 import histograms
from recipes.report import Report, Rows, accuracy_dots, accuracy_lines

HSMM = System("HSMM", "paper")
HMM = HSMM.changed("HMM", {"duration.family": "geometric"})
WEIGHTED = "HMM, transitions weighted"
APPROXIMATIONS = (
    HSMM.changed("HSMM (train)", {"duration.statistics": "hmm"}),
    HSMM.changed("HSMM (mono)", {"duration.tying": "monophone"}),
    HSMM.changed("HSMM (state)", {"duration.tying": "outputs"}),
)
FAMILIES = tuple(
    HSMM.changed(family, {"duration.family": family})
    for family in ("gamma", "lognormal", "poisson")
)
WEIGHTS = ("lm_weight", "duration_weight", "insertion_penalty")


def weights_of(model: hsmmasr.Model) -> dict[str, float]:
    return {name: getattr(model.settings.search, name) for name in WEIGHTS}


def weighted_hmm(experiments: Experiments) -> hsmmasr.Model:
    """The same model, tuned like the HSMM and from the same start."""
    start = preset_settings("paper").search
    return experiments.retuned(
        HMM,
        {
            "training.tune_transitions": True,
            "search": {name: getattr(start, name) for name in WEIGHTS},
        },
    )


def main_systems(experiments: Experiments) -> dict[str, hsmmasr.Model]:
    return {
        HMM.name: experiments.model(HMM),
        WEIGHTED: weighted_hmm(experiments),
        HSMM.name: experiments.model(HSMM),
    }


def compared(experiments: Experiments, models: dict[str, hsmmasr.Model]) -> Rows:
    rows = []
    for name, model in models.items():
        weighted = {
            f"{key}_vs_weighted": value
            for key, value in experiments.against(weighted_hmm(experiments), model).items()
        }
        rows.append(
            experiments.row(name, model)
            | experiments.against(experiments.model(HMM), model)
            | weighted
        )
    return rows


def six_systems(experiments: Experiments) -> Rows:
    models = main_systems(experiments)
    first = models[HMM.name].settings.search
    rescoring = {
        "rescore": 100,
        "first_pass_lm_weight": first.lm_weight,
        "first_pass_penalty": first.insertion_penalty,
    }
    models |= {system.name: experiments.model(system) for system in APPROXIMATIONS}
    models["HSMM (rescore)"] = experiments.retuned(HSMM, {"search": rescoring})
    models[HSMM.name] = models.pop(HSMM.name)
    return compared(experiments, models)


def by_training(experiments: Experiments, column: str, changes: dict[Any, dict[str, Any]]) -> Rows:
    """Models that differ in one way, each decoded with the weights tuned for its kind."""
    rows = []
    for value, change in changes.items():
        for name, tuned in main_systems(experiments).items():
            base = HSMM if name == HSMM.name else HMM
            model = experiments.model(
                base.changed(f"{base.name}, {column} {value}", change | {"training.tune": False})
                if change
                else base
            )
            states = hsmmasr.describe(model)["streams"][0]["tied_states"]
            rows.append(
                {
                    "system": name,
                    column: value,
                    "states": states,
                    "test_errors": experiments.error_rate(model, **weights_of(tuned)),
                }
            )
    return rows


def by_active(experiments: Experiments) -> Rows:
    return [
        {
            "system": name,
            "max_active": count,
            "test_errors": experiments.error_rate(model, max_active=count),
        }
        for name, model in main_systems(experiments).items()
        for count in (20, 50, 100, 200, 500, 2000)
    ]


def by_duration_weight(experiments: Experiments) -> Rows:
    rows = []
    for name, model in (
        (HMM.name, weighted_hmm(experiments)),
        (HSMM.name, experiments.model(HSMM)),
    ):
        for weight in (1, 2, 5, 10, 20, 40):
            search = rebalance_weights(
                model.settings.search,
                model.settings.search.lm_weight,
                weight,
                model.acoustic.states,
            )
            errors = experiments.error_rate(
                model, duration_weight=weight, insertion_penalty=search.insertion_penalty
            )
            rows.append({"system": name, "duration_weight": weight, "test_errors": errors})
    return rows


def speaker_dependent(experiments: Experiments, report: Report) -> None:
    rows = six_systems(experiments)
    text = "Weights are tuned on dev. `fewer errors` is in percent, against the HMM and against the weighted HMM."
    report.add("figure10", "Figure 10: the six systems", text, rows, accuracy_dots(rows))
    rows = by_active(experiments)
    figure = accuracy_lines(rows, "max_active", "Active hypotheses at most")
    report.add(
        "figure7",
        "Figure 7: beam width",
        "The paper's beam width, read as a number of hypotheses.",
        rows,
        figure,
    )
    rows = by_duration_weight(experiments)
    figure = accuracy_lines(rows, "duration_weight", "Weight of durations or transitions")
    report.add(
        "figure8",
        "Figure 8: duration weight",
        "The penalty moves so that a word costs about the same.",
        rows,
        figure,
    )
    sizes = {
        c: {"tree.mdl_weight": c, "tree.duration_mdl_weight": c} if c != 1 else {}
        for c in (0.5, 1, 2, 4)
    }
    rows = by_training(experiments, "mdl_weight", sizes)
    report.add(
        "figure6",
        "Figure 6: model size",
        "Set by the MDL weight.",
        rows,
        accuracy_lines(rows, "states", "Tied states"),
    )
    rows = by_training(
        experiments,
        "components",
        {n: {"mixture.components": n} if n > 1 else {} for n in (1, 2, 4, 8)},
    )
    figure = accuracy_lines(rows, "components", "Gaussians in a state")
    report.add(
        "figure9",
        "Figure 9: mixtures",
        "With the weights that were tuned for one Gaussian.",
        rows,
        figure,
    )
    models = {"gaussian": experiments.model(HSMM)} | {
        system.name: experiments.model(system) for system in FAMILIES
    }
    rows = compared(experiments, models)
    report.add(
        "families",
        "Duration families",
        "The paper's future work, each trained and tuned alike.",
        rows,
        accuracy_dots(rows),
    )
    sample = experiments.task.train[:150]
    lengths = experiments.remembered(
        "durations",
        lambda: histograms.state_durations(experiments.model(HMM), sample, experiments.jobs),
    )
    text = "From the HMM's alignments of training recordings. The table holds the mean log probability of a segment."
    report.add("figure2", "Figure 2: state durations", text, *histograms.draw(lengths))


def main() -> None:
    parser = make_parser(__doc__, seeds=True)
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--festvox-ru", type=Path, help="Debian's package, unpacked")
    source.add_argument("--corpus", type=Path, help="a folder with train, dev and test")
    parser.add_argument(
        "--lm", type=Path, help="for that corpus (default: a trigram of its training split)"
    )
    parser.add_argument("--minutes", type=int, help="of festvox-ru to train on (default: all 80)")
    parser.add_argument("--lexicon", type=Path)
    parser.add_argument(
        "--an4",
        type=Path,
        help="the repository cmusphinx/an4, for the speaker-independent experiment",
    )
    arguments = parser.parse_args()
    if arguments.corpus:
        task = corpora.kaldi_folders(arguments.corpus, arguments.lm, arguments.lexicon)
    else:
        task = corpora.festvox_ru(arguments.festvox_ru, arguments.lm, arguments.minutes)
    report = Report(
        f"Explicit durations on {task.name}, after Oura et al.", arguments.output / "oura2008"
    )
    speaker_dependent(Experiments(task, arguments.output, arguments.jobs), report)
    rows = []
    for own in [task] + ([corpora.an4(arguments.an4, with_dev=True)] if arguments.an4 else []):
        for experiments in (
            Experiments(own.rerun(seed), arguments.output, arguments.jobs)
            for seed in arguments.seeds
        ):
            rows += compared(experiments, main_systems(experiments))
    text = "A dot for each seed. AN4 stands in for the speaker-independent task of Figure 11."
    report.add("reruns", "The HSMM against the HMM", text, rows, accuracy_dots(rows))
    print(f"Wrote {report.path}")


if __name__ == "__main__":
    main()
