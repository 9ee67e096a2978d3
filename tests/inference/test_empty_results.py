"""Speech does not come back without words because of its durations."""

import dataclasses

import numpy as np
import pytest
import soundfile

import hsmmasr
from hsmmasr.cli.demo import SAMPLE
from hsmmasr.formats.audio.files import read_audio
from hsmmasr.types.audio import Audio

WORDS = "the", "to", "press", "please", "your", "conference", "message", "key"


def takes_of(model, corpus, speed, folder):
    """Tightly cut recordings of the commonest words."""
    takes = []
    for utterance, alignment in zip(corpus, hsmmasr.Aligner(model).align_all(corpus), strict=True):
        for word in (
            word for word in alignment.words if word.text in WORDS and word.end - word.start > 0.15
        ):
            audio = read_audio(
                utterance.path, utterance.start + word.start, utterance.start + word.end
            )
            path = folder / f"{len(list(folder.iterdir()))}.wav"
            soundfile.write(
                path, Audio(audio.samples, round(8000 * speed)).resampled(8000).samples, 8000
            )
            takes.append(hsmmasr.Utterance(path.stem, path, (word.text,)))
    return takes


def test_isolated_words_in_another_voice_are_never_taken_for_a_pause(model, tmp_path):
    corpus = hsmmasr.read_corpus(SAMPLE / "train")
    train = takes_of(model, corpus[::2], 1.0, tmp_path)
    test = takes_of(model, corpus[1::8], 0.75, tmp_path)
    words_model = hsmmasr.train(train, lexicon=SAMPLE / "lexicon.txt")

    assert not words_model.acoustic.knows_silence
    assert hsmmasr.score(test, hsmmasr.Recognizer(words_model).recognize_all(test)).deleted == 0


def test_sentences_teach_silence(model):
    assert model.acoustic.knows_silence


def test_words_that_their_durations_rule_out_are_found_without_them(
    model, graph_path, spoken, caplog
):
    samples, text = spoken
    durations = model.acoustic.durations.stretched(200)
    slow_model = dataclasses.replace(
        model, acoustic=dataclasses.replace(model.acoustic, durations=durations)
    )
    result = hsmmasr.Recognizer(slow_model, graph_path, duration_weight=500).recognize(
        samples, 8000
    )

    assert hsmmasr.score({"": text}, {"": result.text}).error_rate < 25
    assert "found without them" in caplog.text


@pytest.mark.parametrize("level", [0, 1e-3])
def test_silence_still_gives_no_words(recognizer, level):
    assert (
        recognizer.recognize(np.random.default_rng(0).normal(size=16000) * level, 8000).words == ()
    )
