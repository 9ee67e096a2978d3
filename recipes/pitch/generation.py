"""Pitch on festvox-ru: its effect on phone errors, and generated F0 against each phone's mean.

    python -m recipes.pitch.generation festvox-ru --lm phone-bigram.arpa -o work

Both predictions use the same alignments, and are compared with the tracker's F0 in the frames that it and the
generated contour both call voiced.
"""

from __future__ import annotations

from collections import defaultdict
from pathlib import Path

import numpy as np

import hsmmasr
from recipes import corpora
from recipes.experiment import Experiments, System, make_parser, publish

PLAIN = System("default")
PITCH = System("default, with pitch", settings={"features.pitch": True})


def contour_of(
    model: hsmmasr.Model, utterance: hsmmasr.Utterance
) -> tuple[hsmmasr.Contour, np.ndarray]:
    """With each frame's phone."""
    contour = hsmmasr.generate_pitch(model, " ".join(utterance.words or ()), utterance)
    phones = np.full(len(contour.times), "", object)
    for phone in contour.phones:
        phones[(contour.times >= phone.start) & (contour.times < phone.end)] = phone.text
    return contour, phones


def generation_errors(experiments: Experiments, model: hsmmasr.Model) -> dict[str, float]:
    heard = defaultdict(list)
    for contour, phones in (contour_of(model, each) for each in experiments.task.train):
        for phone, f0 in zip(
            phones[contour.natural > 0], contour.natural[contour.natural > 0], strict=True
        ):
            heard[phone].append(np.log2(f0))
    means = {phone: np.mean(values) for phone, values in heard.items()}
    generated, baseline, disagreements = [], [], []
    for contour, phones in (contour_of(model, each) for each in experiments.task.test):
        both = (contour.natural > 0) & (contour.f0 > 0)
        generated += list(np.log2(contour.f0[both] / contour.natural[both]))
        baseline += [
            means[phone] - np.log2(f0)
            for phone, f0 in zip(phones[both], contour.natural[both], strict=True)
        ]
        disagreements += list((contour.natural > 0) != (contour.f0 > 0))
    cents = {
        name: round(1200 * float(np.sqrt(np.mean(np.square(each)))), 1)
        for name, each in (("generated_rms_cents", generated), ("phone_mean_rms_cents", baseline))
    }
    return cents | {"voicing_errors": round(100 * float(np.mean(disagreements)), 1)}


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--lm", type=Path)
    arguments = parser.parse_args()
    experiments = Experiments(
        corpora.festvox_ru(arguments.corpus, arguments.lm), arguments.output, arguments.jobs
    )
    plain, model = experiments.model(PLAIN), experiments.model(PITCH)
    rows = [
        experiments.row(system.name, each) | experiments.against(plain, each)
        for system, each in ((PLAIN, plain), (PITCH, model))
    ]
    publish(rows, arguments.output / "pitch-phones.csv")
    publish([generation_errors(experiments, model)], arguments.output / "pitch-generation.csv")
    contour, _ = contour_of(
        model, min(experiments.task.test, key=lambda each: len(each.words or ()))
    )
    hsmmasr.plot(contour, path=arguments.output / "pitch.png")


if __name__ == "__main__":
    main()
