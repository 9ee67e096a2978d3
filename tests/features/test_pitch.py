"""Pitch: tracking it, reading it from files, modelling it in streams and generating it."""

import csv
import io
import itertools
import shutil

import numpy as np
import pytest

import hsmmasr
from hsmmasr.acoustic.generation import most_likely_trajectory
from hsmmasr.cli.demo import SAMPLE
from hsmmasr.features import pitch
from hsmmasr.features.pitch_streams import DELTA_WINDOWS, PitchRange, pitch_columns, pitch_moments
from hsmmasr.formats.audio.f0 import read_f0
from tests.support.command_line import run

PITCH_SETTINGS = {"features.pitch": True, "training.tune": False, "training.small_minutes": 0}


@pytest.mark.parametrize("rate", [8000, 44100])
@pytest.mark.parametrize("start_hertz", [80, 210, 450])
def test_the_tracker_follows_a_glide_and_takes_noise_for_unvoiced(start_hertz, rate):
    # For a second, F0 rises by a fifth of its value. The fundamental itself is missing, as it is
    # on the telephone. Half a second of noise and half a second of silence follow.
    time = np.arange(rate) / rate
    phase = 2 * np.pi * start_hertz * (time + 0.1 * time**2)
    voice = sum(np.sin(k * phase) / k for k in range(2, 7))
    noise = np.random.default_rng(0).normal(size=rate // 2) * 0.2
    samples = np.concatenate([voice, noise, np.zeros_like(noise)]) / 3

    contour = hsmmasr.track_pitch(samples, rate)

    true_f0 = start_hertz * (1 + 0.2 * contour.times)
    np.testing.assert_allclose(contour.f0[5:95], true_f0[5:95], rtol=0.01)
    assert not contour.f0[105:].any()


def reference_path_score(path, octaves, strengths, cost_scale):
    """Return Σ strength − cost_scale · Σ transition cost. Candidate 0 is the unvoiced one."""
    cost = 0.0
    for frame, (before, after) in enumerate(itertools.pairwise(path)):
        if before != 0 and after != 0:
            cost += 0.35 * abs(octaves[frame + 1, after] - octaves[frame, before])
        elif before != after:
            cost += 0.14  # The voicing changes.

    strength = sum(strengths[frame, candidate] for frame, candidate in enumerate(path))
    return strength - cost_scale * cost


def test_the_tracker_chooses_the_best_of_all_paths_through_its_candidates():
    frames = 5
    candidates = 6
    random = np.random.default_rng(0)
    octaves = random.uniform(6, 9, (frames, candidates)).astype(np.float32)
    strengths = random.random((frames, candidates))

    # The kernel leaves its path in the first column of the backpointers.
    backpointers = np.zeros((frames, candidates), np.int8)
    pitch._choose_path(octaves, strengths.copy(), 2.0, backpointers)

    all_paths = itertools.product(range(candidates), repeat=frames)
    best_path = max(all_paths, key=lambda path: reference_path_score(path, octaves, strengths, 2.0))
    assert tuple(backpointers[:, 0]) == best_path


def test_a_delta_next_to_an_unvoiced_frame_is_unvoiced():
    f0 = np.exp([-np.inf, 1, 2, 4, -np.inf, 3])

    columns = pitch_columns(f0, PitchRange(mean=0, deviation=1))

    # Log F0, its delta and its delta-delta are each followed by a gate, which is 0 where voiced.
    values = columns[:, 0::2]
    f0_gate, delta_gate, delta_delta_gate = columns[:, 1::2].T
    assert np.flatnonzero(f0_gate == 0).tolist() == [1, 2, 3, 5]
    assert np.flatnonzero(delta_gate == 0).tolist() == [2]
    assert np.flatnonzero(delta_delta_gate == 0).tolist() == [2]
    np.testing.assert_allclose(values[2], [2, 1.5, 1])


def test_speakers_of_different_ranges_get_the_same_features():
    def standardized_log_f0(f0):
        speaker_range = PitchRange().adapted(pitch_moments(f0), frame_rate=100)
        return pitch_columns(f0, speaker_range)[:, 0]

    melody = np.sin(np.arange(20000) / 20)

    low_and_narrow = standardized_log_f0(100 * np.exp(0.1 * melody))
    high_and_wide = standardized_log_f0(240 * np.exp(0.3 * melody))

    np.testing.assert_allclose(low_and_narrow, high_and_wide, atol=0.1)


def test_the_generated_contour_solves_the_normal_equations():
    """The contour c minimises Σ (w·c − μ)² / σ² over the windows w of all frames."""
    frames = 30
    random = np.random.default_rng(1)
    means = random.normal(size=(frames, 3))
    variances = random.uniform(0.1, 2, (frames, 3))
    voiced = random.random(frames) < 0.8

    contour = most_likely_trajectory(means, variances, voiced)

    rows = []
    targets = []
    for t in range(frames):
        # A delta counts only if its frame and both neighbours are voiced.
        has_deltas = 0 < t < frames - 1 and voiced[t - 1 : t + 2].all()
        for order in range(3 if has_deltas else 1):
            window_at_t = np.pad(DELTA_WINDOWS[order], (t, frames - 1 - t))[1:-1]
            deviation = np.sqrt(variances[t, order])
            rows.append(window_at_t / deviation)
            targets.append(means[t, order] / deviation)
    np.testing.assert_allclose(contour, np.linalg.lstsq(rows, targets)[0])


@pytest.mark.parametrize(
    "text",
    [
        "0\n100.5\n110\n0\n",
        "time,f0\n0.005,\n0.015,100.5\n0.025,110\n0.035,nan\n",
        "Time_s F0_Hz\n0.005 --undefined--\n0.015 100.5\n0.025 110\n",
        "0,015;100,5\n0,025;110\n",
    ],
    ids=["values alone", "CSV", "Praat", "decimal commas"],
)
def test_f0_files_are_read_in_each_layout(text, tmp_path):
    path = tmp_path / "a.f0"
    path.write_text(text)

    f0 = read_f0(path, times=np.arange(4) * 0.01 + 0.005, seconds=0.04)

    assert f0.tolist() == [0, 100.5, 110, 0]


@pytest.mark.parametrize(
    ("text", "message"),
    [("4.6\n4.7\n", "log F0"), ("10 100\n20 100\n", "in seconds"), ("1\n2 x\n", "line 2")],
)
def test_bad_f0_files_are_refused(text, message, tmp_path):
    path = tmp_path / "a.f0"
    path.write_text(text)

    with pytest.raises(hsmmasr.HsmmasrError, match=message):
        read_f0(path, times=np.arange(4) * 0.01, seconds=0.04)


@pytest.fixture(scope="module")
def pitch_model(small_corpus):
    return hsmmasr.train(small_corpus, lexicon=SAMPLE / "lexicon.txt", settings=PITCH_SETTINGS)


@pytest.fixture(scope="module")
def pitch_model_path(pitch_model, tmp_path_factory):
    path = tmp_path_factory.mktemp("pitch") / "model"
    hsmmasr.save_model(pitch_model, path)
    return path


def assert_plausible_contour(table):
    """Check the CSV that `hsmmasr pitch` prints against what is known of the sample's speaker."""
    rows = list(csv.DictReader(io.StringIO(table)))
    f0 = np.array([float(row["f0"]) for row in rows])
    phones = np.array([row["phone"] for row in rows])

    assert np.mean(f0[phones == "AA"] > 0) > 0.8
    assert np.mean(f0[phones == "S"] > 0) < 0.5
    assert 150 < np.median(f0[f0 != 0]) < 280


def test_pitch_adds_three_streams_to_the_spectrum(pitch_model):
    streams = hsmmasr.describe(pitch_model)["streams"]

    assert [stream["dimension"] for stream in streams] == [39, 1, 1, 1]


def test_a_model_with_pitch_recognizes(pitch_model_path, unseen_errors):
    assert unseen_errors(pitch_model_path) < 45


def test_a_contour_is_generated_from_text_alone(pitch_model_path, spoken):
    _, text = spoken

    result = run("pitch", "-m", pitch_model_path, "--text", text)

    assert_plausible_contour(result.out)


def test_a_contour_is_generated_beside_that_of_a_recording(
    pitch_model_path, prompts, spoken, tmp_path
):
    _, text = spoken
    audio = prompts / "vm-newpassword.wav"
    plot = tmp_path / "pitch.png"

    result = run("pitch", "-m", pitch_model_path, "--text", text, "--audio", audio, "--plot", plot)

    assert_plausible_contour(result.out)
    assert "natural_f0" in result.out
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_f0_from_files_replaces_the_tracker(small_corpus, tmp_path):
    """The files put the speaker an octave lower, and one recording has no file."""
    recordings = sorted(small_corpus.glob("*.wav"))[:12]
    for path in recordings:
        shutil.copy(path, tmp_path)
        shutil.copy(path.with_suffix(".txt"), tmp_path)
    for path in recordings[:-1]:
        np.savetxt(tmp_path / f"{path.stem}.f0", hsmmasr.track_pitch(path).f0 / 2)

    model = hsmmasr.train(tmp_path, settings=PITCH_SETTINGS | {"features.pitch_source": "files"})

    assert 80 < np.exp(model.front_end.pitch_range.mean) < 130
    assert model.skipped == [recordings[-1].stem]


def test_a_model_without_pitch_names_the_setting(model_path):
    result = run("pitch", "-m", model_path, "--text", "one")

    assert "features.pitch=true" in result.err
