"""Speech in a voice that a model was not trained on, and the count of a model's errors."""

import soundfile
from scipy.signal import lfilter

import hsmmasr
from hsmmasr.types.audio import Audio


def another_voice(source, target, speed=1.2):
    """Copy an 8 kHz corpus into the folder `target`, in another voice, and return that folder.

    The recordings are played `speed` times as fast, which also shortens the vocal tract. A low-pass
    filter then colours the channel.
    """
    speaker_folder = target / "other"
    speaker_folder.mkdir(parents=True)

    for utterance in hsmmasr.read_corpus(source):
        samples, _ = soundfile.read(utterance.path, dtype="float32")
        faster = Audio(samples, round(8000 * speed)).resampled(8000).samples
        coloured = lfilter([0.3], [1, -0.6], faster)

        soundfile.write(speaker_folder / f"{utterance.id}.wav", coloured, 8000)
        (speaker_folder / f"{utterance.id}.txt").write_text(" ".join(utterance.words))
    return target


def count_errors(model, corpus, graph=None, **settings):
    """Recognize a corpus, and return the number of word errors."""
    recognizer = hsmmasr.Recognizer(model, graph, **settings)
    return hsmmasr.score(corpus, recognizer.recognize_all(corpus)).errors
