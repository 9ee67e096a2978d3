"""The sample of telephone prompts that comes with the package, and corpora cut from it.

`SAMPLE` is a folder with the Kaldi folders `train` and `test`, and `lexicon.txt`.
"""

import soundfile

from hsmmasr.cli.demo import SAMPLE
from hsmmasr.formats.audio.files import read_audio

__all__ = ["SAMPLE", "SAMPLE_RATE", "write_folder"]

SAMPLE_RATE = 8000


def write_folder(folder, utterances):
    """Write each utterance as a WAV file with a text file beside it, and return the folder."""
    folder.mkdir(parents=True, exist_ok=True)
    for utterance in utterances:
        audio = read_audio(utterance.path, utterance.start, utterance.end)
        soundfile.write(folder / f"{utterance.id}.wav", audio.samples, audio.rate)
        (folder / f"{utterance.id}.txt").write_text(" ".join(utterance.words) + "\n")
    return folder
