"""`train` reads the tiers and the channel that it is given."""

import numpy as np
import pytest
import soundfile

import hsmmasr
from hsmmasr.formats.transcripts.textgrid import format_textgrid
from hsmmasr.types.segment import Segment
from tests.support.training_runs import MINIMAL_TRAINING, assert_same_arrays

SAMPLE_RATE = 8000
SETTINGS = MINIMAL_TRAINING | {"training.monophone_passes": 2, "lexicon.joining_rounds": 0}


def write_session(folder, samples, tiers):
    """Write a corpus of one recording, with a TextGrid that has these tiers of segments."""
    soundfile.write(folder / "session.wav", samples, SAMPLE_RATE)
    textgrid = format_textgrid(tiers, len(samples) / SAMPLE_RATE)
    (folder / "session.TextGrid").write_text(textgrid, encoding="utf-8")
    return folder


@pytest.fixture(scope="module")
def monologue(tiny_corpus):
    """The samples of six recordings in a row, and a segment with the text of each."""
    recordings = []
    turns = []
    start = 0.0
    for path in sorted(tiny_corpus.glob("*.wav"))[:6]:
        samples, _ = soundfile.read(path)
        end = start + len(samples) / SAMPLE_RATE
        recordings.append(samples)
        turns.append(Segment(path.with_suffix(".txt").read_text().strip(), start, end))
        start = end
    return np.concatenate(recordings), turns


@pytest.fixture(scope="module")
def dialogue(monologue, tmp_path_factory):
    """A corpus that has the monologue as Anna's, on the second channel, and Boris on the first."""
    samples, turns = monologue
    stereo = np.column_stack([samples[::-1], samples])
    tiers = {"boris": [Segment("somebody else talks", 0.0, turns[-1].end)], "anna": turns}
    return write_session(tmp_path_factory.mktemp("dialogue"), stereo, tiers)


def test_one_tier_and_channel_train_as_if_there_were_no_others(
    monologue, dialogue, tmp_path, tmp_path_factory
):
    samples, turns = monologue
    anna_alone = write_session(tmp_path_factory.mktemp("monologue"), samples, {"anna": turns})

    model = hsmmasr.train(dialogue, tiers="anna", channel=1, settings=SETTINGS, jobs=1)

    assert "somebody" not in model.lexicon.words
    assert_same_arrays(model, hsmmasr.train(anna_alone, settings=SETTINGS, jobs=1), tmp_path)


def test_a_tier_that_does_not_exist_is_refused_by_name(dialogue):
    with pytest.raises(hsmmasr.HsmmasrError, match="clara"):
        hsmmasr.train(dialogue, tiers=["clara"], settings=SETTINGS, jobs=1)
