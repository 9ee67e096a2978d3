"""The training loop of fine-tuning, with early stopping on held-out speech."""

from __future__ import annotations

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from rapidfuzz.distance import Levenshtein

from ...errors import HsmmasrError
from ...features.analysis import read_utterance_audio
from ...features.encoders.encoder import ENCODER_RATE, FRAME_SAMPLES, WINDOW_FRAMES
from ...runtime.parallel import local_threads
from ...runtime.progress import log, silenced, track
from ...text.alternations import first_reading
from ...types.utterance import Utterance
from ..run import AcousticSystem, TrainingRun
from .excerpts import ExcerptSource, save_samples
from .inputs import EncoderInput, batches_by_length, unaltered_input
from .targets import Alphabet, align_utterances

if TYPE_CHECKING:
    from .learner import Learner

# Each epoch is judged on held-out speech of about this many letters, which are a few minutes.
_JUDGED_LETTERS = 2500
# An epoch's weights are kept unless their errors exceed the lowest so far by this factor. Within
# it, the difference is mostly chance, and the later weights have had the lower learning rate.
_ERROR_TOLERANCE = 1.05
# Training stops once the errors have not fallen for this share of the epochs.
_PATIENCE_SHARE = 0.4
# However few epochs there are, it waits for at least this many.
_MIN_PATIENCE = 4


@dataclass
class FinetuningState:
    """All that fine-tuning keeps from one epoch to the next.

    Attributes:
        epochs: The number of epochs that have been run.
        error_rates: The held-out errors after each, in percent, if any are known.
        weights: The trained tensors of the encoder, from the last epoch that was good enough.
        learner: The learner's `arrays`. They are dropped when the training is over.
    """

    epochs: int = 0
    error_rates: list[float] = field(default_factory=list)
    weights: dict[str, np.ndarray] = field(default_factory=dict)
    learner: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)


class FinetuningEpochStep:
    """Fine-tunes the encoder for one epoch, on a system's alignments, each time it is called.

    The first call prepares the examples, so a stage that is read from its checkpoint does nothing.

    Args:
        run: The training run, which has an encoder.
        system: A system over the frozen encoder. The head reads the same layers.
        held_out: Utterances that are not trained on. Without any, all the epochs are run.
    """

    def __init__(
        self, run: TrainingRun, system: AcousticSystem, held_out: Sequence[Utterance]
    ) -> None:
        self._run = run
        self._system = system
        self._held_out = held_out
        self._alphabet = Alphabet(run.lexicon)
        self._parts: tuple[Learner, ExcerptSource, HeldOutSpeech] | None = None

    def __call__(self, state: FinetuningState) -> FinetuningState:
        """Train for another epoch unless the training is over, and return the same state."""
        from .learner import seeded_pytorch

        settings = self._run.settings
        epochs = settings.finetuning.epochs
        if is_over(state, epochs):
            return state

        # Each epoch has a seed of its own, so a run that resumes draws the same numbers.
        seed = 1000 * settings.training.seed + state.epochs
        threads = local_threads(self._run.estep.jobs)
        if self._parts is None:
            with seeded_pytorch(seed, threads):
                self._parts = self._prepare(state)
        learner, source, held_out = self._parts

        started = time.monotonic()
        with seeded_pytorch(seed, threads):
            _train_epoch(learner, source, state.epochs, epochs, np.random.default_rng(seed))
            error_rate = held_out.error_rate(learner)

        state.epochs += 1
        if error_rate is not None:
            state.error_rates.append(round(error_rate, 2))
        if error_rate is None or state.error_rates[-1] <= _ERROR_TOLERANCE * min(state.error_rates):
            state.weights = learner.encoder_weights()
        self._report(state, time.monotonic() - started)

        state.learner = {} if is_over(state, epochs) else learner.arrays()
        return state

    def _prepare(self, state: FinetuningState) -> tuple[Learner, ExcerptSource, HeldOutSpeech]:
        """Align the corpus, read the held-out speech, and put the learner where `state` is."""
        from .learner import Learner

        run = self._run
        assert run.encoder_cache and self._system.readout
        encoder = run.encoder_cache.encoder
        layers = self._system.readout.layers

        utterances = align_utterances(run, self._system)
        if not utterances:
            raise HsmmasrError("no recording has words to fine-tune the encoder on")
        save_samples([utterance.source for utterance in utterances], run.settings, run.estep.jobs)
        source = ExcerptSource(utterances, self._alphabet, run.settings, encoder.centers(1)[0])

        learner = Learner(
            encoder=encoder.truncated(max(layers)),
            layers=layers,
            traits=self._alphabet.traits_of_states(self._system.model.streams[0].tree),
            symbols=len(self._alphabet.names),
            settings=run.settings.finetuning,
        )
        if state.learner:
            learner.restore(state.learner)
            state.learner = {}
        log.info("Fine-tuning the encoder on the device %s", learner.device)

        rate = run.settings.features.sample_rate
        return learner, source, HeldOutSpeech(self._held_out, self._alphabet, rate)

    def _report(self, state: FinetuningState, seconds: float) -> None:
        epochs = self._run.settings.finetuning.epochs
        message = f"Epoch {state.epochs} of {epochs} is done"
        if state.error_rates:
            unit = "letter" if self._run.lexicon.units == "letters" else "phone"
            message += f", with {state.error_rates[-1]:.1f}% {unit} errors on held-out speech"

        if not is_over(state, epochs):
            minutes = (epochs - state.epochs) * seconds / 60
            message += f"; about {max(round(minutes), 1)} min of fine-tuning left"
        elif state.epochs < epochs:
            message += "; they have stopped falling, so fine-tuning ends here"
        log.info("%s", message)


def is_over(state: FinetuningState, epochs: int) -> bool:
    """Return whether all the epochs have been run, or the held-out errors have stopped falling."""
    if state.epochs >= epochs:
        return True
    rates = state.error_rates
    # CTC writes nothing at all until it has found the symbols, which may take some epochs.
    if not rates or min(rates) >= 100:
        return False
    epochs_since_lowest = len(rates) - 1 - rates.index(min(rates))
    return epochs_since_lowest >= max(_PATIENCE_SHARE * epochs, _MIN_PATIENCE)


def _train_epoch(
    learner: Learner, source: ExcerptSource, epoch: int, epochs: int, random: np.random.Generator
) -> None:
    """Learn from an epoch's batches. `epoch` counts from 0."""
    batches = source.draw_batches(random)
    losses = []
    for number, batch in enumerate(track(batches, f"Epoch {epoch + 1}", len(batches))):
        progress = (epoch + (number + 0.5) / len(batches)) / epochs
        examples = [source.example(excerpt, random) for excerpt in batch]
        losses.append(learner.learn(examples, progress))
    log.debug("epoch %d, encoder: loss %.3f a frame", epoch + 1, np.mean(losses))


class HeldOutSpeech:
    """A sample of utterances that are not trained on, in memory, with their symbols.

    Args:
        utterances: The utterances to draw the sample from.
        alphabet: The symbols to spell their words in.
        rate: The model's sample rate, which audio passes through on its way to the encoder.
    """

    def __init__(self, utterances: Sequence[Utterance], alphabet: Alphabet, rate: int) -> None:
        transcripts = [
            alphabet.scored_units(alphabet.spell_words(first_reading(utterance.words or ())))
            for utterance in utterances
        ]
        stride = max(1, round(sum(map(len, transcripts)) / _JUDGED_LETTERS))

        self._alphabet = alphabet
        self._recordings = []
        self._references = []
        for utterance, symbols in zip(utterances[::stride], transcripts[::stride], strict=True):
            # Tuning will read the same recordings, and report any fault.
            with suppress(HsmmasrError), silenced():
                audio = read_utterance_audio(utterance, rate).resampled(rate)
                self._recordings.append(audio.resampled(ENCODER_RATE).samples)
                self._references.append(symbols)

    def error_rate(self, learner: Learner) -> float | None:
        """Return the errors in percent of the letters or phones, or None if there are none."""
        symbol_count = sum(map(len, self._references))
        if symbol_count == 0:
            return None

        hypotheses = map(self._alphabet.scored_units, transcribe(learner, self._recordings))
        errors = sum(map(Levenshtein.distance, self._references, hypotheses))
        return 100 * errors / symbol_count


def transcribe(learner: Learner, recordings: Sequence[np.ndarray]) -> list[list[int]]:
    """Return the symbols that the head hears in each recording. A long one goes in windows."""
    windows: list[EncoderInput] = []
    recording_of_window = []
    for number, samples in enumerate(recordings):
        window_count = -(-len(samples) // (WINDOW_FRAMES * FRAME_SAMPLES))
        if window_count:
            windows += map(unaltered_input, np.array_split(samples, window_count))
            recording_of_window += [number] * window_count

    window_symbols: dict[int, list[int]] = {}
    for batch in batches_by_length([len(window.samples) / ENCODER_RATE for window in windows]):
        batch_symbols = learner.transcribe([windows[index] for index in batch])
        window_symbols.update(zip(batch, batch_symbols, strict=True))

    transcripts: list[list[int]] = [[] for _ in recordings]
    for index, number in enumerate(recording_of_window):
        transcripts[number] += window_symbols[index]
    return transcripts
