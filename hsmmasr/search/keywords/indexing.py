"""Turn an utterance's lattices into its entries in a keyword index."""

from __future__ import annotations

import numpy as np

from ...lexicon.phones import FIRST_SPEECH, MAX_PHONES, SILENCE
from ...model.model import Model
from ..lattice.confidence import ScoredLattice
from ..lattice.lattice import concatenated_ranges
from ..result import Clock
from .entries import PHONES_PER_SLOT, POSTING, SLOT, IndexEntries

# A word needs a higher posterior than this to get a posting. A lower limit makes a larger index.
_MIN_POSTERIOR = 1e-3
# The phone loop gives this share of a slot's probabilities, and the word lattice gives the rest.
_PHONE_LOOP_SHARE = 0.7
# These floors prevent division by zero, for a phone without Gaussians and for phones all alike.
_MIN_TOTAL_WEIGHT = 1e-30
_MIN_MEAN_DISTANCE = 1e-9


def build_index_entries(
    word_lattice: ScoredLattice, phones: ScoredLattice | None, clock: Clock
) -> IndexEntries:
    """Return the postings and the slots of one utterance.

    Args:
        word_lattice: Its lattice of words.
        phones: Its lattice under a free loop of phones, if one was searched.
        clock: Converts frames to seconds.
    """
    lattice = word_lattice.lattice
    if not len(lattice.links):
        return IndexEntries((), np.zeros(0, POSTING), np.zeros(0, SLOT))
    times = np.array([clock(frame) for frame in range(lattice.frames[-1] + 1)])

    link_indices = _distinct_word_links(word_lattice)
    links = lattice.links[link_indices]
    word_labels, word_ids = np.unique(links["word"], return_inverse=True)

    postings = np.zeros(len(links), POSTING)
    postings["word"] = word_ids
    postings["start"] = times[lattice.frames[links["source"]]]
    postings["end"] = times[lattice.frames[links["target"]]]
    postings["confidence"] = word_lattice.confidences(link_indices)

    words = tuple(lattice.text_of(label) for label in word_labels.tolist())
    return IndexEntries(words, postings, _build_slots(word_lattice, phones, times))


def _distinct_word_links(scored: ScoredLattice) -> np.ndarray:
    """Return the links that get postings, likeliest first.

    A link is left out if a likelier one with the same word covers its middle.
    """
    links = scored.lattice.links
    frames = scored.lattice.frames
    candidates = np.flatnonzero((links["word"] > 0) & (scored.word_posteriors > _MIN_POSTERIOR))
    candidates = candidates[np.argsort(-scored.posteriors[candidates], kind="stable")]

    words = links["word"][candidates].tolist()
    starts = frames[links["source"][candidates]].tolist()
    ends = frames[links["target"][candidates]].tolist()

    kept = []
    covered: set[tuple[int, int]] = set()
    for link, word, start, end in zip(candidates.tolist(), words, starts, ends, strict=True):
        if (word, (start + end) // 2) not in covered:
            covered.update((word, frame) for frame in range(start, end))
            kept.append(link)
    return np.array(kept, np.int64)


def _build_slots(
    word_lattice: ScoredLattice, phone_loop: ScoredLattice | None, times: np.ndarray
) -> np.ndarray:
    """Return an utterance's slots. `times` has the time of each frame.

    The slots are the phones on the best path of the phone loop, or else of the word lattice.
    """
    if phone_loop is not None and phone_loop.lattice.frames[-1] == len(times) - 1:
        pivot = phone_loop
        weighted_lattices = [(word_lattice, 1 - _PHONE_LOOP_SHARE), (phone_loop, _PHONE_LOOP_SHARE)]
    else:
        pivot = word_lattice
        weighted_lattices = [(word_lattice, 1.0)]

    pivot_phones = pivot.lattice.phones
    best_phones = concatenated_ranges(
        pivot_phones.first[pivot.best_path], pivot_phones.first[pivot.best_path + 1]
    )
    slot_ends = pivot_phones.ends[best_phones]
    slots = np.zeros(len(best_phones), SLOT)
    slots["start"] = times[pivot_phones.starts[best_phones]]
    slots["end"] = times[slot_ends]

    # Every phone of every link adds its posterior to the slot that holds its middle.
    keys = []
    weights = []
    for scored, share in weighted_lattices:
        phones = scored.lattice.phones
        slot_indices = np.searchsorted(slot_ends, (phones.starts + phones.ends) / 2)
        posteriors = scored.posteriors[phones.links]
        keys.append(slot_indices * MAX_PHONES + phones.phones)
        weights.append(share * posteriors)

        if scored is word_lattice:
            first_phones = phones.first[:-1]
            last_phones = phones.first[1:] - 1
            for field, edge_phones in (("opens", first_phones), ("closes", last_phones)):
                in_words = edge_phones[phones.phones[edge_phones] != SILENCE]
                totals = np.bincount(slot_indices[in_words], posteriors[in_words], len(slots))
                slots[field] = np.minimum(totals, 1)

    _keep_likeliest_phones(slots, np.concatenate(keys), np.concatenate(weights))
    return slots


def _keep_likeliest_phones(slots: np.ndarray, keys: np.ndarray, weights: np.ndarray) -> None:
    """Sum the weights by key, slot · MAX_PHONES + phone, and give each slot its heaviest phones."""
    distinct_keys, key_indices = np.unique(keys, return_inverse=True)
    shares = np.bincount(key_indices, weights)
    slot_indices, phones = np.divmod(distinct_keys, MAX_PHONES)

    # Rank the phones within each slot.
    order = np.lexsort((-shares, slot_indices))
    ranks = np.arange(len(order)) - np.searchsorted(slot_indices, slot_indices[order])
    kept = order[ranks < PHONES_PER_SLOT]
    kept_ranks = ranks[ranks < PHONES_PER_SLOT]

    slots["phones"][slot_indices[kept], kept_ranks] = phones[kept]
    slots["shares"][slot_indices[kept], kept_ranks] = np.minimum(shares[kept], 1)


def phone_distances(model: Model) -> np.ndarray:
    """Return the distance between each two phones' mean features, of shape (phones, phones).

    The distances are scaled so that their mean among the phones of speech is 1.
    """
    stream = model.acoustic.streams[0]
    mixtures = stream.mixtures
    phone_count = len(model.lexicon.phones)

    # Average the Gaussians of each phone, in units of a typical standard deviation.
    phone_of_gaussian = stream.tree.phones_of_leaves[mixtures.owners]
    weights = np.exp(mixtures.log_weights)
    sums = [
        np.bincount(phone_of_gaussian, weights * column, phone_count) for column in mixtures.means.T
    ]
    totals = np.maximum(np.bincount(phone_of_gaussian, weights, phone_count), _MIN_TOTAL_WEIGHT)
    means = np.stack(sums, axis=1) / totals[:, None] / np.sqrt(mixtures.variances.mean(axis=0))

    # |a − b|² = |a|² + |b|² − 2 a·b
    squares = np.square(means).sum(axis=1)
    distances = np.sqrt(np.maximum(squares[:, None] + squares - 2 * means @ means.T, 0))

    mean_distance = max(distances[FIRST_SPEECH:, FIRST_SPEECH:].mean(), _MIN_MEAN_DISTANCE)
    return (distances / mean_distance).astype(np.float32)
