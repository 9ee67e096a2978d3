import json
import shutil

import numpy as np
import pytest
import soundfile

import hsmmasr
from hsmmasr.cli.demo import SAMPLE
from tests.conftest import run


def test_recognize_and_score_in_every_format(model_path, graph_path, prompts, tmp_path):
    scores = []
    for form in ("text", "json", "trn", "ctm"):
        output = tmp_path / form
        assert (
            run(
                "recognize",
                prompts,
                "-m",
                model_path,
                "--graph",
                graph_path,
                "--format",
                form,
                "-o",
                output,
            ).status
            == 0
        )
        scores.append(json.loads(run("score", prompts, output, "--json").out))
    assert all(each == scores[0] for each in scores)
    assert scores[0]["reference_length"] == 220 and scores[0]["error_rate"] < 15


def test_json_holds_ordered_times_inside_the_recording(model_path, prompts, spoken):
    record = json.loads(
        run("recognize", prompts / "vm-newpassword.wav", "-m", model_path, "--format", "json").out
    )
    assert record["id"] == "vm-newpassword" and record["text"] == spoken[1]
    for tier in ("words", "phones"):
        times = [time for each in record[tier] for time in (each["start"], each["end"])]
        assert times == sorted(times) and times[0] >= 0 and times[-1] <= len(spoken[0]) / 8000


def test_word_lists_phones_and_added_pronunciations(model_path, prompts, tmp_path):
    (tmp_path / "words").write_text("press\nstar\nto\nkansel\nxyzzy\n")
    (tmp_path / "lexicon").write_text("kansel K AE N S AH L\n")
    command = "recognize", prompts / "vm-star-cancel.wav", "-m", model_path
    result = run(*command, "--words", tmp_path / "words", "--lexicon", tmp_path / "lexicon")
    assert result.out == "vm-star-cancel press star to kansel\n" and "xyzzy" in result.err
    assert "S T AA R" in run(*command, "--phones").out


def test_a_minute_of_pause_decodes(recognizer, spoken):
    samples, text = spoken
    pause = np.random.default_rng(0).normal(size=60 * 8000) * 1e-4
    result = recognizer.recognize(np.concatenate([samples, pause, samples]), 8000)
    assert result.text == f"{text} {text}"
    assert result.words[len(text.split())].start - result.words[len(text.split()) - 1].end > 60


def test_one_bad_file_costs_only_its_own_result(model_path, graph_path, prompts, tmp_path):
    (tmp_path / "broken.wav").write_bytes(b"not audio at all")
    soundfile.write(tmp_path / "tiny.wav", np.zeros(40), 8000)
    options = "-m", model_path, "--graph", graph_path
    bad = tmp_path / "broken.wav", tmp_path / "tiny.wav", tmp_path / "absent.wav"
    result = run("recognize", *bad, prompts / "vm-star-cancel.wav", *options)
    assert result.status == 1 and result.out == "vm-star-cancel press star to cancel\n"
    assert all(f"error: {path}: " in result.err for path in bad)
    (tmp_path / "kept").write_text("earlier results")
    assert run("recognize", *bad, *options, "-o", tmp_path / "kept").status == 2
    assert (tmp_path / "kept").read_text() == "earlier results"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "duration.famly=gamma"], "did you mean 'duration.family'"),
        (["--set", "duration.family=cauchy"], "must be one of"),
        (["--set", "model.states=0"], "from 1 to 10"),
        (["--set", "oops"], "KEY=VALUE"),
        (["--lexicon", "absent.dic"], "absent.dic: no such file"),
        (["--lm", SAMPLE / "lexicon.txt"], "lexicon.txt: is not an ARPA"),
        (["--config", SAMPLE / "lexicon.txt"], "lexicon.txt: "),
        (["--jobs", "0"], "at least 1"),
    ],
)
def test_training_refuses_bad_options_before_it_starts(arguments, message, small_corpus, tmp_path):
    result = run("train", small_corpus, "-o", tmp_path / "model", *arguments)
    assert result.status == 2 and message in result.err and not list(tmp_path.iterdir())


def test_training_names_what_it_skips_and_what_stays_untrained(small_corpus, tmp_path):
    corpus = tmp_path / "corpus"
    corpus.mkdir()
    for path in sorted(small_corpus.iterdir())[:6]:
        shutil.copy(path, corpus)
    samples = soundfile.read(next(corpus.glob("*.wav")))[0]
    soundfile.write(corpus / "hasty.wav", samples[:2400], 8000)
    (corpus / "hasty.txt").write_text("please " * 30)
    soundfile.write(corpus / "orphan.wav", samples, 8000)
    result = run("train", corpus, "--lexicon", SAMPLE / "lexicon.txt", "-o", tmp_path / "model")
    assert result.status == 1
    assert (
        "needs 360 frames and the audio has 29" in result.err
        and "orphan.wav: has no transcript" in result.err
    )
    facts = json.loads(run("info", tmp_path / "model", "--json").out)["training"]
    assert (
        facts["skipped"] == ["hasty", "orphan"]
        and "OY" in facts["untrained_phones"]
        and "OY" in result.err
    )


def test_the_model_does_not_depend_on_the_number_of_jobs(small_corpus, tmp_path):
    for jobs in (1, 3):
        assert run("train", small_corpus, "-o", tmp_path / str(jobs), "--jobs", jobs).status == 0
    assert (tmp_path / "1").read_bytes() == (tmp_path / "3").read_bytes()


@pytest.mark.parametrize("preset", ["hmm", "paper"])
def test_presets_train_and_recognize(preset, small_corpus, unseen_errors, tmp_path):
    (tmp_path / "config.toml").write_text("[training]\ntune = false\n")
    model = hsmmasr.train(
        small_corpus, lexicon=SAMPLE / "lexicon.txt", preset=preset, config=tmp_path / "config.toml"
    )
    assert (
        hsmmasr.describe(model)["duration_family"]
        == {"hmm": "geometric", "paper": "gaussian"}[preset]
    )
    assert unseen_errors(model) < {"hmm": 40, "paper": 75}[preset]


def test_weights_given_by_name_are_not_tuned(small_corpus, prompts):
    model = hsmmasr.train(small_corpus, dev=prompts, settings={"search": {"lm_weight": 7.5}})
    facts = hsmmasr.describe(model)
    assert facts["settings"]["search.lm_weight"] == 7.5 and facts["training"]["tuned_on"] == 30


def test_exported_parts_compose(model_path, tmp_path):
    fst = pytest.importorskip("pywrapfst")
    (tmp_path / "words").write_text("one no")
    options = "--words", tmp_path / "words", "--openfst", tmp_path
    assert run("graph", "-m", model_path, "-o", tmp_path / "graph", *options).status == 0
    whole = fst.Fst.read(tmp_path / "G.fst")
    for name in "LCH":
        whole = fst.compose(fst.Fst.read(tmp_path / f"{name}.fst").arcsort("olabel"), whole)
    for each in (whole, fst.Fst.read(tmp_path / "HCLG.fst")):
        words = {
            each.output_symbols().find(arc.olabel)
            for state in each.states()
            for arc in each.arcs(state)
        }
        assert words == {"<eps>", "one", "no"}
    assert "words:" in run("info", tmp_path / "graph").out
