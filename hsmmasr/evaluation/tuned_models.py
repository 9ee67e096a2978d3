"""Storing in a model what held-out speech says of it: weights, calibration and error rates."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import asdict, replace

from ..config.settings import SearchSettings, Settings
from ..errors import HsmmasrError
from ..inference.pipeline import Pipeline
from ..model.model import Model
from ..runtime.progress import log
from ..text.alternations import first_reading
from .calibration import calibration_of
from .development import DevelopmentSet, Example, Recognized
from .error_counts import ErrorCounts, count_errors
from .tuning import BEAMS, WEIGHTS, tune_weights


def tunable_settings(settings: Settings, fixed: Collection[str]) -> list[str]:
    """Return the names of the search settings that tuning may change, given those that the user has `fixed`."""
    names = list(WEIGHTS)
    if not settings.weighs_durations:
        names.remove("duration_weight")
    if settings.encoder.name:
        # The size of an encoder's scores depends on the encoder and the language, so no one beam suits them all.
        names += BEAMS
    return [name for name in names if name not in fixed]


def with_tuned_search(
    model: Model,
    pipeline: Pipeline,
    examples: Sequence[Example],
    names: Collection[str],
    jobs: int | None,
) -> Model:
    """Return the model with the settings in `names` tuned for the pipeline's graph, and the pipeline's others."""
    _check_vocabulary(pipeline, examples)
    dev = DevelopmentSet(pipeline, examples, jobs)
    search = tune_weights(dev, names)

    recognized = dev.recognize(search)
    errors = sum(
        (count_errors(each.reference, each.hypothesis) for each in recognized), ErrorCounts()
    )
    _report(pipeline, search, len(examples), errors)

    if pipeline.graph.phones and model.lexicon.units != "phones":
        for_words = asdict(model.settings.search)
        for_phones = {
            name: value for name, value in asdict(search).items() if value != for_words[name]
        }
        # These must not follow when the weights for words are tuned again.
        for_phones |= {
            name: getattr(search, name)
            for name in ("lm_weight", "duration_weight", "insertion_penalty")
        }
        facts = {
            "phones_tuned_on": len(examples),
            "tuned_phone_error_rate": round(errors.error_rate, 2),
        }
        return replace(model, phone_search=for_phones, training=model.training | facts)

    calibration = calibration_of(
        [each.judged for each in recognized], [each.reference for each in recognized]
    )
    return replace(
        model,
        settings=replace(model.settings, search=search),
        calibration=(model.calibration or {}) | calibration,
        training=model.training | _facts(pipeline, recognized, errors),
    )


def _check_vocabulary(pipeline: Pipeline, examples: Sequence[Example]) -> None:
    """Refuse references of which no word can be recognized: their errors would drive the weights anywhere."""
    graph = pipeline.graph
    spoken = {word for example in examples for word in first_reading(example.reference)}
    known = set(graph.words if graph.phones else pipeline.model.lexicon.canonical(graph.words))
    if spoken and not graph.letters and spoken.isdisjoint(known):
        raise HsmmasrError(
            "none of the transcripts' words is in the language that they are to be recognized with"
        )


def _report(
    pipeline: Pipeline, search: SearchSettings, recordings: int, errors: ErrorCounts
) -> None:
    names = ["lm_weight", "duration_weight", "insertion_penalty"]
    if pipeline.model.phone_durations:
        names.insert(2, "phone_duration_weight")
    if pipeline.graph.letters:
        names.append("new_word_penalty")

    values = ", ".join(f"{name.replace('_', ' ')} {getattr(search, name):g}" for name in names)
    purpose = " for phones" if pipeline.graph.phones else ""
    log.info(
        "Tuned%s on %d recordings, with %.1f%% errors: %s",
        purpose,
        recordings,
        errors.error_rate,
        values,
    )


def _facts(
    pipeline: Pipeline, recognized: Sequence[Recognized], errors: ErrorCounts
) -> dict[str, float]:
    letter_errors = ErrorCounts()
    for utterance in recognized:
        letter_errors += count_errors("".join(utterance.reference), "".join(utterance.hypothesis))

    known = set(pipeline.model.lexicon.canonical(pipeline.graph.words))
    spoken = [word for utterance in recognized for word in utterance.reference]
    new_words = sum(word not in known for word in spoken)
    return {
        "tuned_on": len(recognized),
        "tuned_error_rate": round(errors.error_rate, 2),
        "tuned_letter_error_rate": round(letter_errors.error_rate, 2),
        "tuned_new_word_rate": round(100 * new_words / max(len(spoken), 1), 2),
    }
