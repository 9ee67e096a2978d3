"""What fine-tuning learns from the HSMM's alignments.

Each frame has a tied state, which is learned by cross-entropy. Each word also has a sequence of
*symbols*, which are learned by connectionist temporal classification (CTC). That needs no
boundaries, and so is not misled by the alignments' errors. See Graves, Fernández, Gomez and
Schmidhuber, "Connectionist temporal classification: labelling unsegmented sequence data with
recurrent neural networks".
"""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ...acoustic.tree import Forest
from ...lexicon.letters import is_diacritic
from ...lexicon.lexicon import Lexicon
from ...lexicon.phones import BEGIN, FIRST_SPEECH, SILENCE, SINGLE
from ...search.path import StateSegments
from ..durations.alignments import corpus_units, segment_phones
from ..encoder.outputs import ShardUtterance
from ..estep.frame_labels import frame_labels
from ..run import AcousticSystem, TrainingRun

# The first two symbols are CTC's blank and the space between words.
BLANK = 0
SPACE = 1


class Alphabet:
    """The symbols of CTC, into which phones are spelled.

    Where letters serve as phones, a symbol is one character, and an accent or a tone mark is a
    symbol of its own. A tone is then learned from all the vowels that carry it. Where there is a
    lexicon, a symbol is a phone.

    Attributes:
        names: The text of each symbol.
        spellings: The symbols of each phone. Silence and noise have none.
    """

    def __init__(self, lexicon: Lexicon) -> None:
        self._lexicon = lexicon
        numbers = {"": BLANK, " ": SPACE}
        self.spellings: list[list[int]] = [[] for _ in range(FIRST_SPEECH)]
        for phone in lexicon.phones[FIRST_SPEECH:]:
            parts = unicodedata.normalize("NFD", phone) if lexicon.units == "letters" else [phone]
            self.spellings.append([numbers.setdefault(part, len(numbers)) for part in parts])
        self.names = list(numbers)

    def spell(self, words: Iterable[Sequence[int]]) -> list[int]:
        """Return the symbols of words that are given as phones, with spaces between them."""
        symbols: list[int] = []
        for phones in words:
            word = [symbol for phone in phones for symbol in self.spellings[phone]]
            if word and symbols:
                symbols.append(SPACE)
            symbols += word
        return symbols

    def spell_words(self, words: Iterable[str]) -> list[int]:
        """Return the symbols of words by their first pronunciations. An unknown word has none."""
        known_variants = filter(None, map(self._lexicon.pronounce, words))
        return self.spell(next(iter(variants)) for variants in known_variants)

    def scored_units(self, symbols: Sequence[int]) -> Sequence[str]:
        """Return symbols as the phones, or as the composed letters, in which errors are counted."""
        names = [self.names[symbol] for symbol in symbols if symbol != SPACE]
        if self._lexicon.units == "letters":
            return unicodedata.normalize("NFC", "".join(names))
        return names

    def traits_of_states(self, tree: Forest) -> np.ndarray:
        """Return which traits each tied state has, as ones and zeros of shape (leaves, traits).

        A trait is something that several tied states share: their phone, that phone's letters
        without their marks, or one of those marks. Each state of a phone has traits of its own.
        """
        states = tree.roots.shape[1]
        numbers: dict[tuple[str, object, int], int] = {}
        leaves = []
        traits = []
        for leaf, root in enumerate(tree.roots_of_leaves.tolist()):
            phone, state = divmod(root, states)
            parts = [self.names[symbol] for symbol in self.spellings[phone]]
            letters = tuple(part for part in parts if not is_diacritic(part))

            keys: list[tuple[str, object, int]] = [("phone", phone, state)]
            if letters:
                keys.append(("letters", letters, state))
            keys += [("mark", part, state) for part in parts if is_diacritic(part)]
            for key in keys:
                leaves.append(leaf)
                traits.append(numbers.setdefault(key, len(numbers)))

        membership = np.zeros((tree.leaf_count, len(numbers)), np.float32)
        membership[leaves, traits] = 1
        return membership


@dataclass(frozen=True)
class AlignedWord:
    """A word's phones, and its frames from `start` up to `end`. A noise counts as a word."""

    phones: tuple[int, ...]
    start: int
    end: int


@dataclass(frozen=True)
class AlignedUtterance:
    """An utterance with its alignment, in frames of the cepstra.

    Attributes:
        source: Where its audio is.
        states: (frames,), each frame's tied state.
        words: Its words, in order.
    """

    source: ShardUtterance
    states: np.ndarray
    words: Sequence[AlignedWord]


def align_utterances(run: TrainingRun, system: AcousticSystem) -> list[AlignedUtterance]:
    """Align the original recordings that are not held out. Those that fit no path are left out."""
    shards = run.data.training_shards(include_held_out=False)
    shard_units = frame_labels(
        run.estep,
        system.model,
        run.feature_transform(system),
        include_held_out=False,
        label_nodes=corpus_units,
    )
    state_of_unit = system.model.streams[0].tree.leaves(run.data.contexts).reshape(-1)

    utterances = []
    for shard, units in zip(shards, shard_units, strict=True):
        if not shard.is_original:
            continue
        for index, utterance_units in enumerate(shard.split(units)):
            if utterance_units.min() < 0:
                continue
            phones = segment_phones(utterance_units, run.data.contexts, system.model.states)
            if words := _group_into_words(phones):
                source = ShardUtterance(shard, index)
                utterances.append(AlignedUtterance(source, state_of_unit[utterance_units], words))
    return utterances


def _group_into_words(phones: StateSegments) -> list[AlignedWord]:
    """Return the words that aligned phones make, without the pauses."""
    words: list[AlignedWord] = []
    previous_phone = SILENCE
    for label, start, end in zip(phones.labels, phones.starts, phones.ends, strict=True):
        phone = int(label["phone"])
        is_within_speech = min(phone, previous_phone) >= FIRST_SPEECH
        if is_within_speech and label["position"] not in (BEGIN, SINGLE):
            words[-1] = AlignedWord((*words[-1].phones, phone), words[-1].start, int(end))
        elif phone != SILENCE:
            words.append(AlignedWord((phone,), int(start), int(end)))
        previous_phone = phone
    return words
