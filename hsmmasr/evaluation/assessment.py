"""What `train` says at the end: how well the model did, and what would most likely help."""

from __future__ import annotations

from ..model.model import Model

_GOOD_ERROR_RATE = 5.0
_MANY_NEW_WORDS = 5.0
_LITTLE_MINUTES = 120


def assessment(model: Model, *, own_language: bool) -> list[str]:
    facts = model.training
    if "tuned_on" not in facts:
        return [
            "No speech was held out, so the errors are unknown; measure them with `recognize` and `score`"
        ]
    errors, new = facts["tuned_error_rate"], facts["tuned_new_word_rate"]
    line = f"On {facts['tuned_on']} held-out recordings: {errors:.1f}% "
    if model.lexicon.units == "phones":
        line += "phone errors"
    else:
        line += f"word errors and {facts['tuned_letter_error_rate']:.1f}% letter errors"
        line += f"; {new:.1f}% of their words were new" if new else ""
    if errors < _GOOD_ERROR_RATE:
        return [line]
    advice = []
    if not model.front_end.encoder:
        advice.append("a pretrained encoder (--preset pretrained)")
    if new > _MANY_NEW_WORDS or (
        own_language and not model.spelling and model.lexicon.units != "phones"
    ):
        advice.append(
            "more text in the language (--text FILE)"
            if own_language
            else "a language model with more words"
        )
    if facts["minutes"] < _LITTLE_MINUTES or not advice:
        advice.append("more transcribed speech")
    return [line, f"Most likely to help: {'; then '.join(advice)}"]
