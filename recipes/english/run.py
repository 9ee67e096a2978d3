"""Train the English model that ships in the package. Each step resumes.

    pip download --no-deps pocketsphinx && unzip pocketsphinx-*.whl '*/cmudict-en-us.dict'
    python -m recipes.english.labels SOURCES -o work
    python -m recipes.english.run SOURCES --dictionary cmudict-en-us.dict --lm en-us.arpa.gz -o work
    cp work/english.model hsmmasr/english/

`recipes.english.sources` lists the sources. The dictionary and the trigram are PocketSphinx's, under a BSD licence;
`sphinx_lm_convert` turns its en-us.lm.bin into an ARPA file.
"""

from __future__ import annotations

import logging
import shutil
from dataclasses import replace
from pathlib import Path

import hsmmasr
from recipes.english import finishing, material
from recipes.english.sources import TRAINING_NOISES, Sources
from recipes.experiment import make_parser

DEFAULT = {
    "features.sample_rate": 16000,
    "training.tune": False,
    "training.final_passes": 0,
    "training.small_minutes": 0,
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
    "search.beam": 190,
    "search.max_active": 6000,
    "search.lattice_beam": 100,
}


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("sources", type=Path)
    parser.add_argument("--dictionary", type=Path, required=True)
    parser.add_argument("--lm", type=Path, required=True)
    arguments = parser.parse_args()
    logging.getLogger("hsmmasr").setLevel(logging.DEBUG)
    sources, folder = Sources(arguments.sources), arguments.output
    (noises := folder / "noises").mkdir(parents=True, exist_ok=True)
    for path in sources.noises(TRAINING_NOISES):
        shutil.copyfile(path, noises / path.name)
    corpus = [
        each
        for own in (*sources.transcribed.values(), material.model_labelled(sources, folder))
        for each in own
    ]
    guessed = material.covering_dictionary(arguments.dictionary, corpus, folder / "dictionary.txt")
    model = hsmmasr.train(
        material.trimmed(corpus, folder / "audio"),
        lexicon=folder / "dictionary.txt",
        preset="accurate",
        settings=DEFAULT | {"augmentation.noises": str(noises)},
        work=folder / "english",
        jobs=arguments.jobs,
    )
    model = finishing.with_clean_monophones(
        finishing.with_language(model, guessed, arguments), sources, arguments
    )
    model = replace(
        model, phone_language=finishing.aligned_phone_ngrams(model, sources, arguments.jobs)
    )
    model = finishing.tuned(model, sources, arguments)
    finishing.save(model, model.graph_digest, folder / "english.model")


if __name__ == "__main__":
    main()
