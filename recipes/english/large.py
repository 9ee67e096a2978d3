"""Train `english-large`, which is our HSMM over the encoder of Whisper.

    python -m recipes.english.large SOURCES -o work
    cp work/english-large.model hsmmasr/english/

Run it after `recipes.english.run` and in the same folder, since it uses that recipe's dictionary,
noises and model. It resumes where it stopped.
"""

from __future__ import annotations

import logging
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
from recipes.english.sources import Sources
from recipes.english.utterances import RATE, read_samples, without_clipping
from recipes.experiment import make_parser

# What differs from the `pretrained` preset. docs/settings.md describes each setting.
SETTINGS = {
    "features.sample_rate": RATE,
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

# Training uses one in this many of each source's utterances. The encoder brings most of what the
# rest would.
_SOURCE_STRIDES = {
    "librispeech": 6,
    "common-voice-1": 5,
    "common-voice-13": 2,
    "speechocean762": 12,
    "an4": 4,
}
# It also uses about this many model-labelled utterances.
_MODEL_LABELLED_COUNT = 900
# One in this many of the training recordings is augmented.
_AUGMENTATION_STRIDE = 3
# Such a recording first loses the silence at its ends with this probability.
_TRIM_PROBABILITY = 0.5
# Tuning uses one in this many of the dev utterances, since this model is several times slower.
_TUNING_STRIDE = 3


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("sources", type=Path, help="the folder of corpora")
    arguments = parser.parse_args()

    sources = Sources(arguments.sources)
    folder = arguments.output
    logging.getLogger("hsmmasr").setLevel(logging.DEBUG)

    # Stage 1: Train on a part of the default model's speech.
    untuned_file = folder / "english-large.untuned.model"
    if not untuned_file.exists():
        hsmmasr.save_model(train(sources, folder, arguments.jobs), untuned_file)
    model = hsmmasr.load_model(untuned_file)

    # Stage 2: Take the lexicon and the language models from the default model.
    default_model = hsmmasr.load_model(folder / "english.model")
    model = replace(
        model,
        lexicon=default_model.lexicon,
        language=default_model.language,
        phone_language=default_model.phone_language,
    )

    # Stage 3: Record that the speech was augmented, which training was not told.
    augmented_share = round(1 / _AUGMENTATION_STRIDE, 2)
    settings = model.settings.updated({"augmentation.network": augmented_share})
    model = replace(model, settings=settings)

    # Stage 4: Round the weights so that they compress, and tune the rounded model on dev speech.
    model = finishing.with_rounded_weights(model)
    model = finishing.tuned(model, sources, folder, arguments.jobs, stride=_TUNING_STRIDE)

    # Stage 5: Write the file that ships. The digest is that of the whole model, as it is loaded.
    finishing.save_for_shipping(
        without_shared_parts(model), model.graph_digest, folder / "english-large.model"
    )


def train(sources: Sources, folder: Path, jobs: int | None) -> Model:
    """Select, trim and augment the speech, and train the acoustic model on it."""
    corpus = select_corpus(sources, folder)
    corpus = material.trimmed_copies(corpus, folder / "audio")
    corpus = partly_augmented(corpus, folder / "noises", folder / "altered")
    return hsmmasr.train(
        corpus,
        lexicon=folder / "dictionary.txt",
        preset="pretrained",
        settings=SETTINGS,
        work=folder / "english-large",
        jobs=jobs,
    )


def select_corpus(sources: Sources, folder: Path) -> list[Utterance]:
    """Return a sample of each transcribed source and of the model-labelled speech."""
    corpus = []
    for source, utterances in sources.transcribed.items():
        corpus += utterances[:: _SOURCE_STRIDES[source]]

    # LibriSpeech's utterances come first. All are kept, since each is by another reader.
    labelled = material.model_labelled_corpus(sources, folder)
    readings = [utterance for utterance in labelled if utterance.path.suffix == ".flac"]
    clips = labelled[len(readings) :]
    clip_stride = len(labelled) // (_MODEL_LABELLED_COUNT - len(readings))
    return corpus + readings + clips[::clip_stride]


def partly_augmented(
    corpus: Sequence[Utterance], noise_folder: Path, folder: Path
) -> list[Utterance]:
    """Return a corpus in which some recordings are replaced by augmented ones in `folder`.

    Augmented copies beside the originals would all have to be encoded too.
    """
    settings = AugmentationSettings(noises=str(noise_folder))
    augmenter = Augmenter(settings, RATE, np.random.default_rng(0))
    folder.mkdir(exist_ok=True)

    corpus = list(corpus)
    for index in range(0, len(corpus), _AUGMENTATION_STRIDE):
        # This is done even if the file exists, so that a resumed run makes the same random draws.
        utterance = corpus[index]
        samples = read_samples(utterance)
        if augmenter.happens(_TRIM_PROBABILITY):
            samples = trim_silence(samples, RATE)
        samples = augmenter(samples)

        path = folder / utterance.path.name
        if not path.exists():  # If it were written again, it would be encoded again.
            soundfile.write(path, without_clipping(samples), RATE)
        corpus[index] = replace(utterance, path=path)
    return corpus


def without_shared_parts(model: Model) -> Model:
    """Remove the parts that `hsmmasr.shipped` supplies when it loads the model.

    The encoder's weights come from the hub, and the words and the language model from the default
    model. One word stays as a placeholder.
    """
    assert model.front_end.encoder is not None
    encoder = replace(model.front_end.encoder, weights={})
    lexicon = replace(model.lexicon, words={"a": model.lexicon.words["a"]}, counts={}, pauses={})
    return replace(
        model,
        front_end=replace(model.front_end, encoder=encoder),
        lexicon=lexicon,
        language=estimate_ngrams([["a"]], order=1),
    )


if __name__ == "__main__":
    main()
