"""A test tone, and ways to pass samples through a file or a live stream."""

import io

import numpy as np
import soundfile

from hsmmasr.formats.audio.files import read_audio
from hsmmasr.formats.audio.in_memory import LiveAudioBuffer

RATE = 16000
# One second of a sine of about 500 Hz, at half of full scale.
TONE = (0.5 * np.sin(np.arange(RATE) * 0.2)).astype(np.float32)

# Where the fields lie in the 44-byte header of a plain WAV file.
WAV_FILE_LENGTH = slice(4, 8)
WAV_SAMPLE_RATE = slice(24, 28)
WAV_DATA_LENGTH = slice(40, 44)


def encode_audio(samples=TONE, container="WAV", subtype="PCM_16", rate=RATE):
    """Return the bytes of an audio file. A `subtype` of None is the container's usual encoding."""
    file = io.BytesIO()
    soundfile.write(file, samples, rate, subtype, format=container)
    return file.getvalue()


def save_and_read(data, folder, name="sound.wav"):
    """Save the bytes of an audio file in `folder`, and return the audio that is read from there."""
    path = folder / name
    path.write_bytes(data)
    return read_audio(path)


def stream_samples(samples, rate, piece_length):
    """Push samples into a live stream piece by piece, and return the mono samples that come out."""
    buffer = LiveAudioBuffer(rate, block=rate // 10)
    blocks = []
    for start in range(0, len(samples), piece_length):
        blocks += buffer.push(samples[start : start + piece_length])
    blocks += buffer.flush()
    return np.concatenate(blocks)
