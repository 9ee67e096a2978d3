"""What `train` says at the end about the speakers that its errors were measured on."""

import re
from dataclasses import replace
from pathlib import Path

import pytest

from hsmmasr import Utterance
from hsmmasr.evaluation.tuned_models import assess_model
from hsmmasr.training.tuning import TuningPlan


@pytest.mark.parametrize(
    ("speakers", "expected"), [("abcd", True), ("a", False), ([None], None)], ids=str
)
def test_held_out_speakers_are_new_only_if_training_lacks_them(speakers, expected):
    corpus = [
        Utterance(f"{speaker}-{number}", Path("a.wav"), words=("a",), speaker=speaker)
        for speaker in speakers
        for number in range(30)
    ]

    tuning_set = TuningPlan(weights=["lm_weight"]).tuning_set(corpus, (), grammar=None)

    assert tuning_set.new_speakers is expected


def test_the_spread_over_new_speakers_is_reported(model):
    spread = {
        "tuned_speakers": 3,
        "tuned_lowest_letter_error_rate": 6.0,
        "tuned_highest_letter_error_rate": 38.0,
    }
    measured = replace(model, training=model.training | spread)

    lines = assess_model(measured, own_language=True, new_speakers=True)

    assert "3 held-out speakers were new to the model, and have from 6.0% to 38.0%" in lines[1]


@pytest.mark.parametrize(
    ("facts", "is_advised"),
    [
        ({"tuned_letter_error_rate": 20.0}, True),
        ({"tuned_letter_error_rate": 2.0}, False),
        ({"tuned_letter_error_rate": 20.0, "unheard_by_encoder": []}, False),
    ],
    ids=["many wrong letters", "few", "the encoder is fine-tuned already"],
)
def test_finetuning_is_advised_with_its_cost_where_it_may_help(facts, is_advised, model):
    measured = replace(model, training=model.training | {"tuned_error_rate": 40.0} | facts)

    advice = assess_model(measured, own_language=True, new_speakers=True)[-1]

    assert bool(re.search(r"--preset finetuned, about \d+ min", advice)) == is_advised
