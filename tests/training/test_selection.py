"""`train` reads the tiers and the channel that it is given."""

from pathlib import Path

import numpy as np
import pytest
import soundfile

import hsmmasr
from hsmmasr.formats.transcripts.textgrid import format_textgrid
from hsmmasr.types.segment import Segment
from tests.training.test_transcript_check import QUICK, assert_same_arrays

SETTINGS = QUICK | {"training.monophone_passes": 2, "lexicon.joining_rounds": 0}


def write_session(
    folder: Path, samples: np.ndarray, rate: int, tiers: dict[str, list[Segment]]
) -> Path:
    folder.mkdir()
    soundfile.write(folder / "session.wav", samples, rate)
    (folder / "session.TextGrid").write_text(
        format_textgrid(tiers, len(samples) / rate), encoding="utf-8"
    )
    return folder


def test_a_chosen_tier_and_channel_train_as_if_there_were_no_others(
    tiny_corpus: Path, tmp_path: Path
) -> None:
    pieces = []
    turns = []
    start = 0.0
    for path in sorted(tiny_corpus.glob("*.wav"))[:6]:
        samples, rate = soundfile.read(path)
        end = start + len(samples) / rate
        pieces.append(samples)
        turns.append(Segment(path.with_suffix(".txt").read_text().strip(), start, end))
        start = end
    speech = np.concatenate(pieces)
    stereo = np.column_stack([speech[::-1], speech])
    other_turns = [Segment("somebody else talks", 0.0, start)]

    alone = write_session(tmp_path / "alone", speech, rate, {"anna": turns})
    both = write_session(tmp_path / "both", stereo, rate, {"boris": other_turns, "anna": turns})
    chosen = hsmmasr.train(both, tiers="anna", channel=1, settings=SETTINGS, jobs=1)
    assert "somebody" not in chosen.lexicon.words
    assert_same_arrays(chosen, hsmmasr.train(alone, settings=SETTINGS, jobs=1), tmp_path)

    with pytest.raises(hsmmasr.HsmmasrError, match="clara"):
        hsmmasr.train(both, tiers=["clara"], settings=SETTINGS, jobs=1)
