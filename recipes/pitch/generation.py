"""Measure on festvox-ru how pitch streams change phone errors, and how well they generate F0.

    python -m recipes.pitch.generation festvox-ru --lm phone-bigram.arpa -o work

The baseline for the generated contour is each phone's mean F0. Both predictions use the same
alignments. They are compared with the tracker's F0, in the frames that the tracker and the
generated contour both call voiced.
"""

from __future__ import annotations

from collections import defaultdict
from pathlib import Path

import numpy as np

import hsmmasr
from recipes import corpora
from recipes.experiment import Experiments, Row, System, Task, make_parser, publish, transcript_of

WITHOUT_PITCH = System("default")
WITH_PITCH = System("default, with pitch", settings={"features.pitch": True})

CENTS_PER_OCTAVE = 1200


def generate_contour(model: hsmmasr.Model, utterance: hsmmasr.Utterance) -> hsmmasr.Contour:
    """Generate F0 for an utterance's transcript, with the timing of its recording."""
    return hsmmasr.generate_pitch(model, transcript_of(utterance), utterance)


def natural_f0(contour: hsmmasr.Contour) -> np.ndarray:
    """Return the tracker's F0 in each frame of a recording's contour, with 0 where unvoiced."""
    if contour.natural is None:
        raise ValueError("the contour was generated without a recording")
    return contour.natural


def frame_phones(contour: hsmmasr.Contour) -> np.ndarray:
    """Return the phone of each frame, or an empty string where there is none."""
    phones = np.full(len(contour.times), "", object)
    for phone in contour.phones:
        is_inside = (contour.times >= phone.start) & (contour.times < phone.end)
        phones[is_inside] = phone.text
    return phones


def mean_log_f0(model: hsmmasr.Model, corpus: list[hsmmasr.Utterance]) -> dict[str, float]:
    """Return each phone's mean log₂ F0, over its voiced frames in the corpus."""
    log_f0_by_phone = defaultdict(list)
    for utterance in corpus:
        contour = generate_contour(model, utterance)
        natural = natural_f0(contour)
        is_voiced = natural > 0
        for phone, f0 in zip(frame_phones(contour)[is_voiced], natural[is_voiced], strict=True):
            log_f0_by_phone[phone].append(np.log2(f0))
    return {phone: np.mean(values) for phone, values in log_f0_by_phone.items()}


def generation_errors(model: hsmmasr.Model, task: Task) -> Row:
    """Return the test errors of the generated F0, of the phones' means, and of the voicing."""
    phone_means = mean_log_f0(model, task.train)

    generated_errors: list[float] = []
    baseline_errors: list[float] = []
    voicing_differs: list[bool] = []
    for utterance in task.test:
        contour = generate_contour(model, utterance)
        natural = natural_f0(contour)
        voicing_differs.extend((natural > 0) != (contour.f0 > 0))

        both_voiced = (natural > 0) & (contour.f0 > 0)
        generated_errors.extend(np.log2(contour.f0[both_voiced] / natural[both_voiced]))
        for phone, f0 in zip(frame_phones(contour)[both_voiced], natural[both_voiced], strict=True):
            baseline_errors.append(phone_means[phone] - np.log2(f0))

    return {
        "generated_rms_cents": rms_cents(generated_errors),
        "phone_mean_rms_cents": rms_cents(baseline_errors),
        "voicing_errors": round(100 * float(np.mean(voicing_differs)), 1),
    }


def rms_cents(octaves: list[float]) -> float:
    """Return the root mean square in cents of errors that are given in octaves."""
    rms = float(np.sqrt(np.mean(np.square(octaves))))
    return round(CENTS_PER_OCTAVE * rms, 1)


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("corpus", type=Path, help="Debian's package festvox-ru, unpacked")
    parser.add_argument("--lm", type=Path, help="a language model of its phones")
    arguments = parser.parse_args()

    task = corpora.festvox_ru(arguments.corpus, arguments.lm)
    experiments = Experiments(task, arguments.output, arguments.jobs)
    baseline = experiments.model(WITHOUT_PITCH)
    pitch_model = experiments.model(WITH_PITCH)

    rows = []
    for system, model in ((WITHOUT_PITCH, baseline), (WITH_PITCH, pitch_model)):
        row = experiments.summary_row(system.name, model)
        rows.append(row | experiments.comparison_columns(baseline, model))
    publish(rows, arguments.output / "pitch-phones.csv")

    publish([generation_errors(pitch_model, task)], arguments.output / "pitch-generation.csv")

    shortest = min(task.test, key=lambda utterance: len(utterance.words or ()))
    hsmmasr.plot(generate_contour(pitch_model, shortest), path=arguments.output / "pitch.png")


if __name__ == "__main__":
    main()
