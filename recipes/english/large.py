"""Train `english-large`, after `recipes.english.run` and in the same folder. Each step resumes.

python -m recipes.english.large SOURCES -o work
cp work/english-large.model hsmmasr/english/
"""

from __future__ import annotations

import logging
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile

import hsmmasr
from hsmmasr import Model, Utterance
from hsmmasr.config.settings import AugmentationSettings
from hsmmasr.features.augmentation import Augmenter, trim_silence
from hsmmasr.lm.kneser_ney import estimate_ngrams
from recipes.english import finishing, material
from recipes.english.sources import RATE, Sources, samples_of
from recipes.experiment import make_parser

SETTINGS = {
    "features.sample_rate": 16000,
    "features.pitch": False,
    "training.tune": False,
    "training.final_passes": 0,
    "training.small_minutes": 0,
    "encoder.layers": "8 11",
    "neural.epochs": 6,
    "neural.perturbation": 1,
    "neural.width": 256,
    "mixture.frames_per_gaussian": 250,
    "tree.mdl_weight": 3,
}
# Each source's every so many utterances. The encoder brings most of what the rest would.
_STRIDES = {
    "librispeech": 6,
    "common-voice-1": 5,
    "common-voice-13": 2,
    "speechocean762": 12,
    "an4": 4,
}
_LABELLED, _ALTERED_EVERY = 900, 3
# Training was not told that its speech had been altered.
_FINISHED = {"augmentation.network": round(1 / _ALTERED_EVERY, 2)}


def altered(corpus: Sequence[Utterance], noises: Path, folder: Path) -> list[Utterance]:
    """Some recordings are replaced by altered ones: copies beside them would have to be encoded too."""
    augmenter = Augmenter(AugmentationSettings(noises=str(noises)), RATE, np.random.default_rng(0))
    folder.mkdir(exist_ok=True)
    corpus = list(corpus)
    for index in range(0, len(corpus), _ALTERED_EVERY):
        samples, path = samples_of(corpus[index]), folder / corpus[index].path.name
        samples = augmenter(trim_silence(samples, RATE) if augmenter.happens(0.5) else samples)
        if not path.exists():  # written again, it would be encoded again
            soundfile.write(path, samples / max(np.abs(samples).max(), 1), RATE)
        corpus[index] = replace(corpus[index], path=path)
    return corpus


def trained(sources: Sources, arguments: Namespace) -> Model:
    folder, labelled = arguments.output, material.model_labelled(sources, arguments.output)
    corpus = [
        each for source, own in sources.transcribed.items() for each in own[:: _STRIDES[source]]
    ]
    readers = [each for each in labelled if each.path.suffix == ".flac"]
    corpus += readers + labelled[len(readers) :: len(labelled) // (_LABELLED - len(readers))]
    return hsmmasr.train(
        altered(material.trimmed(corpus, folder / "audio"), folder / "noises", folder / "altered"),
        lexicon=folder / "dictionary.txt",
        preset="pretrained",
        settings=SETTINGS,
        work=folder / "english-large",
        jobs=arguments.jobs,
    )


def without_shared_parts(model: Model) -> Model:
    """The encoder comes from the hub, and the words from the default model."""
    lexicon = replace(model.lexicon, words={"a": model.lexicon.words["a"]}, counts={}, pauses={})
    front_end = replace(model.front_end, encoder=replace(model.front_end.encoder, weights={}))
    return replace(
        model, front_end=front_end, lexicon=lexicon, language=estimate_ngrams([["a"]], 1)
    )


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("sources", type=Path)
    arguments = parser.parse_args()
    logging.getLogger("hsmmasr").setLevel(logging.DEBUG)
    sources = Sources(arguments.sources)
    if not (untuned := arguments.output / "english-large.untuned.model").exists():
        hsmmasr.save_model(trained(sources, arguments), untuned)
    default = hsmmasr.load_model(arguments.output / "english.model")
    model = replace(hsmmasr.load_model(untuned), lexicon=default.lexicon, language=default.language)
    model = replace(model, phone_language=default.phone_language)
    model = replace(model, settings=model.settings.updated(_FINISHED))
    model = finishing.tuned(model, sources, arguments, every=3)
    finishing.save(
        without_shared_parts(model), model.graph_digest, arguments.output / "english-large.model"
    )


if __name__ == "__main__":
    main()
