"""Changing the tempo of speech without changing its pitch, by waveform-similarity overlap-add."""

import numpy as np
import soundfile

import hsmmasr

WINDOW, HOP, LEEWAY = 256, 128, 48


def at_tempo(samples, tempo):
    padded = np.pad(samples, (LEEWAY, 2 * WINDOW + LEEWAY))
    frames = int(len(samples) / tempo / HOP)
    output = np.zeros(frames * HOP + WINDOW)

    start = LEEWAY - HOP
    for frame in range(frames):
        earliest = int(frame * HOP * tempo)
        continuation = padded[start + HOP : start + HOP + WINDOW]
        similarities = np.correlate(padded[earliest : earliest + WINDOW + 2 * LEEWAY], continuation)
        start = earliest + int(similarities.argmax())
        output[frame * HOP : frame * HOP + WINDOW] += (
            np.hanning(WINDOW) * padded[start : start + WINDOW]
        )
    return output


def corpus_at_tempo(corpus, tempo, folder):
    for utterance in hsmmasr.read_corpus(corpus):
        samples, rate = soundfile.read(utterance.path)
        soundfile.write(folder / f"{utterance.id}.wav", at_tempo(samples, tempo), rate)
        (folder / f"{utterance.id}.txt").write_text(" ".join(utterance.words))
    return folder
