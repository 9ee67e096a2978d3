"""The usual alternative to our fine-tuning: train by CTC alone, and decode greedily.

    python -m recipes.languages.ctc train.jsonl test.jsonl -o ctc.txt --seconds 1800

The encoder, its trained layers, the optimizer and the alterations of the audio are those of the
preset `finetuned`. There are no alignments, so recordings are trained on whole, and all the CPU
time goes into the encoder. Nothing is held out, and there is no language model.
"""

from __future__ import annotations

import time
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

import hsmmasr
from hsmmasr.config.presets import preset_settings
from hsmmasr.config.settings import Settings
from hsmmasr.features.analysis import read_utterance_audio
from hsmmasr.features.encoders.encoder import ENCODER_RATE
from hsmmasr.formats.atomic import write_text
from hsmmasr.runtime.parallel import local_threads
from hsmmasr.training.encoder.loading import load_starting_encoder
from hsmmasr.training.finetuning.epochs import transcribe
from hsmmasr.training.finetuning.inputs import NO_STATE, Example, altered_input, batches_by_length
from hsmmasr.training.finetuning.learner import Learner, seeded_pytorch
from recipes.experiment import make_parser, transcript_of

# Whisper has positions for 30 seconds, which are this many frames and a closing one.
_MAX_FRAMES = 1499
# Lengths are blurred by this deviation of the logarithm, so that batches differ between epochs.
_LENGTH_JITTER = 0.05


def read_samples(corpus: Sequence[hsmmasr.Utterance]) -> list[np.ndarray]:
    """Return each utterance's audio at the encoder's rate."""
    recordings = (read_utterance_audio(utterance, ENCODER_RATE) for utterance in corpus)
    return [audio.resampled(ENCODER_RATE).samples for audio in recordings]


def make_example(
    samples: np.ndarray, symbols: Sequence[int], settings: Settings, random: np.random.Generator
) -> Example:
    """Return a whole recording, altered at random, with no tied states to learn."""
    altered = altered_input(samples, settings.augmentation, random)
    if altered.frames > _MAX_FRAMES:
        positions = np.linspace(0, altered.positions[-1], _MAX_FRAMES, dtype=np.float32)
        altered = replace(altered, positions=positions, masked=altered.masked[:_MAX_FRAMES])
    return Example(altered, np.full(altered.frames, NO_STATE), symbols)


def train_for(
    seconds: float,
    learner: Learner,
    recordings: Sequence[np.ndarray],
    transcripts: Sequence[Sequence[int]],
    settings: Settings,
) -> None:
    """Train until this process has used so many CPU seconds, with the schedule fitted to them."""
    random = np.random.default_rng(0)
    lengths = np.array([len(samples) / ENCODER_RATE for samples in recordings])
    started = time.process_time()

    while True:
        batches = batches_by_length(lengths * random.lognormal(0, _LENGTH_JITTER, len(lengths)))
        random.shuffle(batches)
        for batch in batches:
            progress = (time.process_time() - started) / (seconds - started)
            if progress >= 1:
                return
            examples = [
                make_example(recordings[index], transcripts[index], settings, random)
                for index in batch
            ]
            learner.learn(examples, progress)


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("train", type=Path, help="the corpus to train on")
    parser.add_argument("test", type=Path, help="the corpus to transcribe")
    parser.add_argument("--seconds", type=float, required=True, help="the CPU time to train for")
    arguments = parser.parse_args()

    settings = preset_settings("finetuned")
    starting_encoder = load_starting_encoder(settings)
    assert starting_encoder is not None
    cache = starting_encoder.cache

    # As in our own fine-tuning, an accent or a tone mark is a symbol of its own.
    corpus = hsmmasr.read_corpus(arguments.train)
    texts = [unicodedata.normalize("NFD", transcript_of(utterance)) for utterance in corpus]
    characters = ["", " ", *sorted(set("".join(texts)) - {" "})]
    transcripts = [[characters.index(character) for character in text] for text in texts]

    test = hsmmasr.read_corpus(arguments.test)
    with seeded_pytorch(0, local_threads(arguments.jobs)):
        # The head needs a tied state, although no frame is labelled with it.
        one_state = np.ones((1, 1), np.float32)
        learner = Learner(
            encoder=cache.encoder,
            layers=cache.layers,
            traits=one_state,
            symbols=len(characters),
            settings=settings.finetuning,
        )
        train_for(arguments.seconds, learner, read_samples(corpus), transcripts, settings)
        hypotheses = transcribe(learner, read_samples(test))

    lines = []
    for utterance, symbols in zip(test, hypotheses, strict=True):
        text = unicodedata.normalize("NFC", "".join(characters[symbol] for symbol in symbols))
        lines.append(f"{utterance.id} {' '.join(text.split())}\n")
    write_text(arguments.output, "".join(lines))


if __name__ == "__main__":
    main()
