"""Analysis and recognition across a recording's level, channels, rate, length and silences."""

import numpy as np
import pytest
import soundfile
import soxr

from hsmmasr import Utterance
from hsmmasr.config.settings import FeatureSettings
from hsmmasr.features.analysis import analyze, analyzer_for
from hsmmasr.types.audio import Audio

# The file and the sample rate of the recording that the fixture `spoken` holds.
PROMPT_NAME = "vm-newpassword.wav"
PROMPT_RATE = 8000

DISTORTIONS = {
    "very quiet": lambda samples: samples / 300,
    "clipped": lambda samples: np.clip(samples * 2.5, -1, 1),
    "offset": lambda samples: samples / 2 + 0.3,
    "stereo": lambda samples: np.column_stack([samples, samples]),
    "one silent channel": lambda samples: np.column_stack([0 * samples, samples]),
    "channels out of phase": lambda samples: np.column_stack([samples, -samples]),
    "integers": lambda samples: (samples * 32767).astype(np.int16),
}


@pytest.fixture(scope="module")
def clean_result(recognizer, spoken):
    samples, _ = spoken
    return recognizer.recognize(samples, PROMPT_RATE)


@pytest.mark.parametrize("kind", ["mfcc", "mcep"])
def test_analysis_in_pieces_equals_analysis_of_the_whole(kind, monkeypatch):
    analyzer = analyzer_for(FeatureSettings(kind=kind, sample_rate=16000))
    noise = np.random.default_rng(0).normal(size=16123).astype(np.float32)
    audio = Audio(noise, 16000)
    whole = analyzer(audio).cepstra

    monkeypatch.setattr("hsmmasr.features.analysis._PIECE_FRAMES", 7)
    in_pieces = analyzer(audio).cepstra

    np.testing.assert_allclose(in_pieces, whole, atol=2e-3)


def test_audio_at_a_lower_rate_than_the_analysis_gives_a_warning(prompts, caplog):
    analyzer = analyzer_for(FeatureSettings(sample_rate=16000))

    analyze(analyzer, Utterance("a", prompts / PROMPT_NAME))

    assert f"{PROMPT_NAME}: sampled at 8000 Hz" in caplog.text


@pytest.mark.parametrize("distortion", DISTORTIONS)
def test_level_and_channels_do_not_change_the_words(distortion, recognizer, spoken):
    samples, transcript = spoken
    distort = DISTORTIONS[distortion]

    result = recognizer.recognize(distort(samples), PROMPT_RATE)

    assert result.text == transcript


@pytest.mark.parametrize("rate", [8000, 11025, 22050, 96000])
def test_leading_silence_shifts_the_times_without_drift_at_any_rate(
    rate, recognizer, spoken, clean_result, tmp_path
):
    samples, _ = spoken
    delay = 30
    resampled = soxr.resample(samples, PROMPT_RATE, rate)
    path = tmp_path / "late.wav"
    soundfile.write(path, np.pad(resampled, (delay * rate, rate)), rate)

    late_result = recognizer.recognize(path)

    assert late_result.text == clean_result.text
    # The first word borders on the added silence. The others may move by two frames.
    late_starts = [word.start - delay for word in late_result.words[1:]]
    clean_starts = [word.start for word in clean_result.words[1:]]
    np.testing.assert_allclose(late_starts, clean_starts, atol=0.021)


@pytest.mark.parametrize("padding", [0, 4000], ids=["alone", "between silences"])
@pytest.mark.parametrize("level", [0, 1e-4, 1e-2])
def test_noise_without_speech_gives_no_words(level, padding, recognizer):
    noise = np.random.default_rng(0).normal(size=24000) * level

    result = recognizer.recognize(np.pad(noise, padding), PROMPT_RATE)

    assert result.words == ()


def test_speech_needs_no_silence_at_its_edges(recognizer, clean_result, prompts):
    words = clean_result.words
    excerpt = Utterance("cut", prompts / PROMPT_NAME, start=words[1].start, end=words[8].end)

    result = recognizer.recognize(excerpt)

    assert result.text == "enter your new password followed by the pound"
    assert result.words[0].start < 0.05


def test_a_file_gives_the_same_result_alone_in_a_batch_and_in_parallel(recognizer, prompts):
    in_one_job = list(recognizer.recognize_all(prompts, jobs=1))
    in_three_jobs = list(recognizer.recognize_all(prompts, jobs=3))
    one_by_one = [recognizer.recognize(path) for path in sorted(prompts.glob("*.wav"))]

    assert in_one_job == one_by_one
    assert in_three_jobs == one_by_one
