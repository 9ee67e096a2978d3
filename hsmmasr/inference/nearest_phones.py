"""Aligning a language that a model was not trained on, through the model's nearest phones."""

from __future__ import annotations

import random
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path

from ..adaptation.borrowing import Unit, borrowed_model, fitted_to_speech
from ..adaptation.supervision import Supervision
from ..errors import HsmmasrError, file_error
from ..formats.corpora.corpus import PathLike
from ..formats.language.lexicon import LexiconEntries, read_lexicon
from ..formats.language.lexicon_rows import read_lexicon_rows
from ..lexicon.articulation import length_of, sounds_of
from ..lexicon.foreign import is_letter_table, spelled_entries
from ..lexicon.nearest import Parts, PhoneChooser, format_parts, parse_parts, readings_in_ipa
from ..lexicon.phones import FIRST_SPEECH, MAX_PHONES, NOISE_NAMES, NONSPEECH_NAMES
from ..model.model import Model
from ..runtime.parallel import Workers, ordered_map
from ..runtime.progress import abridged_list, log, silenced
from ..types.alignment import Alignment
from ..types.segment import Segment
from ..types.utterance import Utterance
from .forced_pass import ForcedPass
from .reading import UtteranceFeatures

# Where a phone has several parts, each lasts this share of a whole phone's duration.
_PART_LENGTH = 0.7
# The model is fitted to about this much speech. More would change it little.
_LEARNING_SECONDS = 600
# The second part of `t͡s` is called `t͡s 2`. That cannot clash, since no phone's name has a space.
_PART_SEPARATOR = " "


class NearestPhones:
    """Makes models for the user's phones out of one model.

    Args:
        model: The model to borrow from.
        entries: The user's lexicon or table of letters, which may be empty.
        corrections: For some of the user's phones, the parts to take in place of the nearest. A
            candidate is one of the model's phones, or else a symbol of IPA.

    Raises:
        HsmmasrError: The model's phones have no reading in IPA.
    """

    def __init__(
        self, model: Model, entries: LexiconEntries, corrections: Mapping[str, Parts]
    ) -> None:
        self._model = model
        self._entries = entries
        self._model_phones = model.lexicon.phones[FIRST_SPEECH:]
        self._choose = PhoneChooser(self._model_phones)
        if len(self._choose.readable_phones) < len(self._model_phones) / 2:
            raise HsmmasrError(
                "nearest phones need a model whose phones are IPA, X-SAMPA or ARPAbet, and not "
                f"{abridged_list(self._model_phones)}"
            )
        self._corrections = corrections

    def model_for(self, utterances: Sequence[Utterance]) -> Model:
        """Return a model with the phones and the words of these utterances, and log its mapping."""
        entries = self._entries
        has_words = bool(entries) and not is_letter_table(entries)
        if not has_words:
            words = chain.from_iterable(utterance.words or () for utterance in utterances)
            # Without a table of letters, the phone map's symbols say how to cut the words.
            mapped_symbols = () if entries else self._corrections.keys()
            entries = spelled_entries(words, entries, mapped_symbols)

        silence = self._model.settings.lexicon.silence.split()
        symbols = {symbol for listed in entries.values() for phones in listed for symbol in phones}
        units = self._units(symbols - {*silence, *NOISE_NAMES, *NONSPEECH_NAMES})
        model = borrowed_model(self._model, list(chain.from_iterable(units.values())))

        unit_names = {symbol: [unit.name for unit in parts] for symbol, parts in units.items()}
        unit_entries = {
            word: {_in_units(phones, unit_names): weight for phones, weight in listed.items()}
            for word, listed in entries.items()
        }
        # Words that were spelled as they are written are looked up in that way too.
        lexicon = replace(model.lexicon, units="dictionary" if has_words else "phones")
        return replace(model, lexicon=lexicon.extended(unit_entries, silence))

    def _units(self, symbols: Collection[str]) -> dict[str, list[Unit]]:
        """Return the units of each symbol, and log the mapping in the form of a phone map."""
        if len(symbols) > MAX_PHONES:
            raise HsmmasrError(f"there are {len(symbols)} phones; are they parted by spaces?")
        if self._entries and (unused := sorted(self._corrections.keys() - symbols)):
            log.warning("the phone map has symbols that are not used: %s", abridged_list(unused))

        phone_ids = {name: phone for phone, name in enumerate(self._model.lexicon.phones)}
        readings = readings_in_ipa(symbols)

        units: dict[str, list[Unit]] = {}
        lines = []
        for symbol in sorted(symbols):
            parts, length = self._parts_and_length(symbol, readings[symbol])
            lines.append(f"{symbol}\t{format_parts(parts)}")
            units[symbol] = []
            for number, candidates in enumerate(parts, 1):
                name = symbol if number == 1 else f"{symbol}{_PART_SEPARATOR}{number}"
                unit_length = length * _PART_LENGTH if len(parts) > 1 else length
                phones = tuple(phone_ids[candidate] for candidate in candidates)
                units[symbol].append(Unit(name, phones, unit_length))

        log.info("The nearest phones, which --phone-map can correct:\n%s", "\n".join(lines))

        soundless = [symbol for symbol in sorted(symbols) if not sounds_of(readings[symbol])]
        if unmapped := [symbol for symbol in soundless if symbol not in self._corrections]:
            log.warning(
                "these phones have no letter of IPA, and are aligned as a neutral vowel: %s",
                abridged_list(unmapped),
            )
        return units

    def _parts_and_length(self, symbol: str, ipa: str) -> tuple[Parts, float]:
        """Return a symbol's parts, and how many times as long as those it is expected to last."""
        if symbol not in self._corrections:
            parts = self._choose(ipa)
            # A model that has a long phone itself knows how long that is.
            return parts, length_of(ipa) / length_of(parts[0][0])

        corrected: list[tuple[str, ...]] = []
        length = length_of(ipa)
        for candidates in self._corrections[symbol]:
            if set(candidates) <= set(self._model_phones):
                corrected.append(candidates)
                continue

            # Candidates in IPA are replaced by their nearest phones, which are pooled. If the first
            # candidate is a sequence, such as an affricate, its later parts follow.
            nearest = [self._choose(candidate) for candidate in candidates]
            pooled = chain.from_iterable(parts[0] for parts in nearest)
            corrected.append(tuple(dict.fromkeys(pooled)))
            corrected += nearest[0][1:]
            length = max(length, length_of(candidates[0]))
        return tuple(corrected), length


def _in_units(phones: Sequence[str], unit_names: Mapping[str, Sequence[str]]) -> tuple[str, ...]:
    return tuple(name for phone in phones for name in unit_names.get(phone, [phone]))


def read_nearest_phones(
    model: Model, lexicon: PathLike | None, phone_map: PathLike | None
) -> NearestPhones:
    """Return the nearest phones for the files of a lexicon and of corrections, if there are any."""
    entries = {} if lexicon is None else read_lexicon(Path(lexicon), may_be_xsampa=True)
    corrections = {} if phone_map is None else _read_corrections(Path(phone_map), model)
    return NearestPhones(model, entries, corrections)


def _read_corrections(path: Path, model: Model) -> dict[str, Parts]:
    """Return the parts that a phone map gives each symbol. It may have any layout of a lexicon."""
    model_phones = model.lexicon.phones[FIRST_SPEECH:]
    corrections: dict[str, Parts] = {}
    for row in read_lexicon_rows(path):
        symbol = row.word
        parts = parse_parts(row.rest)

        # A symbol with nothing after it is refused in the same words as an empty candidate.
        candidates = list(chain.from_iterable(parts)) or [""]
        for candidate in candidates:
            if candidate not in model_phones and not _is_ipa(candidate):
                cause = f"'{symbol}' needs phones of the model or of IPA, and has '{candidate}'"
                raise file_error(path, cause, row.line)

        if symbol in corrections and corrections[symbol] != parts:
            raise file_error(path, f"'{symbol}' is mapped twice", row.line)
        corrections[symbol] = parts
    return corrections


def _is_ipa(symbol: str) -> bool:
    """Return whether a symbol is IPA. One with capitals is more likely a mistyped model's phone."""
    return symbol == symbol.lower() and bool(sounds_of(symbol))


def read_sample(
    forced_pass: ForcedPass, utterances: Sequence[Utterance], jobs: Workers
) -> list[UtteranceFeatures]:
    """Return the features of enough utterances to learn from, from all over a corpus."""
    shuffled = random.Random(0).sample(list(utterances), len(utterances))

    sample = []
    seconds = 0.0
    for outcome in forced_pass.reader.for_each(shuffled, _unchanged, "Learning the phones", jobs):
        if isinstance(outcome, UtteranceFeatures):
            sample.append(outcome)
            seconds += outcome.analysis.seconds
        if seconds > _LEARNING_SECONDS:
            break
    return sample


def _unchanged(recording: UtteranceFeatures) -> UtteranceFeatures:
    return recording


def learn_from_speech(
    forced_pass: ForcedPass, recordings: Sequence[UtteranceFeatures], jobs: Workers
) -> ForcedPass:
    """Return a pass whose borrowed model has been fitted to these recordings.

    Aligning and fitting a second time gains nothing.
    """
    with silenced():
        outcomes = ordered_map(partial(_supervise, forced_pass), recordings, jobs)
        supervisions = [supervision for supervision in outcomes if supervision]
    return forced_pass.with_model(fitted_to_speech(forced_pass.model, supervisions))


def _supervise(forced_pass: ForcedPass, recording: UtteranceFeatures) -> Supervision | None:
    try:
        return forced_pass.supervise(recording)
    except HsmmasrError:
        return None  # The error is reported when the utterance's own turn comes.


def with_whole_phones(alignment: Alignment) -> Alignment:
    """Join the parts of each phone into one interval, and number its states through all of them."""
    phones: list[Segment] = []
    moments: list[tuple[float, float]] = []
    for part, (mean, variance) in zip(alignment.phones, alignment.duration_moments, strict=True):
        symbol, is_later_part, _ = part.text.partition(_PART_SEPARATOR)
        # A guessed pronunciation may have a later part without the one before it.
        follows_own_phone = phones and phones[-1].text == symbol and phones[-1].end == part.start
        if is_later_part and follows_own_phone:
            confidence = min(phones[-1].confidence or 0.0, part.confidence or 0.0)
            phones[-1] = replace(phones[-1], end=part.end, confidence=confidence)
            moments[-1] = (moments[-1][0] + mean, moments[-1][1] + variance)
        else:
            phones.append(replace(part, text=symbol))
            moments.append((mean, variance))

    return replace(
        alignment,
        phones=tuple(phones),
        states=_renumbered_states(alignment.states),
        duration_moments=tuple(moments),
    )


def _renumbered_states(states: Sequence[Segment]) -> tuple[Segment, ...]:
    """Name states after whole phones, so that `t͡s 2[1]` becomes `t͡s[4]` if it follows `t͡s[3]`."""
    renumbered = []
    number = 0
    for state in states:
        part_name, _, number_in_part = state.text.removesuffix("]").rpartition("[")
        symbol, is_later_part, _ = part_name.partition(_PART_SEPARATOR)
        if number_in_part == "1" and not is_later_part:
            number = 0
        number += 1
        renumbered.append(replace(state, text=f"{symbol}[{number}]"))
    return tuple(renumbered)
