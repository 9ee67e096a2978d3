"""From a lattice to its entries in an index."""

from __future__ import annotations

import numpy as np

from ...lexicon.phones import FIRST_SPEECH, MAX_PHONES, SILENCE
from ...model.model import Model
from ..lattice.confidence import Judged
from ..lattice.lattice import ranges
from ..result import Clock
from .entries import CHOICES, POSTING, SLOT, Entries

_LEAST_POSTERIOR = 1e-3
# Of a slot's probabilities. The rest is the word lattice's.
_LOOP_SHARE = 0.7


def entries_of(judged: Judged, phones: Judged | None, clock: Clock) -> Entries:
    """`phones` is the lattice of the `phone_loop`."""
    lattice = judged.lattice
    if not len(lattice.links):
        return Entries((), np.zeros(0, POSTING), np.zeros(0, SLOT))
    times, chosen = (
        np.array([clock(frame) for frame in range(lattice.frames[-1] + 1)]),
        _distinct_words(judged),
    )
    links, postings = lattice.links[chosen], np.zeros(len(chosen), POSTING)
    words, postings["word"] = np.unique(links["word"], return_inverse=True)
    postings["start"], postings["end"] = (
        times[lattice.frames[links["source"]]],
        times[lattice.frames[links["target"]]],
    )
    postings["confidence"] = judged.confidences(chosen)
    return Entries(
        tuple(map(lattice.text_of, words.tolist())), postings, _slots(judged, phones, times)
    )


def _distinct_words(judged: Judged) -> np.ndarray:
    """Of the links of a word that overlap by half, the likeliest stands for all."""
    links, frames = judged.lattice.links, judged.lattice.frames
    order = np.flatnonzero((links["word"] > 0) & (judged.word_posteriors > _LEAST_POSTERIOR))
    order = order[np.argsort(-judged.posteriors[order], kind="stable")]
    chosen, columns = (
        [],
        (
            order,
            links["word"][order],
            frames[links["source"][order]],
            frames[links["target"][order]],
        ),
    )
    covered: set[tuple[int, int]] = set()
    for link, word, start, end in zip(*(each.tolist() for each in columns), strict=True):
        if (word, (start + end) // 2) not in covered:
            covered.update((word, frame) for frame in range(start, end))
            chosen.append(link)
    return np.array(chosen, np.int64)


def _slots(judged: Judged, loop: Judged | None, times: np.ndarray) -> np.ndarray:
    sources = [(judged, 1.0)]
    if loop and loop.lattice.frames[-1] == len(times) - 1:
        sources = [(judged, 1 - _LOOP_SHARE), (loop, _LOOP_SHARE)]
    pivot, route = sources[-1][0].lattice.phones, sources[-1][0].route
    best = ranges(pivot.first[route], pivot.first[route + 1])
    slots = np.zeros(len(best), SLOT)
    slots["start"], slots["end"] = times[pivot.starts[best]], times[pivot.ends[best]]
    keys, weights = [], []
    for source, share in sources:
        phones = source.lattice.phones
        places, own = (
            np.searchsorted(pivot.ends[best], (phones.starts + phones.ends) / 2),
            source.posteriors[phones.links],
        )
        keys.append(places * MAX_PHONES + phones.phones)
        weights.append(share * own)
        for name, edges in (
            (("opens", phones.first[:-1]), ("closes", phones.first[1:] - 1))
            if source is judged
            else ()
        ):
            edges = edges[phones.phones[edges] != SILENCE]
            slots[name] = np.minimum(np.bincount(places[edges], own[edges], len(slots)), 1)
    pairs, index = np.unique(np.concatenate(keys), return_inverse=True)
    shares, (owners, names) = (
        np.bincount(index, np.concatenate(weights)),
        np.divmod(pairs, MAX_PHONES),
    )
    order = np.lexsort((-shares, owners))
    ranks = np.arange(len(order)) - np.searchsorted(owners, owners[order])
    kept, ranks = order[ranks < CHOICES], ranks[ranks < CHOICES]
    slots["phones"][owners[kept], ranks], slots["shares"][owners[kept], ranks] = (
        names[kept],
        np.minimum(shares[kept], 1),
    )
    return slots


def phone_distances(model: Model) -> np.ndarray:
    """(phones, phones): how unlike two phones' mean frames are, where 1 is usual."""
    stream, count = model.acoustic.streams[0], len(model.lexicon.phones)
    mixtures = stream.mixtures
    owners, weights = stream.tree.phones_of_leaves[mixtures.owners], np.exp(mixtures.log_weights)
    means = np.stack(
        [np.bincount(owners, weights * column, count) for column in mixtures.means.T], axis=1
    )
    totals = np.maximum(np.bincount(owners, weights, count), 1e-30)[:, None]
    means = means / totals / np.sqrt(mixtures.variances.mean(axis=0))
    squares = np.square(means).sum(axis=1)
    distances = np.sqrt(np.maximum(squares[:, None] + squares - 2 * means @ means.T, 0))
    return (distances / max(distances[FIRST_SPEECH:, FIRST_SPEECH:].mean(), 1e-9)).astype(
        np.float32
    )
