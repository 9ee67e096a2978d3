"""Changing the tempo of speech without changing its pitch, by waveform-similarity overlap-add."""

import numpy as np
import soundfile

import hsmmasr

# The length of a window, in samples. It is 32 ms at 8 kHz.
WINDOW = 256
# The output's windows overlap by half.
HOP = 128
# A window may be taken from up to this many samples before or after its nominal place.
LEEWAY = 48


def at_tempo(samples, tempo):
    """Return the same speech, `tempo` times as fast."""
    padded = np.pad(samples, (LEEWAY, 2 * WINDOW + LEEWAY))
    frames = int(len(samples) / tempo / HOP)
    output = np.zeros(frames * HOP + WINDOW)
    taper = np.hanning(WINDOW)

    start = LEEWAY - HOP
    for frame in range(frames):
        # Take the window that is most like the natural continuation of the one before it.
        continuation = padded[start + HOP : start + HOP + WINDOW]
        earliest = int(frame * HOP * tempo)
        candidates = padded[earliest : earliest + WINDOW + 2 * LEEWAY]
        start = earliest + int(np.correlate(candidates, continuation).argmax())

        output[frame * HOP : frame * HOP + WINDOW] += taper * padded[start : start + WINDOW]
    return output


def corpus_at_tempo(corpus, tempo, folder):
    """Write a copy of a corpus at another tempo into `folder`, and return the folder."""
    for utterance in hsmmasr.read_corpus(corpus):
        samples, rate = soundfile.read(utterance.path)
        soundfile.write(folder / f"{utterance.id}.wav", at_tempo(samples, tempo), rate)
        (folder / f"{utterance.id}.txt").write_text(" ".join(utterance.words))
    return folder
