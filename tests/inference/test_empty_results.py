"""Speech does not come back without words because of its durations."""

import dataclasses

import numpy as np
import pytest
import soundfile

import hsmmasr
from hsmmasr.cli.demo import SAMPLE
from hsmmasr.formats.audio.files import read_audio
from hsmmasr.types.audio import Audio

COMMON_WORDS = ("the", "to", "press", "please", "your", "conference", "message", "key")


def isolated_words(model, corpus, speed, folder):
    """Cut the common words tightly out of a corpus, and return them as utterances of their own.

    They are written into a new folder, played `speed` times as fast.
    """
    folder.mkdir()
    alignments = hsmmasr.Aligner(model).align_all(corpus)

    takes = []
    for utterance, alignment in zip(corpus, alignments, strict=True):
        for word in alignment.words:
            if word.text not in COMMON_WORDS or word.end - word.start <= 0.15:
                continue

            offset = utterance.start
            audio = read_audio(utterance.path, offset + word.start, offset + word.end)
            samples = Audio(audio.samples, round(8000 * speed)).resampled(8000).samples

            path = folder / f"{len(takes)}.wav"
            soundfile.write(path, samples, 8000)
            takes.append(hsmmasr.Utterance(path.stem, path, (word.text,)))
    return takes


def test_isolated_words_in_another_voice_are_never_taken_for_a_pause(model, tmp_path):
    """A model that is trained on tightly cut words has never heard silence."""
    corpus = hsmmasr.read_corpus(SAMPLE / "train")
    train_set = isolated_words(model, corpus[::2], speed=1.0, folder=tmp_path / "train")
    test_set = isolated_words(model, corpus[1::8], speed=0.75, folder=tmp_path / "test")

    word_model = hsmmasr.train(train_set, lexicon=SAMPLE / "lexicon.txt")
    results = hsmmasr.Recognizer(word_model).recognize_all(test_set)

    assert not word_model.acoustic.knows_silence
    assert hsmmasr.score(test_set, results).deleted == 0


def test_a_model_that_is_trained_on_sentences_knows_silence(model):
    assert model.acoustic.knows_silence


def test_words_that_their_durations_rule_out_are_found_without_them(
    model, graph_path, spoken, caplog
):
    samples, text = spoken
    slow_durations = model.acoustic.durations.stretched(200)
    slow_acoustic = dataclasses.replace(model.acoustic, durations=slow_durations)
    slow_model = dataclasses.replace(model, acoustic=slow_acoustic)
    recognizer = hsmmasr.Recognizer(slow_model, graph_path, duration_weight=500)

    result = recognizer.recognize(samples, 8000)

    assert hsmmasr.score({"": text}, {"": result.text}).error_rate < 25
    assert "found without them" in caplog.text


@pytest.mark.parametrize("noise_level", [0, 1e-3])
def test_silence_still_gives_no_words(recognizer, noise_level):
    samples = noise_level * np.random.default_rng(0).normal(size=16000)

    assert recognizer.recognize(samples, 8000).words == ()
