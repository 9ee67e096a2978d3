"""Train the English model that ships in the package, on the training splits of Mini LibriSpeech and AN4.

    pip download --no-deps pocketsphinx && unzip pocketsphinx-*.whl '*/cmudict-en-us.dict'
    python -m recipes.english.run LibriSpeech/train-clean-5 an4 pocketsphinx/model/en-us/cmudict-en-us.dict -o work
    cp work/english.model hsmmasr/english/

The dictionary is CMUdict as PocketSphinx distributes it, under a BSD licence.
"""

from __future__ import annotations

import dataclasses
from pathlib import Path

import numpy as np
import soundfile

import hsmmasr
from hsmmasr.acoustic.acoustic_model import AcousticModel
from hsmmasr.acoustic.streams import FeatureStream
from hsmmasr.formats.audio.files import read_audio
from hsmmasr.lm.kneser_ney import estimate_ngrams
from recipes import corpora
from recipes.experiment import make_parser

TELEPHONE_EVERY = 5
SETTINGS = {
    # Users bring single recordings, so nothing may depend on knowing the speaker.
    "features.normalization": "utterance",
    "features.sample_rate": 16000,
    "mixture.frames_per_gaussian": 160,
    "neural.epochs": 0,
    "duration.family": "gaussian",
    "duration.bound": 2,
    "tree.duration_mdl_weight": 1,
    "transform.passes": 1,
    "training.small_minutes": 0,
    "training.speed_perturbation": 0,
    "training.tune": False,
    "search.lm_weight": 13,
    "search.duration_weight": 4,
    "search.insertion_penalty": 0,
    "search.max_active": 5000,
}


def telephone_copies(corpus: list[hsmmasr.Utterance], folder: Path) -> list[hsmmasr.Utterance]:
    """Some recordings again at 8 kHz, so that narrow-band audio is not new to the model."""
    folder.mkdir(parents=True, exist_ok=True)
    copies = []
    for each in corpus[::TELEPHONE_EVERY]:
        path = folder / f"{each.id}.flac"
        if not path.exists():
            soundfile.write(path, np.clip(read_audio(each.path).resampled(8000).resampled(16000).samples, -1, 1), 16000)
        copies.append(hsmmasr.Utterance(f"{each.id}-8k", path, each.words, f"{each.speaker}-8k"))
    return copies


def coarsened(stream: FeatureStream) -> FeatureStream:
    """With ten bits of mantissa, which lets the file compress to a quarter."""

    def coarse(values: np.ndarray) -> np.ndarray:
        mantissa, exponent = np.frexp(values)
        return np.ldexp(np.round(mantissa * 1024) / 1024, exponent).astype(np.float32)

    fields = {name: coarse(getattr(stream.mixtures, name)) for name in ("means", "variances")}
    return dataclasses.replace(stream, mixtures=dataclasses.replace(stream.mixtures, **fields))


def rounded(model: AcousticModel) -> AcousticModel:
    return dataclasses.replace(model, streams=tuple(map(coarsened, model.streams)))


def main() -> None:
    parser = make_parser(__doc__)
    for name in ("librispeech", "an4", "dictionary"):
        parser.add_argument(name, type=Path)
    arguments = parser.parse_args()
    corpus = corpora.librispeech(arguments.librispeech, None, None).train + corpora.an4(arguments.an4).train
    corpus += telephone_copies(corpus, arguments.output / "telephone")
    options = {"lexicon": arguments.dictionary, "work": arguments.output / "work", "jobs": arguments.jobs}
    model = hsmmasr.train(corpus, preset="accurate", settings=SETTINGS, **options)
    # The language stored for recognition without a grammar is a bigram of the transcripts as they were given.
    sentences = [
        [word for word in model.lexicon.canonical(each.words) if word in model.lexicon.words]
        for each in corpus
        if not each.id.endswith("-8k")
    ]
    model = dataclasses.replace(
        model,
        acoustic=rounded(model.acoustic),
        unadapted=rounded(model.unadapted),
        monophones=coarsened(model.monophones),
        language=estimate_ngrams(sentences, 2),
    )
    hsmmasr.save_model(model, arguments.output / "english.model")


if __name__ == "__main__":
    main()
