"""Measure what the detector of speech keeps out of the English model's results, and what it loses.

    apt-get download asterisk-moh-opsound-wav && dpkg -x asterisk-moh-opsound-wav*.deb hold
    python -m recipes.conversation.non_speech SOURCES hold -o work

The music is by Macroform, Manolo Camp and Reno Project (CC BY-SA 3.0). The detector heard none of
it, nor the speakers or the noise. `recipes.english.sources` says what the folder SOURCES holds.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile

import hsmmasr
from hsmmasr import Utterance
from hsmmasr.features.augmentation import active_level
from recipes.english.sources import Sources
from recipes.english.utterances import (
    RATE,
    read_samples,
    read_sound,
    recognize_texts,
    transcript_of,
    without_clipping,
)
from recipes.experiment import make_parser, publish

# So much is taken from the start of each piece of music.
_MUSIC_SECONDS = 60
# One in this many of TIMIT's test sentences is used.
_SENTENCE_STRIDE = 2
# The background begins this long before the speech, and ends as long after it.
_MARGIN_SECONDS = 3


def in_background(
    corpus: Sequence[Utterance], background: np.ndarray, snr_db: float, folder: Path
) -> list[Utterance]:
    """Write each utterance with an excerpt of the background under it and around it."""
    random = np.random.default_rng(0)
    folder.mkdir(parents=True, exist_ok=True)

    mixtures = []
    for utterance in corpus:
        speech = read_samples(utterance)
        padded = np.pad(speech, _MARGIN_SECONDS * RATE)
        start = random.integers(len(background))
        excerpt = background.take(start + np.arange(len(padded)), mode="wrap")
        gain = active_level(speech, RATE) / active_level(excerpt, RATE) * 10 ** (-snr_db / 20)

        path = folder / f"{utterance.id}.wav"
        soundfile.write(path, without_clipping(padded + gain * excerpt), RATE)
        mixtures.append(replace(utterance, path=path))
    return mixtures


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("sources", type=Path, help="the folder of corpora")
    parser.add_argument("music", type=Path, help="a folder with WAV files of music")
    arguments = parser.parse_args()
    sources = Sources(arguments.sources)
    folder = arguments.output

    paths = sorted(arguments.music.rglob("*.wav"))
    music = [Utterance(path.stem, path, (), end=_MUSIC_SECONDS) for path in paths]
    all_music = np.concatenate([read_samples(piece) for piece in music])
    noise = read_sound(sources.noise_paths(("pink-noise",))[0])
    sentences = sources.held_out("test")["timit"][::_SENTENCE_STRIDE]
    corpora = {
        "music alone": music,
        "speech in music at 5 dB": in_background(sentences, all_music, 5, folder / "in music"),
        "speech in pink noise at 0 dB": in_background(sentences, noise, 0, folder / "in noise"),
    }

    model = hsmmasr.load_model("english")
    rows = []
    for sound, corpus in corpora.items():
        references = {utterance.id: transcript_of(utterance) for utterance in corpus}
        row = {"sound": sound, "words": sum(len(text.split()) for text in references.values())}
        for column, speech_only in (("without", False), ("with", True)):
            settings = model.settings.updated({"model.speech_only": speech_only})
            texts = recognize_texts(hsmmasr.Recognizer(replace(model, settings=settings)), corpus)
            if row["words"]:
                row[column] = hsmmasr.score(references, texts).errors
            else:
                row[column] = sum(len(text.split()) for text in texts.values())
        rows.append(row)
    publish(rows, folder / "non-speech.csv")


if __name__ == "__main__":
    main()
