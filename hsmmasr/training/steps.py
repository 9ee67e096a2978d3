"""The steps that training is made of. Each changes the state, most of them after one pass over the corpus."""

from __future__ import annotations

import dataclasses
import zlib
from collections import Counter
from functools import cached_property, partial

import numpy as np

from ..errors import HsmmasrError
from ..features.transforms import Projection
from ..model.acoustic import AcousticModel
from ..model.file import prefixed, within
from ..model.lexicon import Lexicon, Variants
from ..model.phones import FIRST_SPEECH
from ..neural.network import TimeDelayNetwork
from ..parallel import local_threads
from ..progress import log
from . import annealing, fmllr, neural, projection
from .annealing import Temperature
from .boundaries import train_monophones
from .collectors import Collector, tied_statistics, untied_statistics
from .data import UNKNOWN_WORD
from .expectation import NOTHING_FITS, Expectation, Statistics, every_nth
from .flat_start import flat_model
from .kmeans import initialize_from_labels
from .lessons import Lessons, aligned_lessons
from .shards import Shard
from .splitting import grown_model
from .state import State
from .tying import Tying, caution_for, inherited_durations, inherited_stream
from .update import update_model
from .variational import bayes_update, make_priors
from .view import FeatureView
from .word_statistics import with_word_probabilities, word_statistics


class Steps:
    def __init__(self, expectation: Expectation, lexicon: Lexicon, state: State) -> None:
        self.expectation, self.lexicon, self.phones, self.state = expectation, lexicon, lexicon.phones, state
        self.data, self.settings = expectation.data, expectation.settings
        self._bayes = self.settings.training.criterion == "bayes"
        self._lessons: tuple[AcousticModel, bool, Lessons] | None = None

    @property
    def view(self) -> FeatureView:
        arrays = self.state.arrays
        matrix, transforms = arrays.get("projection"), arrays.get("transforms")
        return FeatureView(
            None if matrix is None else Projection(matrix, self.settings.features.coefficients),
            None if transforms is None else dict(zip(self.data.speakers(), transforms, strict=True)),
        )

    def read_labels(self) -> None:
        self._restructure(initialize_from_labels(self.state.model, self.data, self.phones, self.settings))

    def reestimate(self, stage: str, *, held_out: bool = False, stride: int = 1, grow: float = 0.0) -> None:
        """One EM step. `grow` then splits mixtures that share of the way to their final size."""
        for name in ("result", "unadapted"):  # what was delivered is out of date from here on
            self.state.models.pop(name, None)
        choose = partial(every_nth, stride=stride) if stride > 1 else None
        statistics = self.expectation(self.state.model, [tied_statistics], self.view, held_out=held_out, choose=choose)
        self._update(stage, statistics)
        if grow:
            self._restructure(grown_model(self.state.model, statistics.sums, self.settings.mixture, grow))

    def cluster(self, *, last: bool, new_view: FeatureView | None = None) -> None:
        """New trees. With `new_view`, the new model is for those features. The last trees include all structures."""
        tying = self._tying(self.state.model, partial(untied_statistics, view=new_view))
        structures = self.settings.tree.structures.split() if last else []
        model = tying.tie(self.state.model, structures)
        self._restructure(self._weighted(model, 1.0) if structures else model)

    def restart(self) -> None:
        """Keep the trees and forget the parameters, so that annealing starts flat."""
        model = self.state.model
        flat = flat_model(self.data, self.settings, model.durations.family)
        by_start = {stream.start: stream for stream in flat.streams}
        streams = tuple(inherited_stream(by_start[stream.start], stream.tree) for stream in model.streams)
        durations = inherited_durations(flat.durations, model.durations.tree)
        # Priors stay as the trees left them: centred on a flat model they would say nothing.
        self.state.model = self._weighted(AcousticModel(streams, durations, flat.pause_probability), 0.0)
        self.state.notes.pop("complexities", None)

    def anneal(self, temperature: Temperature) -> None:
        state, settings = self.state, self.settings.annealing
        estimated = settings.structure_posterior == "estimated"
        if not estimated:
            state.model = self._weighted(state.model, temperature.progress)
        statistics = self.expectation(state.model, [tied_statistics], self.view, beta=temperature.beta)
        self._update("annealing", statistics, temperature.beta)
        if estimated:
            costs = state.notes.get("complexities", [0.0] * len(state.model.streams))
            evidence = [
                annealing.expected_log_likelihood(state.model.streams[k], statistics.sums[f"stream{k}"]) - costs[k]
                for k in annealing.structures_of(state.model)
            ]
            posterior = annealing.estimated_posterior(np.array(evidence), temperature.progress, settings)
            state.model = annealing.with_posterior(state.model, posterior)

    def keep_best_structure(self) -> None:
        self._restructure(annealing.best_structure(self.state.model))

    def project(self) -> None:
        """LDA, MLLT, and trees for the new features, all three from the posteriors of the present model."""
        model, coefficients = self.state.model, self.settings.features.coefficients
        collect = partial(
            projection.discriminant_statistics, coefficients=coefficients, context=self.settings.transform.splice
        )
        lda = projection.discriminant_projection(self.expectation(model, [collect]).sums, coefficients)
        scatters = self.expectation(model, [partial(projection.class_scatters, projection=lda)]).sums["scatters"]
        rotated = projection.rotated(lda, scatters)
        self.cluster(last=not self.settings.transform.speakers, new_view=FeatureView(rotated))
        self.state.arrays["projection"] = rotated.matrix

    def adapt_to_speakers(self, *, held_out: bool = False) -> None:
        view, model, numbers = self.view, self.state.model, self.data.speakers()
        shards = Counter(numbers[key] for shard in self.data.shards for key in set(shard.speakers))
        spread = {number: row for row, number in enumerate(sorted(each for each in shards if shards[each] > 1))}
        prior = self.settings.transform.prior_frames * fmllr.identity_statistics(model)
        collect = partial(
            fmllr.speaker_statistics,
            unadapted=FeatureView(view.projection),
            numbers=numbers,
            spread=spread,
            prior=prior,
        )
        sums = self.expectation(model, [collect], view, held_out=held_out).sums
        transforms = sums["transforms"] + np.eye(len(prior), len(prior) + 1)
        for number, row in spread.items():
            transforms[number] = fmllr.estimate_transform(fmllr.with_prior(sums["speakers"][row], prior))
        self.state.arrays["transforms"] = transforms

    @cached_property
    def _caution(self) -> float:
        first = {text: next(iter(variants)) for text, variants in self._words.items()}
        utterances = (each for shard in self.data.shards if shard.speed == 1 for each in shard.utterances)
        caution = caution_for([phone for word in each.words or () for phone in first[word]] for each in utterances)
        log.debug("repeats in the transcripts multiply the MDL weight by %.2f", caution)
        return caution

    @cached_property
    def _words(self) -> dict[str, Variants]:
        texts = dict.fromkeys(
            word for shard in self.data.shards for each in shard.utterances for word in each.words or ()
        )
        return {text: self.lexicon.pronounce(text) or UNKNOWN_WORD for text in texts}

    def count_pronunciations(self) -> None:
        collect = partial(word_statistics, words=self._words)
        self.state.arrays["word_counts"] = self.expectation(self.state.model, [collect], self.view).sums["words"]

    def learned_lexicon(self) -> Lexicon:
        counts = self.state.arrays.get("word_counts")
        return self.lexicon if counts is None else with_word_probabilities(self.lexicon, self._words, counts)

    def train_neural(self, epoch: int, *, held_out: bool) -> None:
        state, settings, spectrum = self.state, self.settings.neural, self.state.model.streams[0]
        if not epoch:
            shards = (shard for shard in self.data.shards if held_out or not shard.held_out)
            sample = np.vstack([self.view(shard)[::50, spectrum.columns].copy() for shard in shards])
            state.arrays |= prefixed("neural.", neural.initial_arrays(sample, spectrum.tree.leaf_count, settings))
        if not self._lessons or self._lessons[0] is not state.model or self._lessons[1] != held_out:
            lessons = aligned_lessons(self.expectation, state.model, self.view, held_out=held_out)
            self._lessons = state.model, held_out, lessons
        threads = local_threads(self.expectation.jobs)
        value = neural.train_epoch(within("neural.", state.arrays), self._lessons[2], epoch, settings, threads)
        state.passes.append({"stage": "neural", "objective": round(value, 7), "beta": 1.0, "posterior": []})
        log.debug("pass %d, neural network: log posterior %.4f a frame", len(state.passes), value)
        if epoch == settings.epochs - 1:
            self._lessons = None

    def neural_network(self) -> TimeDelayNetwork | None:
        arrays = within("neural.", self.state.arrays)
        return neural.finished(arrays) if arrays else None

    def train_boundaries(self, stride: int) -> None:
        """For unadapted features, so that aligning takes one pass."""
        models, view = self.state.models, FeatureView(self.view.projection)
        triphones = models.get("unadapted", self.state.model)
        models["monophones"] = train_monophones(self.expectation, triphones, view, partial(every_nth, stride=stride))

    def deliver(self, *, held_out: bool = False) -> None:
        """Make the models that recognition uses from the one in training."""
        state, settings, view = self.state, self.settings, self.view
        result = state.model
        if self._bayes and settings.bayes.decoding == "predictive":
            sums = self.expectation(result, [tied_statistics], view, held_out=held_out).sums
            result = bayes_update(result, sums, within("prior.", state.arrays), settings, predictive=True).model
        if result.durations.family != settings.duration.family:
            result = dataclasses.replace(result, durations=self._durations_from_hmm(held_out).durations)
        if view.transforms:
            collect = partial(tied_statistics, view=FeatureView(view.projection))
            sums = self.expectation(state.model, [collect], view, held_out=held_out).sums
            state.models["unadapted"] = dataclasses.replace(
                result, streams=update_model(state.model, sums, settings).streams
            )
        state.models["result"] = result

    def _durations_from_hmm(self, held_out: bool) -> AcousticModel:
        """The shortcut that Oura et al. argue against: fit durations to an HMM's segment posteriors, once.

        Self-loops are written out as tables for this pass, so that it sees whole segments.
        """
        model, settings = self.state.model, self.settings
        pauses = model.durations.tree.phones_of_leaves < FIRST_SPEECH
        table = dataclasses.replace(model.durations, loops=pauses).wide_table(settings.duration.training_bound)
        sums = self.expectation(model, [untied_statistics], self.view, held_out=held_out, table=table).sums
        return Tying(self.data.contexts, [sums], self.phones, settings).in_family(model, settings.duration.family)

    def _tying(self, model: AcousticModel, collect: Collector) -> Tying:
        folds = self.settings.tree.folds if self.settings.cross_validates else 1
        names = sorted(
            {each.speaker or each.id for shard in self.data.shards if not shard.held_out for each in shard.utterances}
        )
        # Folds of whole speakers keep trees from splitting on what only some speakers do.
        fold_of = {name: index % folds for index, name in enumerate(names)} if len(names) >= folds else {}

        def members(shard: Shard, fold: int) -> np.ndarray:
            own = [
                fold_of.get(each.speaker or each.id, zlib.crc32(each.id.encode()) % folds) for each in shard.utterances
            ]
            return np.flatnonzero(np.equal(own, fold))

        parts = [
            self.expectation(model, [collect], self.view, choose=partial(members, fold=fold)) for fold in range(folds)
        ]
        if not any(part.frames for part in parts):
            raise HsmmasrError(NOTHING_FITS)
        return Tying(
            self.data.contexts, [part.sums for part in parts if part.frames], self.phones, self.settings, self._caution
        )

    def _weighted(self, model: AcousticModel, progress: float) -> AcousticModel:
        structures = len(annealing.structures_of(model))
        return annealing.with_posterior(
            model, annealing.scheduled_posterior(structures, progress, self.settings.annealing)
        )

    def _restructure(self, model: AcousticModel) -> None:
        """Take on a model whose parameters no longer match the priors."""
        self.state.model = model
        self.state.notes.pop("complexities", None)
        if self._bayes:
            self.state.arrays |= prefixed("prior.", make_priors(model))

    def _update(self, stage: str, statistics: Statistics, beta: float = 1.0) -> None:
        state, sums = self.state, statistics.sums
        if not statistics.frames:
            raise HsmmasrError(NOTHING_FITS)
        self._record(stage, statistics, beta)
        if self._bayes:
            if "prior.durations" not in state.arrays:
                self._restructure(state.model)
            update = bayes_update(state.model, sums, within("prior.", state.arrays), self.settings, beta)
            state.model, state.notes["complexities"] = update.model, update.complexities
        else:
            state.model = update_model(state.model, sums, self.settings)
        spectrum = state.model.streams[0]
        phones = spectrum.tree.phones_of_leaves[spectrum.mixtures.owners]
        state.notes["phone_frames"] = np.bincount(phones, sums["stream0"][:, 0], len(self.phones)).tolist()
        state.notes["failed"] = statistics.failed

    def _record(self, stage: str, statistics: Statistics, beta: float) -> None:
        """The objective is the log likelihood or, under Bayes, the negative free energy, for a frame. The latter is
        unknown for a model that did not come straight from an update.
        """
        model, costs = self.state.model, self.state.notes.get("complexities")
        weights = [*(stream.weight for stream in model.streams), 1 - model.durations.monophone_weight]
        total = statistics.log_likelihood / beta - (float(np.dot(weights, costs)) if costs else 0)
        objective = None if self._bayes and not costs else round(total / statistics.frames, 7)
        posterior = [round(model.streams[index].weight, 6) for index in annealing.structures_of(model)]
        self.state.passes.append({"stage": stage, "objective": objective, "beta": beta, "posterior": posterior})
        name = "negative free energy" if self._bayes else "log likelihood"
        log.debug("pass %d, %s: %s %s a frame", len(self.state.passes), stage, name, objective or "unknown")
