"""The lexicon that a training run starts from."""

from __future__ import annotations

import dataclasses
import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from ...config.settings import Settings
from ...errors import HsmmasrError
from ...formats.corpora.corpus import CorpusLike, PathLike
from ...formats.corpora.sphinx import dictionary_beside
from ...formats.corpora.utterance import Utterance
from ...formats.language.lexicon import read_lexicon
from ...lexicon.lexicon import Lexicon, lexicon_from_transcripts
from ...lexicon.phones import FIRST_SPEECH, MAX_PHONES
from ...runtime.progress import log


def lexicon_for(corpus: CorpusLike, given: PathLike | None) -> PathLike | None:
    """A Sphinx corpus brings its own."""
    return dictionary_beside(Path(corpus)) if given is None and isinstance(corpus, str | os.PathLike) else given


def make_lexicon(corpus: Sequence[Utterance], path: PathLike | None, settings: Settings) -> Lexicon:
    silence = settings.lexicon.silence.split()
    if path is not None:
        lexicon = Lexicon.from_entries(read_lexicon(Path(path)), silence)
    else:
        tokens = [word for each in corpus for word in each.words or ()]
        lexicon = lexicon_from_transcripts(tokens, settings.lexicon.units, silence)
        meaning = "letters serve as phones" if lexicon.units == "letters" else "the transcripts are read as phones"
        log.info("No lexicon: %s (set lexicon.units to change that)", meaning)
    if len(lexicon.phones) == FIRST_SPEECH:
        raise HsmmasrError(f"{path or 'the transcripts'}: holds no phones but silence")
    if len(lexicon.phones) > MAX_PHONES:
        cause = f"has {len(lexicon.phones)} {'phones' if path else 'letters'}, more than the limit of {MAX_PHONES}"
        raise HsmmasrError(f"{path or 'the transcripts'}: {cause}; a script without an alphabet needs a lexicon")
    counts = Counter(lexicon.canonical(word for each in corpus for word in each.words or ()))
    return dataclasses.replace(lexicon, counts={word: count for word, count in counts.items() if word in lexicon.words})
