"""Storing in a model what held-out speech says of it, and reporting that to the user.

A tuned model has new search weights, a calibration of its confidences, and its error rates.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import asdict, replace

from ..config.presets import preset_settings
from ..config.settings import SearchSettings, Settings
from ..errors import HsmmasrError
from ..graph.graph import Graph
from ..inference.pipeline import Pipeline
from ..model.model import Model
from ..runtime.progress import log
from ..text.alternations import first_reading
from ..training.configuration import finetuning_epochs
from ..training.encoder.loading import UNHEARD_KEY
from ..training.finetuning.device import minutes_on_two_cores, processor_is_slow
from .calibration import fit_calibration
from .development import DevelopmentExample, DevelopmentSet, RecognizedExample
from .error_counts import ErrorCounts, count_errors
from .tuning import BEAM_NAMES, WEIGHT_NAMES, tune_weights

# Below this error rate, in percent, the user gets no advice on how to improve the model.
_GOOD_ERROR_RATE = 5.0
# If a higher percentage of the held-out words are out of vocabulary, more text is advised.
_HIGH_NEW_WORD_RATE = 5.0
# With fewer minutes of training speech, more speech is advised.
_AMPLE_MINUTES = 120
# From this percentage of wrong letters or phones, fine-tuning is advised.
_ERROR_RATE_FOR_FINETUNING = 5.0


def tunable_settings(settings: Settings, fixed: Collection[str]) -> list[str]:
    """Return the names of the search settings that tuning may change, less the `fixed` ones."""
    names = list(WEIGHT_NAMES)
    if not settings.weighs_durations:
        names.remove("duration_weight")
    if settings.encoder.name:
        # The size of an encoder's scores depends on the encoder and the language, so no one beam
        # suits them all.
        names += BEAM_NAMES
    return [name for name in names if name not in fixed]


def tunes_phone_weights(model: Model, graph: Graph) -> bool:
    """Return whether tuning with a graph sets the separate weights that a model keeps for phones.

    A model that was trained on transcripts of phones has only one set of weights.
    """
    return graph.phones and model.lexicon.units != "phones"


def with_tuned_search(
    model: Model,
    pipeline: Pipeline,
    examples: Sequence[DevelopmentExample],
    names: Collection[str],
    jobs: int | None,
) -> Model:
    """Return the model with the search settings in `names` tuned for the pipeline's graph.

    Its other search settings become the pipeline's.
    """
    _check_vocabulary(pipeline, examples)
    dev = DevelopmentSet(pipeline, examples, jobs)
    search = tune_weights(dev, names)

    # Phones and spelled words are slow to search, and their dense lattices give nearly the same.
    is_for_phones = tunes_phone_weights(model, pipeline.graph)
    if is_for_phones or pipeline.graph.letters:
        recognized = dev.rescore(search)
    else:
        recognized = dev.recognize(search)
    errors = sum((example.error_counts() for example in recognized), ErrorCounts())
    _log_tuned_weights(pipeline, search, len(examples), errors)

    if is_for_phones:
        facts = {
            "phones_tuned_on": len(examples),
            "tuned_phone_error_rate": round(errors.error_rate, 2),
        }
        phone_search = _phone_overrides(search, model.settings.search)
        return replace(model, phone_search=phone_search, training=model.training | facts)

    calibration = fit_calibration([example.calibration for example in recognized])
    return replace(
        model,
        settings=replace(model.settings, search=search),
        calibration=(model.calibration or {}) | calibration,
        training=model.training | _held_out_facts(pipeline, examples, recognized, errors),
    )


def assess_model(model: Model, *, own_language: bool, new_speakers: bool | None) -> list[str]:
    """Return the lines that end a training: how well the model did, and what would help most.

    `own_language` says that training estimated the language model, and was not given one.
    `new_speakers` says whether the held-out speakers were new to the model, or is None if they
    have no names.
    """
    facts = model.training
    if "tuned_on" not in facts:
        return [
            "No speech was held out, so the errors are unknown; "
            "measure them with `recognize` and `score`"
        ]

    error_rate = facts["tuned_error_rate"]
    new_word_rate = facts["tuned_new_word_rate"]
    summary = f"On {facts['tuned_on']} held-out recordings: {error_rate:.1f}% "
    if model.lexicon.units == "phones":
        summary += "phone errors"
    else:
        summary += f"word errors and {facts['tuned_letter_error_rate']:.1f}% letter errors"
        if new_word_rate:
            summary += f"; {new_word_rate:.1f}% of their words were new"

    lines = [summary, _describe_speakers(model, new_speakers)]
    if error_rate >= _GOOD_ERROR_RATE:
        remedies = _remedies(model, own_language=own_language)
        lines.append(f"Most likely to help: {'; then '.join(remedies)}")
    return lines


def _describe_speakers(model: Model, new_speakers: bool | None) -> str:
    """Say how far the held-out errors hold for other voices."""
    if new_speakers is None:
        return (
            "No speakers are named; if these voices were trained on, expect more errors on others"
        )

    facts = model.training
    spread = ""
    if facts["tuned_speakers"] > 1 and model.lexicon.units != "phones":
        lowest = facts["tuned_lowest_letter_error_rate"]
        highest = facts["tuned_highest_letter_error_rate"]
        spread = f", and have from {lowest:.1f}% to {highest:.1f}% letter errors"

    if not new_speakers:
        return f"These voices were also trained on{spread}; expect more errors on new ones"
    if facts["tuned_speakers"] == 1:
        return "The one held-out speaker was new to the model; others may fare quite differently"
    return f"The {facts['tuned_speakers']} held-out speakers were new to the model{spread}"


def _remedies(model: Model, *, own_language: bool) -> list[str]:
    """Return the changes that would most likely lower a tuned model's errors, best first."""
    remedies = []
    if not model.front_end.encoder:
        remedies.append("a pretrained encoder (--preset pretrained)")

    has_many_new_words = model.training["tuned_new_word_rate"] > _HIGH_NEW_WORD_RATE
    has_closed_vocabulary = not model.spelling and model.lexicon.units != "phones"
    if own_language and (has_many_new_words or has_closed_vocabulary):
        remedies.append("more text in the language (--text FILE)")
    elif has_many_new_words:
        remedies.append("a language model with more words")

    if model.training["minutes"] < _AMPLE_MINUTES or not remedies:
        remedies.append("more transcribed speech")

    # Its gains over a frozen encoder have been the smallest, so it comes last.
    if _would_gain_from_finetuning(model):
        speech_minutes = max(model.training["minutes"], 1)
        settings = preset_settings("finetuned")
        epochs = finetuning_epochs(60 * speech_minutes, settings, is_slow=processor_is_slow())
        minutes = round(minutes_on_two_cores(speech_minutes, epochs))
        remedies.append(
            f"perhaps fine-tuning (--preset finetuned, about {minutes} min on two cores)"
        )
    return remedies


def _would_gain_from_finetuning(model: Model) -> bool:
    """Return whether a tuned model gets many sounds wrong, and has no fine-tuned encoder yet."""
    facts = model.training
    if UNHEARD_KEY in facts:
        return False
    key = "tuned_error_rate" if model.lexicon.units == "phones" else "tuned_letter_error_rate"
    return bool(facts[key] >= _ERROR_RATE_FOR_FINETUNING)


def _check_vocabulary(pipeline: Pipeline, examples: Sequence[DevelopmentExample]) -> None:
    """Refuse references with no word of the graph, which would drive the weights anywhere."""
    graph = pipeline.graph
    reference_words: set[str] = set()
    for example in examples:
        reference_words.update(first_reading(example.reference))

    vocabulary = graph.words if graph.phones else pipeline.model.lexicon.canonical(graph.words)
    can_spell_new_words = bool(graph.letters)
    if reference_words and not can_spell_new_words and reference_words.isdisjoint(vocabulary):
        raise HsmmasrError(
            "none of the transcripts' words is in the language that they are to be recognized with"
        )


def _phone_overrides(phone_search: SearchSettings, word_search: SearchSettings) -> dict[str, float]:
    """Return the settings that a model stores for phones, on top of those for words."""
    word_values = asdict(word_search)
    overrides = {
        name: value for name, value in asdict(phone_search).items() if value != word_values[name]
    }

    # These are stored even if they are equal, or they would follow the next tuning for words.
    overrides["lm_weight"] = phone_search.lm_weight
    overrides["duration_weight"] = phone_search.duration_weight
    overrides["insertion_penalty"] = phone_search.insertion_penalty
    return overrides


def _log_tuned_weights(
    pipeline: Pipeline, search: SearchSettings, recording_count: int, errors: ErrorCounts
) -> None:
    weights = [f"lm weight {search.lm_weight:g}", f"duration weight {search.duration_weight:g}"]
    if pipeline.model.phone_durations:
        weights.append(f"phone duration weight {search.phone_duration_weight:g}")
    weights.append(f"insertion penalty {search.insertion_penalty:g}")
    if pipeline.graph.letters:
        weights.append(f"new word penalty {search.new_word_penalty:g}")

    log.info(
        "Tuned%s on %d recordings, with %.1f%% errors: %s",
        " for phones" if pipeline.graph.phones else "",
        recording_count,
        errors.error_rate,
        ", ".join(weights),
    )


def _held_out_facts(
    pipeline: Pipeline,
    examples: Sequence[DevelopmentExample],
    recognized: Sequence[RecognizedExample],
    errors: ErrorCounts,
) -> dict[str, float]:
    """Return the rates of word errors, letter errors and new words, for `Model.training`."""
    by_speaker: dict[str | None, ErrorCounts] = defaultdict(ErrorCounts)
    reference_words = []
    for example, outcome in zip(examples, recognized, strict=True):
        speaker = example.recording.utterance.speaker
        by_speaker[speaker] += count_errors("".join(outcome.reference), "".join(outcome.hypothesis))
        reference_words += outcome.reference
    letter_errors = sum(by_speaker.values(), ErrorCounts())
    speaker_rates = [counts.error_rate for counts in by_speaker.values()]

    vocabulary = set(pipeline.model.lexicon.canonical(pipeline.graph.words))
    new_words = [word for word in reference_words if word not in vocabulary]
    return {
        "tuned_on": len(recognized),
        "tuned_error_rate": round(errors.error_rate, 2),
        "tuned_letter_error_rate": round(letter_errors.error_rate, 2),
        "tuned_speakers": len(by_speaker),
        "tuned_lowest_letter_error_rate": round(min(speaker_rates), 2),
        "tuned_highest_letter_error_rate": round(max(speaker_rates), 2),
        "tuned_new_word_rate": round(100 * len(new_words) / max(len(reference_words), 1), 2),
    }
