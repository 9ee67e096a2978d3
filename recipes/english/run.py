"""Train the English models that ship in the package. Each step resumes.

    pip download --no-deps pocketsphinx && unzip pocketsphinx-*.whl '*/cmudict-en-us.dict'
    python -m recipes.english.labels SOURCES -o work
    python -m recipes.english.run SOURCES --dictionary cmudict-en-us.dict --lm en-us.arpa.gz -o work
    cp work/english.model work/english-large.model hsmmasr/english/

`recipes.english.sources` lists the sources. The dictionary and the trigram are PocketSphinx's, under a BSD licence;
`sphinx_lm_convert` turns its en-us.lm.bin into an ARPA file.
"""

from __future__ import annotations

import logging
import shutil
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

import hsmmasr
from hsmmasr.config.settings import AugmentationSettings
from hsmmasr.features.augmentation import Augmenter, tightly_cut
from recipes.english import material
from recipes.english.finishing import finish
from recipes.english.sources import RATE, TRAINING_NOISES, Sources, samples_of
from recipes.experiment import make_parser

_BOTH = {"features.sample_rate": 16000, "training.tune": False, "training.final_passes": 0, "training.small_minutes": 0}
DEFAULT = _BOTH | {
    # Users bring single recordings, so nothing may depend on knowing the speaker.
    "features.normalization": "utterance",
    "transform.speakers": False,
    "transform.splice": 0,
    "features.coefficients": 20,
    "features.filters": 32,
    "training.sample_hours": 7,
    "training.beam": 140,
    "training.tied_passes": 2,
    "tree.mdl_weight": 1.3,
    "mixture.frames_per_gaussian": 220,
    "augmentation.network": 0.7,
    "neural.width": 256,
    "neural.blocks": 8,
    "neural.epochs": 8,
    "neural.learning_rate": 0.003,
    "neural.weight_decay": 0.1,
    "neural.perturbation": 0.4,
    "neural.weight": 1,
}
LARGE = _BOTH | {
    "features.pitch": False,
    "encoder.layers": "8 11",
    "neural.epochs": 6,
    "neural.perturbation": 1,
    "neural.width": 256,
    "mixture.frames_per_gaussian": 250,
    "tree.mdl_weight": 3,
}
# Each source's every so many utterances. The encoder brings most of what the rest would.
_LARGE_STRIDES = {"librispeech": 6, "common-voice-1": 5, "common-voice-13": 2, "speechocean762": 12, "an4": 4}
_LARGE_LABELLED, _ALTERED_EVERY = 900, 3


def altered(corpus: Sequence[hsmmasr.Utterance], noises: Path, folder: Path) -> list[hsmmasr.Utterance]:
    """Some recordings are replaced by altered ones: copies beside them would have to be encoded too."""
    augmenter = Augmenter(AugmentationSettings(noises=str(noises)), RATE, np.random.default_rng(0))
    folder.mkdir(exist_ok=True)
    corpus = list(corpus)
    for index in range(0, len(corpus), _ALTERED_EVERY):
        samples, path = samples_of(corpus[index]), folder / corpus[index].path.name
        samples = augmenter(tightly_cut(samples, RATE) if augmenter.happens(0.5) else samples)
        soundfile.write(path, samples / max(np.abs(samples).max(), 1), RATE)
        corpus[index] = replace(corpus[index], path=path)
    return corpus


def trained(name: str, sources: Sources, arguments: Namespace) -> tuple[hsmmasr.Model, set[str]]:
    """The model, and the words of its lexicon that were only guessed."""
    folder, labelled = arguments.output, material.model_labelled(sources, arguments.output)
    (noises := folder / "noises").mkdir(exist_ok=True)
    for path in sources.noises(TRAINING_NOISES):
        shutil.copyfile(path, noises / path.name)
    corpus = [each for own in (*sources.transcribed.values(), labelled) for each in own]
    guessed = material.covering_dictionary(arguments.dictionary, corpus, folder / "dictionary.txt")
    if not (path := folder / f"{name}.untuned.model").exists():
        options: dict[str, Any] = {"lexicon": folder / "dictionary.txt", "work": folder / name, "jobs": arguments.jobs}
        if name == "english":
            settings = DEFAULT | {"augmentation.noises": str(noises)}
            model = hsmmasr.train(
                material.trimmed(corpus, folder / "audio"), preset="accurate", settings=settings, **options
            )
        else:
            corpus = [each for source, own in sources.transcribed.items() for each in own[:: _LARGE_STRIDES[source]]]
            readers = [each for each in labelled if each.path.suffix == ".flac"]
            corpus += readers + labelled[len(readers) :: len(labelled) // (_LARGE_LABELLED - len(readers))]
            corpus = altered(material.trimmed(corpus, folder / "audio"), noises, folder / "altered")
            model = hsmmasr.train(corpus, preset="pretrained", settings=LARGE, **options)
        hsmmasr.save_model(model, path)
    return hsmmasr.load_model(path), guessed


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("sources", type=Path)
    parser.add_argument("--dictionary", type=Path, required=True)
    parser.add_argument("--lm", type=Path, required=True)
    parser.add_argument("--models", nargs="+", choices=(names := ["english", "english-large"]), default=names)
    arguments = parser.parse_args()
    logging.getLogger("hsmmasr").setLevel(logging.DEBUG)
    sources = Sources(arguments.sources)
    for name in arguments.models:
        finish(name, *trained(name, sources, arguments), sources, arguments)


if __name__ == "__main__":
    main()
