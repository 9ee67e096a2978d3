import pytest

from hsmmasr.config.presets import SMALL_CORPUS, preset_settings
from hsmmasr.evaluation.tuned_models import tunable_settings
from hsmmasr.training.configuration import resolve_settings, settings_for_corpus_size


def sized(preset, seconds, changes):
    settings, named = resolve_settings(preset, None, changes)
    return settings_for_corpus_size(settings, preset, seconds, named)


@pytest.mark.parametrize(
    "method",
    [{"model.context": "monophone"}, {"annealing.temperatures": 3}, {"training.small_minutes": 0}],
)
def test_another_method_is_left_alone_on_a_small_corpus(method):
    assert sized("default", 600, method) == preset_settings("default").updated(method)


def test_a_changed_value_outlives_the_small_corpus_method():
    settings = sized("default", 600, {"tree.mdl_weight": 3})
    assert settings.tree.mdl_weight == 3
    assert settings.tree.structures == "monophone 2 0.3"


@pytest.mark.parametrize("epochs", [20, 21, 30])
def test_hours_of_speech_lower_only_a_number_of_epochs_that_was_not_named(epochs):
    assert sized("accurate", 8 * 3600, {}).neural.epochs == 7
    assert sized("accurate", 8 * 3600, {"neural.epochs": epochs}).neural.epochs == epochs


def test_minutes_of_speech_get_more_epochs_over_an_encoder():
    assert [sized("pretrained", 60 * minutes, {}).neural.epochs for minutes in (1, 10, 60)] == [
        40,
        30,
        9,
    ]


@pytest.mark.parametrize("preset", ["default", "accurate", "pretrained"])
@pytest.mark.parametrize("key", [*SMALL_CORPUS, "neural.epochs", "model.context", "duration.tying"])
def test_a_setting_named_at_its_default_keeps_it_and_changes_no_other(preset, key):
    named = {key: preset_settings(preset).flat()[key]}
    assert sized(preset, 600, named) == sized(preset, 600, {}).updated(named)


def test_a_files_setting_outlives_augment(tmp_path):
    (tmp_path / "settings.toml").write_text("[augmentation]\ncopies = 3\n")
    settings, _ = resolve_settings("default", tmp_path / "settings.toml", {}, augment=True)
    assert settings.augmentation.copies == 3
    assert settings.augmentation.network > 0


def test_a_named_lattice_beam_does_not_grow_in_tuning():
    settings = preset_settings("pretrained")
    assert "lattice_beam" in tunable_settings(settings, ())
    assert "lattice_beam" not in tunable_settings(settings, ["lattice_beam"])
