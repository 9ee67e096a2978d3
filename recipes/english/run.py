"""Train the English model that ships in the package.

    pip download --no-deps pocketsphinx && unzip pocketsphinx-*.whl '*/cmudict-en-us.dict'
    python -m recipes.english.labels SOURCES -o work
    python -m recipes.english.run SOURCES --dictionary cmudict-en-us.dict --lm en-us.arpa.gz -o work
    cp work/english.model hsmmasr/english/

Each command resumes where it stopped. `recipes.english.sources` says what the folder SOURCES holds.
The dictionary and the trigram are PocketSphinx's, under a BSD licence. `sphinx_lm_convert` turns
its en-us.lm.bin into an ARPA file. The words of both must be in lower case.

To try the recipe in minutes, leave out `recipes.english.labels` and add `--every 60`. That uses one
in 60 of the training and dev utterances, and makes a poor model. Give such a trial its own work
folder, since a later run would resume from its files.
"""

from __future__ import annotations

import logging
from argparse import Namespace
from itertools import chain
from pathlib import Path

import hsmmasr
from recipes.english import finishing, material
from recipes.english.sources import Sources
from recipes.english.utterances import RATE
from recipes.experiment import make_parser

# What differs from the `accurate` preset. docs/settings.md describes each setting.
SETTINGS = {
    "features.sample_rate": RATE,
    "features.coefficients": 20,
    "features.filters": 32,
    # Users bring single recordings, so nothing may depend on knowing the speaker.
    "features.normalization": "utterance",
    "transform.speakers": False,
    "transform.splice": 0,
    # The Gaussians serve only alignment and adaptation, and are trained on a sample of the corpus.
    "training.sample_hours": 7,
    "training.small_minutes": 0,
    "training.beam": 140,
    "training.tied_passes": 2,
    "training.final_passes": 0,
    "tree.mdl_weight": 1.3,
    "mixture.frames_per_gaussian": 220,
    # The network alone scores the states in recognition.
    "neural.weight": 1,
    "neural.width": 256,
    "neural.blocks": 8,
    "neural.epochs": 8,
    "neural.learning_rate": 0.003,
    "neural.weight_decay": 0.1,
    "neural.perturbation": 0.4,
    "augmentation.network": 0.7,
    # Tuning waits until the model has its general language model.
    "training.tune": False,
    "search.beam": 190,
    "search.max_active": 6000,
    "search.lattice_beam": 100,
}
# Tuning uses one in this many of the read dev utterances, so that the meetings count beside them.
_TUNING_STRIDE = 3


def main() -> None:
    arguments = parse_arguments()
    sources = Sources(arguments.sources, every=arguments.every)
    folder = arguments.output
    jobs = arguments.jobs
    logging.getLogger("hsmmasr").setLevel(logging.DEBUG)

    # Stage 1: Gather the noises for augmentation, and the transcribed and model-labelled speech.
    noise_folder = folder / "noises"
    material.copy_training_noises(sources, noise_folder)
    corpus = list(chain.from_iterable(sources.transcribed.values()))
    corpus += material.model_labelled_corpus(sources, folder)

    # Stage 2: Guess pronunciations for the words that the dictionary lacks.
    dictionary = folder / "dictionary.txt"
    guessed_words = material.extend_dictionary(arguments.dictionary, corpus, dictionary)

    # Stage 3: Cut the long silences from the ends of the recordings.
    corpus = material.trimmed_copies(corpus, folder / "audio")

    # Stage 4: Train the Gaussians, the durations and the network.
    model = hsmmasr.train(
        corpus,
        lexicon=dictionary,
        preset="accurate",
        settings=SETTINGS | {"augmentation.noises": str(noise_folder)},
        work=folder / "english",
        jobs=jobs,
    )

    # Stage 5: Drop the guessed words, and put in the trigram of general and conversational English.
    model = finishing.without_words(model, guessed_words)
    model = finishing.with_general_language(model, arguments.lm, sources)

    # Stage 6: Train the monophones for alignment again, on clear speech only.
    model = finishing.with_clean_monophones(model, sources, folder, jobs)

    # Stage 7: Estimate the n-gram for phone recognition.
    model = finishing.with_phone_language(model, sources, jobs)

    # Stage 8: Round the weights so that they compress, and tune the rounded model on dev speech.
    model = finishing.with_rounded_weights(model)
    model = finishing.tuned(model, sources, folder, jobs, stride=_TUNING_STRIDE)

    # Stage 9: Write the file that ships.
    finishing.save_for_shipping(model, model.graph_digest, folder / "english.model")


def parse_arguments() -> Namespace:
    parser = make_parser(__doc__)
    parser.add_argument("sources", type=Path, help="the folder of corpora")
    parser.add_argument("--dictionary", type=Path, required=True, help="PocketSphinx's CMUdict")
    parser.add_argument("--lm", type=Path, required=True, help="its trigram, as an ARPA file")
    parser.add_argument(
        "--every", type=int, default=1, metavar="N", help="use one in N utterances, for a trial"
    )

    arguments = parser.parse_args()
    if arguments.every < 1:
        parser.error("--every must be at least 1")
    return arguments


if __name__ == "__main__":
    main()
