"""The diarization error, from turns and from files."""

import json

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import hsmmasr
from hsmmasr import Diarization, Segment
from hsmmasr.evaluation.diarization_errors import best_pairing
from hsmmasr.formats.transcripts.rttm import format_rttm, read_rttm
from hsmmasr.formats.transcripts.textgrid import format_textgrid
from tests.support.command_line import run

REFERENCE = Diarization("talk", (Segment("Ann", 0, 10), Segment("Bo", 8, 14)))
# It misses the first second and the overlap, gives Bo's first 1.5 s alone to Ann, and runs on.
HYPOTHESIS = Diarization("talk", (Segment("1", 1, 11.5), Segment("2", 11.5, 17)))


def random_turns(random, speakers):
    """Return turns that overlap those of other speakers, but not their own speaker's."""
    turns = []
    for speaker in range(speakers):
        times = np.cumsum(random.exponential([2 * speakers, 3], (8, 2))).reshape(-1, 2)
        turns += [Segment(str(speaker), start, end) for start, end in times]
    return Diarization("talk", tuple(turns))


@pytest.mark.parametrize("overlap", [False, True])
@pytest.mark.parametrize("collar", [0, 0.25])
def test_each_kind_of_error_equals_that_of_pyannote(collar, overlap):
    metrics = pytest.importorskip("pyannote.metrics.diarization")
    core = pytest.importorskip("pyannote.core")

    def annotation(diarization):
        result = core.Annotation()
        for track, turn in enumerate(diarization.turns):
            result[core.Segment(turn.start, turn.end), track] = turn.text
        return result

    # Its collar is the whole width, where NIST's and ours is that on either side.
    metric = metrics.DiarizationErrorRate(collar=2 * collar, skip_overlap=not overlap)
    random = np.random.default_rng(0)
    for true_speakers, found_speakers in random.integers(1, 6, (10, 2)):
        reference = random_turns(random, true_speakers)
        hypothesis = random_turns(random, found_speakers)
        whole = core.Timeline([core.Segment(0, 1000)])
        expected = metric(annotation(reference), annotation(hypothesis), detailed=True, uem=whole)

        errors = hsmmasr.score_diarization(reference, hypothesis, collar=collar, overlap=overlap)

        assert [errors.speech, errors.missed, errors.false_alarm, errors.confused] == pytest.approx(
            [expected[key] for key in ("total", "missed detection", "false alarm", "confusion")]
        )


def test_the_errors_of_an_example_that_can_be_counted_by_hand():
    errors = hsmmasr.score_diarization(REFERENCE, HYPOTHESIS, collar=0, overlap=True)

    assert errors == hsmmasr.DiarizationErrors(speech=16, missed=3, false_alarm=3, confused=1.5)


def test_the_pairing_gains_as_much_as_scipys():
    random = np.random.default_rng(0)
    for shape in random.integers(0, 8, (200, 2)):
        gains = random.integers(0, 6, shape).astype(float)

        pairs = best_pairing(gains)

        assert len({row for row, _ in pairs}) == len({column for _, column in pairs}) == min(shape)
        best = gains[linear_sum_assignment(gains, maximize=True)].sum()
        assert sum(gains[pair] for pair in pairs) == best


def test_rttm_is_read_back_with_comments_other_lines_and_windows_line_ends(tmp_path):
    other_lines = ";; a comment\nSPKR-INFO talk 1 <NA> <NA> <NA> unknown Ann <NA> <NA>\n\n"
    text = other_lines + format_rttm(REFERENCE)
    (tmp_path / "a.rttm").write_bytes(text.replace("\n", "\r\n").encode("utf-8-sig"))

    assert read_rttm(tmp_path / "a.rttm") == [REFERENCE]


def test_a_broken_line_of_rttm_is_named(tmp_path):
    (tmp_path / "a.rttm").write_text(format_rttm(REFERENCE) + "SPEAKER talk 1 3.0\n")

    with pytest.raises(hsmmasr.HsmmasrError, match=r"a\.rttm.*3.*expected: SPEAKER"):
        read_rttm(tmp_path / "a.rttm")


def test_the_command_scores_rttm_against_a_textgrid(tmp_path):
    tiers = {"Ann": [Segment("hello there", 0, 10)], "Bo": [Segment("and you", 8, 14)]}
    (tmp_path / "true.TextGrid").write_text(format_textgrid(tiers, 20))
    (tmp_path / "found.rttm").write_text(format_rttm(HYPOTHESIS))

    result = run("score", tmp_path / "true.TextGrid", tmp_path / "found.rttm", "--json")

    assert json.loads(result.out) == {
        "error_rate": pytest.approx(100 * 4.75 / 11, abs=1e-3),
        "speech": 11,
        "missed": 0.75,
        "false_alarm": 2.75,
        "confused": 1.25,
    }


def test_a_recording_without_a_hypothesis_is_all_missed():
    other = Diarization("other", (Segment("Cy", 0, 5),))

    errors = hsmmasr.score_diarization([REFERENCE, other], [REFERENCE], collar=0, overlap=True)

    assert errors == hsmmasr.DiarizationErrors(speech=21, missed=5)
