"""From links through the graph to a lattice of words, with each kind of score apart."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...acoustic.durations import DurationTable
from ...graph.graph import Graph
from ...lexicon.phones import BEGIN, END, SILENCE, SINGLE
from ..search import Path
from .lattice import LINK, STEP, Lattice, ranges
from .paths import within_beam


@dataclass(frozen=True)
class RawLinks:
    """Link k joins the nodes with the keys sources[k] and targets[k], by the steps from first[k] to first[k + 1]."""

    sources: np.ndarray
    targets: np.ndarray
    first: np.ndarray
    steps: np.ndarray

    def chosen(self, mask: np.ndarray) -> RawLinks:
        steps = self.steps[ranges(self.first[:-1][mask], self.first[1:][mask])]
        return RawLinks(
            self.sources[mask],
            self.targets[mask],
            np.append(0, np.cumsum(np.diff(self.first)[mask])),
            steps,
        )


NO_LINKS = RawLinks(
    np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(1, np.int64), np.zeros(0, STEP)
)


def node_keys(frames: np.ndarray, states: np.ndarray) -> np.ndarray:
    """They sort by time. The start has the key 0, and the end that of state 0 at the last frame."""
    return np.where(frames > 0, frames.astype(np.int64) << 32 | states, 0)


def links_of_path(graph: Graph, path: Path) -> RawLinks:
    if not path.ends.any():
        return NO_LINKS
    steps, arcs = np.empty(len(path.arcs), STEP), graph.arcs[path.arcs]
    steps["arc"], steps["end"], steps["margin"] = path.arcs, path.ends, path.margins
    steps["start"], labels = np.append(0, path.ends[:-1]), graph.labels.table[arcs["input"]]
    opens = (
        (arcs["input"] > 0) & (labels["state"] == 0) & np.isin(labels["position"], (BEGIN, SINGLE))
    )
    cuts = np.flatnonzero(opens & (steps["start"] > 0))
    keys = np.concatenate(
        [[0], node_keys(steps["start"][cuts], arcs["target"][cuts - 1]), [int(path.ends[-1]) << 32]]
    )
    return RawLinks(keys[:-1], keys[1:], np.concatenate([[0], cuts, [len(steps)]]), steps)


def joined(sections: Sequence[RawLinks], best: RawLinks) -> RawLinks:
    """The sections' links, and those of the best path that they lack."""
    known = {
        pair
        for each in sections
        for pair in zip(each.sources.tolist(), each.targets.tolist(), strict=True)
    }
    lacking = [
        pair not in known for pair in zip(best.sources.tolist(), best.targets.tolist(), strict=True)
    ]
    parts = [*sections, best.chosen(np.array(lacking, bool))]
    first = np.append(0, np.cumsum(np.concatenate([np.diff(each.first) for each in parts])))
    sources, targets, steps = (
        np.concatenate([getattr(each, name) for each in parts])
        for name in ("sources", "targets", "steps")
    )
    raw = RawLinks(sources, targets, first, steps)
    return raw.chosen(targets <= best.targets.max(initial=0))


def lattice_of_path(graph: Graph, path: Path, table: DurationTable, filler: np.ndarray) -> Lattice:
    return assembled(graph, links_of_path(graph, path), table, filler, complete=path.complete)


def empty_lattice(graph: Graph, *, complete: bool = True) -> Lattice:
    return Lattice(
        graph, np.zeros(0, LINK), np.zeros(1, np.int64), np.zeros(0, STEP), complete=complete
    )


def assembled(
    graph: Graph, raw: RawLinks, table: DurationTable, filler: np.ndarray, *, complete: bool
) -> Lattice:
    """`filler` is the filler's score up to each frame boundary."""
    if not len(raw.sources):
        return empty_lattice(graph, complete=complete)
    keys, nodes = np.unique(np.append(raw.sources, raw.targets), return_inverse=True)
    links, frames, steps, first = (
        np.zeros(len(raw.sources), LINK),
        keys >> 32,
        raw.steps,
        raw.first[:-1],
    )
    links["source"], links["target"] = nodes.reshape(2, -1)
    links["first"], links["end"] = first, raw.first[1:]
    arcs, lengths = graph.arcs.take(steps["arc"]), steps["end"] - steps["start"]
    durations = np.where(
        lengths > 0, table.score(graph.labels.table["duration"][arcs["input"]], lengths), 0
    )
    links["acoustic"] = np.add.reduceat(steps["margin"], first, dtype=np.float64)
    links["acoustic"] += filler[frames[links["target"]]] - filler[frames[links["source"]]]
    links["state_durations"] = np.add.reduceat(durations, first)
    links["language"] = -np.add.reduceat(arcs["cost"], first, dtype=np.float64)
    last = (links["target"] == len(keys) - 1) & complete
    links["language"][last] -= graph.finals[arcs["target"][links["end"][last] - 1]]
    lattice = Lattice(graph, links, frames, steps, complete=complete).with_links(links)
    return _spelled(_with_words(within_beam(lattice, np.zeros(len(links)), np.inf)))


def _with_words(lattice: Lattice) -> Lattice:
    """Determinization may write a word while the one before is still being spoken. Such a label waits for its link,
    and a node is split where paths reach it with different labels waiting.
    """
    links, graph = lattice.links, lattice.graph
    arcs = graph.arcs.take(lattice.steps["arc"][ranges(links["first"], links["end"])])
    owners = np.repeat(np.arange(len(links)), links["end"] - links["first"])
    last_labels = np.zeros(len(links), np.int64)
    last_labels[owners[arcs["input"] > 0]] = arcs["input"][arcs["input"] > 0]
    ending = graph.labels.table[last_labels]
    is_word = (ending["phone"] != SILENCE) & (
        (ending["position"] == END) | (ending["position"] == SINGLE)
    )
    outputs, first = (
        arcs["output"][arcs["output"] > 0],
        np.searchsorted(owners[arcs["output"] > 0], np.arange(len(links) + 1)),
    )
    if np.array_equal(np.diff(first), is_word):
        links = links.copy()
        links["word"][is_word] = outputs
        return replace(lattice, links=links)
    written, end, rows = outputs.tolist(), len(lattice.frames) - 1, []
    copies: list[dict[tuple[int, ...], int]] = [{} for _ in lattice.frames]
    copies[0][()], originals = 0, [0]
    columns = links["source"], links["target"], is_word, first[:-1], first[1:]
    for k, (source, target, takes, low, high) in enumerate(
        zip(*(each.tolist() for each in columns), strict=True)
    ):
        for waiting, node in copies[source].items():
            queue = (*waiting, *written[low:high])
            after = copies[target].setdefault(
                () if target == end else queue[takes:], len(originals)
            )
            if after == len(originals):
                originals.append(target)
            rows.append((k, node, after, queue[0] if takes and queue else 0))
    index, *fields = np.array(rows).T
    links = links.take(index)
    links["source"], links["target"], links["word"] = fields
    return lattice.with_links(links, lattice.frames[originals])


def _spelled(lattice: Lattice) -> Lattice:
    """A new word gets the number of the known one that it spells, or else one of its own."""
    graph, links = lattice.graph, lattice.links
    new = np.flatnonzero(links["word"] == graph.new_word)
    if not len(new):
        return lattice
    links, first, phones = (
        links.copy(),
        lattice.phones.first.tolist(),
        lattice.phones.phones.tolist(),
    )
    spelled: dict[str, int] = {}
    for k in new.tolist():
        text = unicodedata.normalize(
            "NFC", "".join(graph.letters[each] for each in phones[first[k] : first[k + 1]])
        )
        links["word"][k] = graph.vocabulary.get(text) or spelled.setdefault(
            text, len(graph.words) + 1 + len(spelled)
        )
    links["new"][new] = 1
    return replace(lattice, links=links, spelled=tuple(spelled))
