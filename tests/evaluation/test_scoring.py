import csv
import dataclasses
import json
import re
import shutil
import subprocess

import numpy as np
import pytest
from scipy import stats

import hsmmasr
from hsmmasr.cli.demo import SAMPLE
from hsmmasr.evaluation.comparison import compare_counts, error_interval
from hsmmasr.evaluation.details import align_tokens
from hsmmasr.evaluation.error_counts import ErrorCounts, count_errors
from hsmmasr.evaluation.tuning import minimize_noisy
from tests.conftest import run

needs_sclite = pytest.mark.skipif(not shutil.which("sctk"), reason="needs Debian's sctk")


def garbled(count, rate, seed=0):
    random = np.random.default_rng(seed)
    for _ in range(count):
        said = [f"w{k}" for k in random.integers(30, size=random.integers(1, 20))]
        edits = random.choice(4, len(said), p=[1 - 3 * rate, rate, rate, rate])
        other = (f"w{k}" for k in random.integers(30, size=100))
        yield (
            said,
            [
                new
                for word, edit in zip(said, edits, strict=True)
                for new in ([word], [next(other)], [], [word, next(other)])[edit]
            ],
        )


def sclite(pairs, folder, flags=""):
    for side, name in enumerate(("ref.trn", "hyp.trn")):
        (folder / name).write_text(
            "".join(f"{' '.join(pair[side])} (s-{k:04})\n" for k, pair in enumerate(pairs))
        )
    command = f"sctk sclite {flags} -r ref.trn trn -h hyp.trn trn -i rm -o pra stdout"
    output = subprocess.run(
        command.split(), cwd=folder, capture_output=True, text=True, check=True
    ).stdout
    return [
        ErrorCounts(*map(int, row.split()))
        for row in re.findall(r"Scores: \(#C #S #D #I\) (.*)", output)
    ]


@needs_sclite
def test_counts_equal_sclite(tmp_path):
    pairs = list(garbled(400, 0.06))
    theirs = sclite(pairs, tmp_path)
    assert [count_errors(*pair) for pair in pairs] == theirs
    assert hsmmasr.score(tmp_path / "ref.trn", tmp_path / "hyp.trn") == sum(theirs, ErrorCounts())


@needs_sclite
def test_sclite_may_count_more_errors_to_gain_matches(tmp_path):
    pair = list("abcde"), list("xyzab")
    assert (count_errors(*pair), *sclite([pair], tmp_path)) == (
        ErrorCounts(0, 5, 0, 0),
        ErrorCounts(2, 0, 3, 3),
    )


def test_alignments_have_the_same_counts():
    for said, heard in [*garbled(200, 0.2), ([], ["a"]), (["a"], []), ([], [])]:
        pairs = align_tokens(said, heard)
        assert [a for a, _ in pairs if a] == said and [b for _, b in pairs if b] == heard
        kinds = [0 if a == b else 3 if a is None else 2 if b is None else 1 for a, b in pairs]
        assert ErrorCounts(*map(kinds.count, range(4))) == count_errors(said, heard)


@pytest.mark.parametrize(
    ("said", "heard", "options", "counts"),
    [
        ("Don’t stop, well-known friend!", "DON'T STOP WELL KNOWN FRIEND", {}, (5, 0, 0, 0)),
        ("Hello there", "hello there", {"exact": True}, (1, 1, 0, 0)),
        ("s S a a: @", "s s a a @", {}, (3, 2, 0, 0)),
        ("你好 世界", "你 好世间", {"characters": True}, (3, 1, 0, 0)),
        (
            "pau ax q ih",
            "ah ih pau",
            {"phone_map": {"ax": "ah", "q": ""}, "ignore": ["pau"]},
            (2, 0, 0, 0),
        ),
    ],
)
def test_units(said, heard, options, counts):
    assert hsmmasr.score({"u": said}, {"u": heard}, **options) == ErrorCounts(*counts)


def test_the_interval_matches_the_binomial_one():
    counts = [ErrorCounts(0, 1)] * 100 + [ErrorCounts(1)] * 400
    np.testing.assert_allclose(
        error_interval(counts), np.array(stats.binom.interval(0.95, 500, 0.2)) / 5, atol=0.3
    )


@pytest.mark.parametrize(("wins", "losses"), [(15, 5), (12, 10), (0, 0)])
def test_the_p_value_matches_the_sign_test(wins, losses):
    right, wrong = ErrorCounts(1), ErrorCounts(0, 1)
    result = compare_counts(
        [wrong] * wins + [right] * losses + [wrong], [right] * wins + [wrong] * losses + [wrong]
    )
    assert result.p_value == pytest.approx(
        stats.binomtest(wins, wins + losses).pvalue if wins else 1, abs=0.015
    )
    assert result.interval[0] <= result.difference <= result.interval[1]


def test_the_report_shows_speakers_alignments_and_confusions(tmp_path):
    (tmp_path / "ref").write_text("ann-1 one two three\nann-2 two\nbob-1 four five\nbob-2 six\n")
    (tmp_path / "hyp").write_text("ann-1 one too three\nann-2 too\nbob-1 four five oh\n")
    command = (
        "score",
        tmp_path / "ref",
        tmp_path / "hyp",
        "--speakers",
        "--alignments",
        "--confusions",
        1,
    )
    result = run(*command)
    assert (
        "REF four five **\nHYP four five oh\n              I" in result.out
        and "bob-2" in result.err
    )
    report = json.loads(run(*command, "--json").out)
    assert report["confusions"] == [{"count": 2, "reference": "two", "hypothesis": "too"}]
    assert [(each["speaker"], each["errors"]) for each in report["speakers"]] == [
        ("ann", 2),
        ("bob", 2),
    ]
    compared = json.loads(
        run("compare", tmp_path / "ref", tmp_path / "hyp", tmp_path / "ref", "--json").out
    )
    assert compared["relative_reduction"] == 100 and not compared["significant"]


@pytest.mark.parametrize("optimum", [(0.4, -0.3, 0.0), (2.5, -2.0, 1.0)])
def test_the_tuner_finds_the_floor_of_a_noisy_valley(optimum):
    random = np.random.default_rng(0)
    found = minimize_noisy(
        lambda _, points: (
            500 + 30 * np.square(points - optimum).sum(axis=1) + random.normal(0, 4, len(points))
        ),
        3,
    )
    np.testing.assert_allclose(found, optimum, atol=0.35)


def test_weights_stay_where_they_are_when_the_errors_say_nothing():
    """One error in two hundred words, which goes away at the edge of the design."""
    found = minimize_noisy(lambda _, points: 1.0 * (points[:, 0] < 0.5), 3, 16)
    assert np.abs(found).max() < 0.3


def test_sweep_agrees_with_recognize_and_tune_stores_weights(
    model_path, graph_path, prompts, tmp_path
):
    common = prompts, "-m", model_path, "--graph", graph_path
    assert (
        run(
            "sweep", *common, "--beam", 40, 200, "--lm-weight", 2, 12, "-o", tmp_path / "sweep.csv"
        ).status
        == 0
    )
    rows = list(csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines()))
    run("recognize", *common, "--beam", 200, "--lm-weight", 2, "-o", tmp_path / "hyp")
    assert (
        len(rows) == 4 and int(rows[2]["errors"]) == hsmmasr.score(prompts, tmp_path / "hyp").errors
    )
    assert int(rows[0]["mean_active"]) < int(rows[2]["mean_active"])

    result = run("tune", *common, "--duration-weight", 2.5, "-o", tmp_path / "tuned")
    stored = hsmmasr.describe(hsmmasr.load_model(tmp_path / "tuned"))
    assert (
        stored["settings"]["search.duration_weight"] == 2.5 and stored["training"]["tuned_on"] == 30
    )
    assert f"search.lm_weight={stored['settings']['search.lm_weight']:g}\n" in result.out


@pytest.mark.parametrize(
    "change",
    [
        "statistics=hmm",
        "tying=monophone",
        "tying=outputs",
        "family=gamma",
        "family=poisson",
        "family=lognormal",
        "normalize=true",
    ],
)
def test_every_duration_system_trains_and_recognizes(change, small_corpus):
    key, value = change.split("=")
    settings = {f"duration.{key}": value, "training.tune": False, "mixture.components": 1}
    model = hsmmasr.train(small_corpus, lexicon=SAMPLE / "lexicon.txt", settings=settings)
    facts = hsmmasr.describe(model)
    assert facts["duration_family"] == (value if key == "family" else "gaussian")
    if key == "tying":
        expected = (
            facts["streams"][0]["tied_states"]
            if value == "outputs"
            else 3 * (len(facts["phones"]) + 2)
        )
        assert facts["tied_duration_states"] == expected
    assert (
        hsmmasr.score(
            small_corpus, hsmmasr.Recognizer(model).recognize_all(small_corpus)
        ).error_rate
        < 20
    )


def test_utterances_serve_as_either_side(prompts):
    corpus = hsmmasr.read_corpus(prompts)
    counts = hsmmasr.score(
        corpus, [dataclasses.replace(each, words=each.words[1:]) for each in corpus]
    )
    assert (counts.errors, counts.deleted, counts.reference_length) == (
        30,
        30,
        sum(len(each.words) for each in corpus),
    )
    with pytest.raises(hsmmasr.HsmmasrError, match="cannot score a str"):
        hsmmasr.score(corpus, ["some words"])
