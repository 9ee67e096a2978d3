import pytest

from hsmmasr.config.presets import preset_settings
from hsmmasr.config.settings import Settings
from hsmmasr.training.configuration import sized_settings


@pytest.mark.parametrize(
    "method", [{"model.context": "monophone"}, {"annealing.temperatures": 3}, {"training.small_minutes": 0}]
)
def test_another_method_is_left_alone_on_a_small_corpus(method):
    settings = Settings().updated(method)
    assert sized_settings(settings, "default", 600) == settings


def test_a_changed_value_outlives_the_small_corpus_method():
    sized = sized_settings(Settings().updated({"tree.mdl_weight": 3}), "default", 600)
    assert sized.tree.mdl_weight == 3 and sized.tree.structures == "monophone 2 0.3"


def test_hours_of_speech_lower_only_the_presets_number_of_epochs():
    settings = preset_settings("accurate")
    assert sized_settings(settings, "accurate", 8 * 3600).neural.epochs == 7
    assert sized_settings(settings.updated({"neural.epochs": 30}), "accurate", 8 * 3600).neural.epochs == 30


def test_minutes_of_speech_get_more_epochs_over_an_encoder():
    settings = preset_settings("pretrained")
    assert [sized_settings(settings, "pretrained", 60 * each).neural.epochs for each in (1, 10, 60)] == [40, 30, 9]
