"""Adding the scores that the beam search cannot use.

One is the whole language model, where the graph holds only a pruned part of it. The other is the
model of whole phones' durations, which needs whole words and their context.
"""

from __future__ import annotations

from ...acoustic.phone_durations import PhoneDurations, TimedPhones, WordPhones
from ...config.settings import SearchSettings
from ...model.model import Model
from .contexts import node_contexts, split_by_context
from .language import rescore_language
from .lattice import WordLattice, concatenated_ranges
from .paths import best_path, prune_lattice


def rescore_lattice(
    lattice: WordLattice, model: Model, settings: SearchSettings, beam: float
) -> WordLattice:
    """Return the lattice with whichever of the two scores the graph and the model have.

    The language model makes the lattice grow, so it is then pruned to `beam` again.
    """
    if not len(lattice.links):
        return lattice

    # Either branch leaves each node with one phonetic context, which the phone durations need.
    if lattice.graph.language:
        lattice = rescore_language(lattice, lattice.graph.language, settings, beam)
        lattice = prune_lattice(lattice, lattice.scores(settings), beam)
    elif model.phone_durations:
        lattice = split_by_context(lattice)

    if model.phone_durations:
        _fill_phone_durations(lattice, model.phone_durations, settings, model.stretch)
    return lattice


def _fill_phone_durations(
    lattice: WordLattice, duration_model: PhoneDurations, settings: SearchSettings, stretch: float
) -> None:
    """Score each link's phone durations, in place. Each node must have one phonetic context."""
    links = lattice.links
    phones = lattice.phones
    left, right = node_contexts(lattice)
    words = WordPhones(
        segments=TimedPhones(phones=phones.phones, starts=phones.starts, ends=phones.ends),
        first=phones.first,
        left=left[links["source"]],
        right=right[links["target"]],
    )

    # The duration model compares each word with its neighbours on the best path so far.
    path = best_path(lattice, lattice.scores(settings))
    on_path = concatenated_ranges(phones.first[path], phones.first[path + 1])
    path_phones = TimedPhones(
        phones=phones.phones[on_path], starts=phones.starts[on_path], ends=phones.ends[on_path]
    )
    links["phone_durations"] = duration_model.scores(words, path_phones, stretch)
