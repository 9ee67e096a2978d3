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
from tests.conftest import run


@pytest.mark.parametrize("rate", [8000, 44100])
@pytest.mark.parametrize("base", [80, 210, 450])
def test_the_tracker_follows_a_glide_and_hears_noise_as_unvoiced(base, rate):
    time = np.arange(rate) / rate
    phase = 2 * np.pi * base * (time + 0.1 * time**2)
    voice = sum(
        np.sin(k * phase) / k for k in range(2, 7)
    )  # the fundamental is missing, as on the telephone
    noise = np.random.default_rng(0).normal(size=rate // 2) * 0.2
    contour = hsmmasr.track_pitch(np.concatenate([voice, noise, 0 * noise]) / 3, rate)
    np.testing.assert_allclose(contour.f0[5:95], base * (1 + 0.2 * contour.times[5:95]), rtol=0.01)
    assert not contour.f0[105:].any()


def test_the_chosen_path_is_the_cheapest():
    random = np.random.default_rng(0)
    octaves, strengths = random.uniform(6, 9, (5, 6)).astype(np.float32), random.random((5, 6))

    def merit(path):
        moves = [
            0.35 * abs(octaves[t + 1, b] - octaves[t, a]) if a and b else 0.14 * (a != b)
            for t, (a, b) in enumerate(itertools.pairwise(path))
        ]
        return strengths[range(5), path].sum() - 2 * sum(moves)

    chosen = np.zeros((5, 6), np.int8)
    pitch._choose_path(octaves, strengths.copy(), 2.0, chosen)
    assert tuple(chosen[:, 0]) == max(itertools.product(range(6), repeat=5), key=merit)


def test_a_delta_next_to_an_unvoiced_frame_is_unvoiced():
    columns = pitch_columns(np.exp([-np.inf, 1, 2, 4, -np.inf, 3]), PitchRange(0, 1))
    assert (columns[:, 1] == 0).tolist() == [False, True, True, True, False, True]
    assert (
        (columns[:, 3] == 0).tolist()
        == (columns[:, 5] == 0).tolist()
        == [False, False, True, False, False, False]
    )
    np.testing.assert_allclose(columns[2, ::2], [2, 1.5, 1])


def test_speakers_of_different_ranges_get_the_same_features():
    melody = np.sin(np.arange(20000) / 20)
    low, high = 100 * np.exp(0.1 * melody), 240 * np.exp(0.3 * melody)
    found = [
        pitch_columns(each, PitchRange().adapted(pitch_moments(each), 100))[:, 0]
        for each in (low, high)
    ]
    np.testing.assert_allclose(*found, atol=0.1)


def test_the_generated_contour_solves_the_normal_equations():
    random = np.random.default_rng(1)
    means, variances, voiced = (
        random.normal(size=(30, 3)),
        random.uniform(0.1, 2, (30, 3)),
        random.random(30) < 0.8,
    )
    rows, targets = [], []
    for t, k in itertools.product(range(30), range(3)):
        if k == 0 or np.pad(voiced, 1)[t : t + 3].all():
            rows.append(np.pad(DELTA_WINDOWS[k], (t, 29 - t))[1:-1] / np.sqrt(variances[t, k]))
            targets.append(means[t, k] / np.sqrt(variances[t, k]))
    np.testing.assert_allclose(
        most_likely_trajectory(means, variances, voiced), np.linalg.lstsq(rows, targets)[0]
    )


@pytest.mark.parametrize(
    "text",
    [
        "0\n100.5\n110\n0\n",
        "time,f0\n0.005,\n0.015,100.5\n0.025,110\n0.035,nan\n",
        "Time_s F0_Hz\n0.005 --undefined--\n0.015 100.5\n0.025 110\n",
        "0,015;100,5\n0,025;110\n",
    ],
)
def test_f0_files(text, tmp_path):
    (tmp_path / "a.f0").write_text(text)
    assert read_f0(tmp_path / "a.f0", np.arange(4) * 0.01 + 0.005, 0.04).tolist() == [
        0,
        100.5,
        110,
        0,
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [("4.6\n4.7\n", "log F0"), ("10 100\n20 100\n", "in seconds"), ("1\n2 x\n", "line 2")],
)
def test_bad_f0_files(text, message, tmp_path):
    (tmp_path / "a.f0").write_text(text)
    with pytest.raises(hsmmasr.HsmmasrError, match=message):
        read_f0(tmp_path / "a.f0", np.arange(4) * 0.01, 0.04)


SETTINGS = {"features.pitch": True, "training.tune": False, "training.small_minutes": 0}


def test_pitch_streams_train_recognize_align_and_generate(
    small_corpus, prompts, spoken, unseen_errors, tmp_path
):
    model = hsmmasr.train(small_corpus, lexicon=SAMPLE / "lexicon.txt", settings=SETTINGS)
    hsmmasr.save_model(model, tmp_path / "model")
    assert [each["dimension"] for each in hsmmasr.describe(model)["streams"]] == [39, 1, 1, 1]
    assert unseen_errors(tmp_path / "model") < 45
    command = "pitch", "-m", tmp_path / "model", "--text", spoken[1]
    aligned = run(
        *command, "--audio", prompts / "vm-newpassword.wav", "--plot", tmp_path / "pitch.png"
    )
    for result in (aligned, run(*command)):
        rows = list(csv.DictReader(io.StringIO(result.out)))
        voiced = {
            phone: np.mean([float(row["f0"]) > 0 for row in rows if row["phone"] == phone])
            for phone in ("AA", "S")
        }
        assert voiced["AA"] > 0.8 and voiced["S"] < 0.5
        assert 150 < np.median([float(row["f0"]) for row in rows if float(row["f0"])]) < 280
    assert "natural_f0" in aligned.out and (tmp_path / "pitch.png").read_bytes().startswith(
        b"\x89PNG"
    )


def test_f0_from_files_replaces_the_tracker(small_corpus, tmp_path):
    for path in sorted(small_corpus.glob("*.wav"))[:12]:
        shutil.copy(path, tmp_path)
        shutil.copy(path.with_suffix(".txt"), tmp_path)
        np.savetxt(tmp_path / f"{path.stem}.f0", hsmmasr.track_pitch(path).f0 / 2)
    (tmp_path / f"{path.stem}.f0").unlink()
    model = hsmmasr.train(tmp_path, settings=SETTINGS | {"features.pitch_source": "files"})
    assert 80 < np.exp(model.front_end.pitch_range.mean) < 130 and model.skipped == [path.stem]


def test_a_model_without_pitch_says_so(model_path):
    assert "features.pitch=true" in run("pitch", "-m", model_path, "--text", "one").err
