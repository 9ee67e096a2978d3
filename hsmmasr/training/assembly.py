"""Putting the trained parts together into the `Model` that recognition uses."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial

import numpy as np

from .. import __version__
from ..acoustic.acoustic_model import AcousticModel
from ..acoustic.durations import Durations, DurationTable
from ..acoustic.phone_durations import PhoneDurations
from ..features.encoders.encoder import Encoder
from ..features.front_end import FrontEnd
from ..formats.language.arpa import NgramModel
from ..lexicon.lexicon import Lexicon
from ..lexicon.phones import FIRST_SPEECH
from ..lm.open_vocabulary import LanguageModel
from ..model.model import Model
from ..runtime.progress import abridged_list, log
from ..types.utterance import Utterance, describe_location
from .estep.collectors import Collector, tied_statistics, untied_statistics
from .estep.corpus_pass import TOO_LONG
from .mstep.update import update_model
from .mstep.variational import bayes_update
from .neural.epochs import NetworkState, finished_network
from .run import OBJECTIVE_DECIMALS, AcousticSystem, PassRecord, TrainingRun
from .tying.tying import StateTying

# A warning names at most this many untrained phones.
_MAX_PHONES_LISTED = 60


@dataclass(frozen=True)
class PhoneModels:
    """The n-gram model of phones, and that of their durations. Too little speech gives neither."""

    language: NgramModel | None
    durations: PhoneDurations | None

    def added_to(self, model: Model) -> Model:
        """Return the model with these two parts."""
        return replace(model, phone_language=self.language, phone_durations=self.durations)


@dataclass
class ModelDraft:
    """The parts of a model while the last stages are still training them.

    Assembling them can take passes over the corpus. It is therefore put off until a stage needs the
    model, which a run that resumes from later checkpoints may never do.

    Attributes:
        run: The run that is training them.
        system: The Gaussians and durations, with their feature transforms.
        lexicon: The pronunciations, with any learned probabilities.
        language: The language model.
        encoder: The encoder whose layers the system reads, if there is one.
        network: The neural network, if there is one.
        includes_held_out: Whether the held-out shards have joined the training.
    """

    run: TrainingRun
    system: AcousticSystem
    lexicon: Lexicon
    language: LanguageModel
    encoder: Encoder | None
    network: NetworkState | None
    includes_held_out: bool = False
    _model: Model | None = field(default=None, init=False, repr=False)

    def assemble(self) -> Model:
        """Return the model that the parts make. It is kept for later calls."""
        if self._model is not None:
            return self._model

        acoustic = self._acoustic_model_for_decoding()
        self._model = Model(
            settings=self.run.settings,
            front_end=self._front_end(),
            lexicon=self.lexicon,
            acoustic=replace(acoustic),  # What decoding caches in the copy stays out of the system.
            language=self.language.words,
            phone_pairs=self.run.data.phone_pairs(),
            training={"passes": [asdict(record) for record in self._history()]},
            unadapted=self._unadapted_model(acoustic),
            spelling=self.language.spelling,
            neural=finished_network(self.network) if self.network else None,
        )
        return self._model

    def release_model(self) -> None:
        """Free the assembled model's memory before the parts are trained further."""
        self._model = None

    def _front_end(self) -> FrontEnd:
        """Return the data's front end, with the system's transforms."""
        readout = self.system.readout
        encoder = None
        if self.encoder and readout:
            encoder = self.encoder.truncated(max(readout.layers))
        return replace(
            self.run.data.front_end,
            projection=self.system.projection,
            encoder=encoder,
            readout=readout,
        )

    def _history(self) -> list[PassRecord]:
        """Return a record of each pass of EM, and then of each epoch of the network."""
        records = list(self.system.passes)
        if self.network:
            for objective in self.network.objectives:
                records.append(PassRecord("neural", round(objective, OBJECTIVE_DECIMALS)))
        return records

    def _acoustic_model_for_decoding(self) -> AcousticModel:
        """Return the system's model, in the form in which the settings ask to decode with it."""
        settings = self.run.settings
        model = self.system.model
        if settings.training.criterion == "bayes" and settings.bayes.decoding == "predictive":
            sums = self._collect(tied_statistics)
            model = bayes_update(model, sums, self.system.priors, settings, predictive=True).model
        if model.durations.family != settings.duration.family:
            model = replace(model, durations=self._durations_from_hmm())
        return model

    def _durations_from_hmm(self) -> Durations:
        """Fit explicit durations, once, to the segment posteriors of a system trained as an HMM.

        This is the shortcut that Oura et al. argue against.
        """
        run = self.run
        model = self.system.model

        # Self-loops in speech are written out as tables, so that the pass sees whole segments.
        is_pause = model.durations.tree.phones_of_leaves < FIRST_SPEECH
        explicit = replace(model.durations, loops=is_pause)
        sums = self._collect(
            untied_statistics, explicit.wide_table(run.settings.duration.training_bound)
        )

        tying = StateTying(run.data.contexts, [sums], run.lexicon.phones, run.settings)
        return tying.with_duration_family(model, run.settings.duration.family).durations

    def _unadapted_model(self, acoustic: AcousticModel) -> AcousticModel | None:
        """Return the model for the first pass after speaker-adaptive training, or else None.

        Its Gaussians are estimated on the unadapted features, from the adapted ones' alignments.
        """
        if self.system.speaker_transforms is None:
            return None

        unadapted_features = self.run.feature_transform(self.system, adapted=False)
        sums = self._collect(partial(tied_statistics, transform=unadapted_features))
        streams = update_model(self.system.model, sums, self.run.settings).streams
        return replace(acoustic, streams=streams)

    def _collect(
        self, collector: Collector, duration_table: DurationTable | None = None
    ) -> dict[str, np.ndarray]:
        """Align the shards that the system was trained on, and return a collector's statistics."""
        statistics = self.run.estep(
            self.system.model,
            [collector],
            self.run.feature_transform(self.system),
            include_held_out=self.includes_held_out,
            duration_table=duration_table,
        )
        return statistics.sums


def with_training_summary(
    model: Model,
    run: TrainingRun,
    system: AcousticSystem,
    corpus: Sequence[Utterance],
    mistranscribed: Sequence[str],
) -> Model:
    """Return the model with a record of what it was trained on, and warn of what it was not.

    Args:
        model: The finished model.
        run: The run that trained it.
        system: The system that it was made from.
        corpus: All the utterances that the user gave.
        mistranscribed: The ids of those that were left out for their transcripts.
    """
    unaligned = set(system.failed)
    for utterance in corpus:
        if utterance.id not in unaligned:
            continue
        if utterance.id in system.too_long:
            reason = f"it is {TOO_LONG}"
        else:
            reason = "its transcript does not fit it"
        log.warning("skipped %s: %s", describe_location(utterance), reason)

    phones = run.lexicon.phones[FIRST_SPEECH:]
    frame_counts = system.phone_frames[FIRST_SPEECH:]
    untrained = [phone for phone, frames in zip(phones, frame_counts, strict=True) if frames < 1]
    if run.lexicon.units == "letters":
        # A letter that occurs only within larger units is kept for words to come, and is no fault.
        in_words = _phones_in_words(run.lexicon)
        untrained = [phone for phone in untrained if phone in in_words]
    if untrained:
        log.warning(
            "%d phones never occur and stay untrained: %s",
            len(untrained),
            abridged_list(untrained, _MAX_PHONES_LISTED),
        )

    skipped = [*run.data.skipped, *mistranscribed, *sorted(unaligned)]
    summary = {
        "version": __version__,
        "utterances": len(corpus) - len(skipped),
        "minutes": round(run.data.seconds / 60, 2),
        "skipped": skipped,
        "untrained_phones": untrained,
    }
    if mistranscribed:
        summary["mistranscribed"] = list(mistranscribed)
    return replace(model, training=summary | model.training)


def _phones_in_words(lexicon: Lexicon) -> set[str]:
    """Return the names of the phones that some pronunciation uses."""
    names: set[str] = set()
    for variants in lexicon.words.values():
        for phones in variants:
            names.update(lexicon.phones[phone] for phone in phones)
    return names
