"""Training fits its settings to the size of the corpus, and never overrules the user."""

import pytest

from hsmmasr.config.presets import SMALL_CORPUS, preset_settings
from hsmmasr.evaluation.tuned_models import tunable_settings
from hsmmasr.training.configuration import resolve_settings, settings_for_corpus_size


def settings_for(preset, minutes, named=None):
    """Return the settings for so much speech, when the user has named those in `named`."""
    settings, user_keys = resolve_settings(preset, config=None, overrides=named or {})
    return settings_for_corpus_size(settings, preset, 60 * minutes, user_keys)


@pytest.mark.parametrize(
    "method",
    [{"model.context": "monophone"}, {"annealing.temperatures": 3}, {"training.small_minutes": 0}],
)
def test_another_method_is_left_alone_on_a_small_corpus(method):
    settings = settings_for("default", minutes=10, named=method)

    assert settings == preset_settings("default").updated(method)


def test_a_named_value_is_kept_within_the_method_for_small_corpora():
    settings = settings_for("default", minutes=10, named={"tree.mdl_weight": 3})

    assert settings.tree.mdl_weight == 3
    assert settings.tree.structures == "monophone 2 0.3"


def test_hours_of_speech_get_fewer_epochs():
    assert settings_for("accurate", minutes=8 * 60).neural.epochs == 7


@pytest.mark.parametrize("epochs", [20, 21, 30])
def test_a_named_number_of_epochs_is_kept_on_hours_of_speech(epochs):
    settings = settings_for("accurate", minutes=8 * 60, named={"neural.epochs": epochs})

    assert settings.neural.epochs == epochs


@pytest.mark.parametrize(("minutes", "epochs"), [(1, 40), (10, 30), (60, 9)])
def test_minutes_of_speech_get_more_epochs_over_an_encoder(minutes, epochs):
    assert settings_for("pretrained", minutes).neural.epochs == epochs


@pytest.mark.parametrize("preset", ["default", "accurate", "pretrained"])
@pytest.mark.parametrize("key", [*SMALL_CORPUS, "neural.epochs", "model.context", "duration.tying"])
def test_a_setting_named_at_its_default_keeps_it_and_changes_no_other(preset, key):
    named = {key: preset_settings(preset).flat()[key]}

    settings = settings_for(preset, minutes=10, named=named)

    assert settings == settings_for(preset, minutes=10).updated(named)


def test_a_setting_from_a_file_overrides_that_of_augment(tmp_path):
    config = tmp_path / "settings.toml"
    config.write_text("[augmentation]\ncopies = 3\n")

    settings, _ = resolve_settings("default", config, overrides={}, augment=True)

    assert settings.augmentation.copies == 3
    assert settings.augmentation.network > 0


def test_a_named_lattice_beam_is_not_tuned():
    settings = preset_settings("pretrained")

    assert "lattice_beam" in tunable_settings(settings, fixed=[])
    assert "lattice_beam" not in tunable_settings(settings, fixed=["lattice_beam"])
