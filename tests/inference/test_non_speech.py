"""Music gives no words, and quiet or noisy speech is kept."""

from dataclasses import replace

import numpy as np
import pytest
import soundfile

import hsmmasr
from hsmmasr import Utterance
from hsmmasr.config.settings import Settings
from hsmmasr.features import speech_detector
from hsmmasr.features.augmentation import active_level
from hsmmasr.features.speech_detector import detect_sounds, non_speech_spans, possible_speech
from hsmmasr.training.configuration import settings_for_kind_of_sound
from hsmmasr.types.audio import Audio
from tests.support.sample_corpus import SAMPLE_RATE


def tune(seconds):
    """Return a melody of sawtooth notes that fade."""
    times = np.arange(SAMPLE_RATE // 2) / SAMPLE_RATE
    semitones = np.resize([0, 4, 7, 12, 9, 5, 2, 7], 2 * seconds)
    phases = 2 * np.pi * 262 * 2 ** (semitones[:, None] / 12) * times
    notes = sum(np.sin(harmonic * phases) / harmonic for harmonic in range(1, 7))
    return (0.1 * notes * np.exp(-2 * times)).ravel().astype(np.float32)


def test_music_gives_words_only_without_the_detector(model, graph_path, recognizer):
    undetecting = replace(model, settings=model.settings.updated({"model.speech_only": False}))

    assert recognizer.recognize(tune(6), SAMPLE_RATE).words == ()
    assert hsmmasr.Recognizer(undetecting, graph_path).recognize(tune(6), SAMPLE_RATE).words


def test_speech_beside_music_keeps_its_words(recognizer, spoken):
    samples, _ = spoken
    alone = recognizer.recognize(samples, SAMPLE_RATE)

    result = recognizer.recognize(np.concatenate([tune(5), samples, tune(5)]), SAMPLE_RATE)

    assert alone.text in result.text
    assert result.words[0].start > 4.5
    assert result.words[-1].end < 6 + len(samples) / SAMPLE_RATE


def test_live_music_gives_no_result(recognizer):
    silence = np.zeros(SAMPLE_RATE, np.float32)
    stream = recognizer.stream(SAMPLE_RATE)

    assert stream.accept(np.concatenate([silence, tune(5), silence])) + stream.finish() == []


@pytest.mark.parametrize(("gain", "snr_db"), [(1e-3, 60), (1, 0)])
def test_quiet_or_noisy_speech_is_kept(spoken, gain, snr_db):
    samples, _ = spoken
    padded = np.pad(samples, 3 * SAMPLE_RATE)
    noise_level = active_level(samples, SAMPLE_RATE) * 10 ** (-snr_db / 20)
    noisy = gain * (padded + np.random.default_rng(0).normal(0, noise_level, len(padded)))

    spans = non_speech_spans(detect_sounds(Audio(noisy.astype(np.float32), SAMPLE_RATE)))

    assert all(end < 3.1 or start > 2.9 + len(samples) / SAMPLE_RATE for start, end in spans)


def test_the_pieces_of_a_long_recording_join_without_a_seam(spoken, monkeypatch):
    audio = Audio(np.concatenate([spoken[0], tune(3), spoken[0]], dtype=np.float32), SAMPLE_RATE)
    whole = detect_sounds(audio)

    monkeypatch.setattr(speech_detector, "_PIECE_FRAMES", 70)

    np.testing.assert_allclose(detect_sounds(audio).speech, whole.speech, atol=0.05)
    assert 0.3 < possible_speech(whole).mean() < 0.9


def test_training_turns_the_detector_off_for_a_corpus_of_song(prompts, tmp_path):
    soundfile.write(tmp_path / "song.wav", tune(3), SAMPLE_RATE)
    songs = [Utterance("song", tmp_path / "song.wav", "do mi so")]

    assert not settings_for_kind_of_sound(Settings(), songs).model.speech_only
    assert settings_for_kind_of_sound(Settings(), hsmmasr.read_corpus(prompts)).model.speech_only
