"""The targets and the excerpts of fine-tuning, and when it stops. None of this needs PyTorch."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import soundfile

import hsmmasr
from hsmmasr.acoustic.tree import Forest
from hsmmasr.config.presets import preset_settings
from hsmmasr.training.configuration import finetuning_epochs
from hsmmasr.training.data.shards import Shard
from hsmmasr.training.data.vocabulary import make_lexicon
from hsmmasr.training.encoder.outputs import ShardUtterance
from hsmmasr.training.finetuning.epochs import FinetuningState, is_over
from hsmmasr.training.finetuning.excerpts import ExcerptSource, save_samples
from hsmmasr.training.finetuning.inputs import batches_by_length
from hsmmasr.training.finetuning.targets import AlignedUtterance, AlignedWord, Alphabet
from tests.support.fixture_files import FIXTURES

RATE = 16000
SETTINGS = preset_settings("finetuned").updated(
    {"features.sample_rate": RATE, "lexicon.units": "letters"}
)
# The recording has a tone for each word, and silence between them. Times are in frames of 10 ms.
RECORDING_FRAMES = 6000
WORD_FRAMES = 40
WORD_STARTS = [*range(100, 2500, 70), *range(3500, 5900, 70)]


@pytest.fixture(scope="module")
def lexicon():
    return make_lexicon([hsmmasr.Utterance("u", "u.wav", "má mà mó")], None, SETTINGS)


@pytest.fixture(scope="module")
def utterance(lexicon, tmp_path_factory):
    """A minute of audio, whose frames have the state 1 within a word and 0 elsewhere."""
    states = np.zeros(RECORDING_FRAMES, np.int32)
    for start in WORD_STARTS:
        states[start : start + WORD_FRAMES] = 1
    samples = 0.3 * np.sin(0.2 * np.arange(RECORDING_FRAMES * 160)) * states.repeat(160)

    folder = tmp_path_factory.mktemp("shard")
    soundfile.write(folder / "u.wav", samples, RATE)
    shard = Shard(folder, (hsmmasr.Utterance("u", folder / "u.wav"),), (RECORDING_FRAMES,), False)
    source = ShardUtterance(shard, 0)
    save_samples([source], SETTINGS, 1)

    phones = next(iter(lexicon.pronounce("má")))
    words = [AlignedWord(phones, start, start + WORD_FRAMES) for start in WORD_STARTS]
    return AlignedUtterance(source, states, words)


def draw_excerpts(source, seed):
    batches = source.draw_batches(np.random.default_rng(seed))
    return [excerpt for batch in batches for excerpt in batch]


def test_a_tone_mark_is_a_symbol_of_its_own(lexicon):
    alphabet = Alphabet(lexicon)

    symbols = alphabet.spell_words(["má", "mó"])

    assert [alphabet.names[symbol] for symbol in symbols] == list("ma\u0301 mo\u0301")
    assert alphabet.scored_units(symbols) == "mámó"


def test_vowels_share_a_trait_for_their_tone_and_tones_one_for_their_vowel(lexicon):
    traits = Alphabet(lexicon).traits_of_states(Forest.unsplit(len(lexicon.phones), 1))

    def shared(first, second):
        return traits[lexicon.phones.index(first)] @ traits[lexicon.phones.index(second)]

    assert [shared("á", "ó"), shared("á", "à"), shared("à", "ó")] == [1, 1, 0]


def test_an_epoch_has_each_word_once_in_short_excerpts_without_the_long_pause(utterance, lexicon):
    source = ExcerptSource([utterance], Alphabet(lexicon), SETTINGS, 0.0)

    excerpts = draw_excerpts(source, 0)

    assert sorted(word.start for excerpt in excerpts for word in excerpt.words) == WORD_STARTS
    for excerpt in excerpts:
        frames_of_words = utterance.states[excerpt.start : excerpt.end].sum()
        assert frames_of_words == WORD_FRAMES * len(excerpt.words)
        assert excerpt.end - excerpt.start < 1000


def test_a_speaker_who_says_a_ninth_as_much_is_heard_a_third_as_much(utterance, lexicon):
    def spoken_by(speaker):
        shard = utterance.source.shard
        shard = replace(shard, utterances=(replace(shard.utterances[0], speaker=speaker),))
        return replace(utterance, source=ShardUtterance(shard, 0), words=utterance.words[:1])

    corpus = [spoken_by("Ann")] * 900 + [spoken_by("Bo")] * 100
    excerpts = draw_excerpts(ExcerptSource(corpus, Alphabet(lexicon), SETTINGS, 0.0), 0)

    counts = Counter(excerpt.utterance.source.utterance.speaker for excerpt in excerpts)
    assert counts == {"Ann": pytest.approx(750, abs=40), "Bo": pytest.approx(250, abs=20)}


def test_epochs_cut_in_other_places(utterance, lexicon):
    source = ExcerptSource([utterance], Alphabet(lexicon), SETTINGS, 0.0)

    first, second = ({excerpt.start for excerpt in draw_excerpts(source, seed)} for seed in (0, 1))

    assert first != second


def test_the_states_follow_the_audio_through_changes_of_speed_and_tempo(utterance, lexicon):
    only_speed = {"network": 1, "speed": 1, "noise": 0, "reverberation": 0, "gain": 0}
    settings = SETTINGS.updated({"augmentation": only_speed})
    source = ExcerptSource([utterance], Alphabet(lexicon), settings, 0.0)
    random = np.random.default_rng(0)

    agreements = []
    speeds = []
    for excerpt in draw_excerpts(source, 0):
        example = source.example(excerpt, random)
        centers = np.rint(320 * example.input.positions).astype(int)
        levels = np.abs(example.input.samples[centers[:, None] + np.arange(32)]).mean(axis=1)
        agreements += ((levels > 0.3 * levels.max()) == example.states).tolist()
        speeds.append(example.input.speed)

    assert np.ptp(speeds) > 0.1
    assert np.mean(agreements) > 0.95


def test_batches_hold_inputs_of_like_length():
    assert batches_by_length([9, 1, 30, 8, 7, 2]) == [[1, 5, 4, 3], [0, 2]]


@pytest.mark.parametrize(
    ("error_rates", "expected"),
    [
        ([30, 25, 24, 26, 25, 25], False),
        ([30, 25, 24, 26, 25, 25, 24], True),
        ([100] * 7, False),
        ([30, 29, 28, 27, 26, 25, 24, 23, 22, 21], True),
    ],
    ids=["three epochs without gain", "four", "nothing is written yet", "the last epoch"],
)
def test_training_is_over_when_the_held_out_errors_stop_falling(error_rates, expected):
    state = FinetuningState(epochs=len(error_rates), error_rates=error_rates)

    assert is_over(state, 10) == expected


@pytest.mark.parametrize(
    ("minutes", "is_slow", "expected"),
    [(60, False, 8), (60, True, 5), (15, True, 20), (1, False, 40), (600, False, 4)],
)
def test_the_epochs_follow_the_amount_of_speech_and_the_device(minutes, is_slow, expected):
    assert finetuning_epochs(60 * minutes, SETTINGS, is_slow=is_slow) == expected


def test_without_pytorch_the_error_names_the_extra(tiny_corpus, monkeypatch):
    monkeypatch.setattr("hsmmasr.training.encoder.loading.find_spec", lambda name: None)

    with pytest.raises(hsmmasr.HsmmasrError, match=r"pip install 'hsmmasr\[finetune\]'"):
        hsmmasr.train(tiny_corpus, preset="finetuned")


def test_a_model_without_an_encoder_is_refused_as_one(tiny_corpus):
    with pytest.raises(hsmmasr.HsmmasrError, match="is a model without an encoder"):
        hsmmasr.train(tiny_corpus, encoder=FIXTURES / "version1.model")
