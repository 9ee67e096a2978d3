"""Recognition, training and the export of graphs, from end to end on the package's sample."""

import json
import shutil

import numpy as np
import pytest
import soundfile

import hsmmasr
from tests.support.command_line import run, run_successfully
from tests.support.sample_corpus import SAMPLE, SAMPLE_RATE

LEXICON = SAMPLE / "lexicon.txt"


# Recognition


@pytest.fixture(scope="module")
def model_options(model_path, graph_path):
    return ["-m", model_path, "--graph", graph_path]


def test_every_format_of_results_gets_the_same_low_score(model_options, prompts, tmp_path):
    scores = {}
    for format_name in ("text", "json", "trn", "ctm"):
        output = tmp_path / format_name
        run_successfully(
            "recognize", prompts, *model_options, "--format", format_name, "-o", output
        )
        scores[format_name] = json.loads(run("score", prompts, output, "--json").out)

    assert scores["text"]["reference_length"] == 220
    assert scores["text"]["error_rate"] < 15
    for format_name, score in scores.items():
        assert score == scores["text"], format_name


def test_json_holds_ordered_times_inside_the_recording(model_path, prompts, spoken):
    samples, transcript = spoken

    outcome = run("recognize", prompts / "vm-newpassword.wav", "-m", model_path, "--format", "json")

    record = json.loads(outcome.out)
    assert record["id"] == "vm-newpassword"
    assert record["text"] == transcript
    for tier in ("words", "phones"):
        times = []
        for segment in record[tier]:
            times += [segment["start"], segment["end"]]
        assert times == sorted(times)
        assert times[0] >= 0
        assert times[-1] <= len(samples) / SAMPLE_RATE


def test_a_word_list_may_use_added_pronunciations(model_path, prompts, tmp_path):
    """The lexicon spells "kansel", but nothing spells "xyzzy", so the user is told of that."""
    words = tmp_path / "words"
    words.write_text("press\nstar\nto\nkansel\nxyzzy\n")
    lexicon = tmp_path / "lexicon"
    lexicon.write_text("kansel K AE N S AH L\n")
    audio = prompts / "vm-star-cancel.wav"

    outcome = run("recognize", audio, "-m", model_path, "--words", words, "--lexicon", lexicon)

    assert outcome.out == "vm-star-cancel press star to kansel\n"
    assert "xyzzy" in outcome.err


def test_phones_are_recognized(model_path, prompts):
    outcome = run("recognize", prompts / "vm-star-cancel.wav", "-m", model_path, "--phones")

    assert "S T AA R" in outcome.out


def test_a_minute_of_pause_decodes(recognizer, spoken):
    samples, transcript = spoken
    pause = np.random.default_rng(0).normal(size=60 * SAMPLE_RATE) * 1e-4

    result = recognizer.recognize(np.concatenate([samples, pause, samples]), SAMPLE_RATE)

    assert result.text == f"{transcript} {transcript}"
    word_count = len(transcript.split())
    before_pause = result.words[word_count - 1]
    after_pause = result.words[word_count]
    assert after_pause.start - before_pause.end > 60


@pytest.fixture
def bad_recordings(tmp_path):
    """The paths of a file that is not audio, of one that is too short, and of a missing one."""
    broken = tmp_path / "broken.wav"
    broken.write_bytes(b"not audio at all")
    tiny = tmp_path / "tiny.wav"
    soundfile.write(tiny, np.zeros(40), SAMPLE_RATE)
    return [broken, tiny, tmp_path / "absent.wav"]


def test_a_bad_file_costs_only_its_own_result(bad_recordings, model_options, prompts):
    outcome = run("recognize", *bad_recordings, prompts / "vm-star-cancel.wav", *model_options)

    assert outcome.status == 1
    assert outcome.out == "vm-star-cancel press star to cancel\n"
    for path in bad_recordings:
        assert f"error: {path}: " in outcome.err


def test_a_run_without_results_keeps_the_earlier_output(bad_recordings, model_options, tmp_path):
    output = tmp_path / "kept"
    output.write_text("earlier results")

    outcome = run("recognize", *bad_recordings, *model_options, "-o", output)

    assert outcome.status == 2
    assert output.read_text() == "earlier results"


# Training


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--set", "duration.famly=gamma"], "did you mean 'duration.family'"),
        (["--set", "duration.family=cauchy"], "must be one of"),
        (["--set", "model.states=0"], "from 1 to 10"),
        (["--set", "oops"], "KEY=VALUE"),
        (["--lexicon", "absent.dic"], "absent.dic: no such file"),
        (["--lm", LEXICON], "lexicon.txt: is not an ARPA"),
        (["--config", LEXICON], "lexicon.txt: "),
        (["--jobs", "0"], "at least 1"),
    ],
)
def test_training_refuses_bad_options_before_it_starts(options, message, small_corpus, tmp_path):
    outcome = run("train", small_corpus, "-o", tmp_path / "model", *options)

    assert outcome.status == 2
    assert message in outcome.err
    assert list(tmp_path.iterdir()) == []


@pytest.fixture(scope="module")
def flawed_training(small_corpus, tmp_path_factory):
    """The outcome of training on three good recordings and two bad ones, and the model's record."""
    corpus = tmp_path_factory.mktemp("flawed")
    for path in sorted(small_corpus.iterdir())[:6]:
        shutil.copy(path, corpus)

    # One recording is far too short for its transcript, and the other has no transcript.
    samples, _ = soundfile.read(next(corpus.glob("*.wav")))
    soundfile.write(corpus / "hasty.wav", samples[:2400], SAMPLE_RATE)
    (corpus / "hasty.txt").write_text("please " * 30)
    soundfile.write(corpus / "orphan.wav", samples, SAMPLE_RATE)

    output = tmp_path_factory.mktemp("flawed_model") / "model"
    outcome = run("train", corpus, "--lexicon", LEXICON, "-o", output)
    description = json.loads(run("info", output, "--json").out)
    return outcome, description["training"]


def test_training_names_the_recordings_that_it_skips(flawed_training):
    outcome, training_record = flawed_training

    assert outcome.status == 1
    assert "needs 360 frames and the audio has 29" in outcome.err
    assert "orphan.wav: has no transcript" in outcome.err
    assert training_record["skipped"] == ["hasty", "orphan"]


def test_training_names_the_phones_that_stay_untrained(flawed_training):
    outcome, training_record = flawed_training

    assert "OY" in outcome.err
    assert "OY" in training_record["untrained_phones"]


def test_the_model_does_not_depend_on_the_number_of_jobs(small_corpus, tmp_path):
    run_successfully("train", small_corpus, "-o", tmp_path / "serial", "--jobs", 1)
    run_successfully("train", small_corpus, "-o", tmp_path / "parallel", "--jobs", 3)

    assert (tmp_path / "serial").read_bytes() == (tmp_path / "parallel").read_bytes()


@pytest.mark.parametrize(
    ("preset", "duration_family", "max_error_rate"),
    [("hmm", "geometric", 40), ("paper", "gaussian", 75)],
)
def test_a_preset_trains_and_recognizes(
    preset, duration_family, max_error_rate, small_corpus, unseen_errors, tmp_path
):
    config = tmp_path / "config.toml"
    config.write_text("[training]\ntune = false\n")

    model = hsmmasr.train(small_corpus, lexicon=LEXICON, preset=preset, config=config)

    assert hsmmasr.describe(model)["duration_family"] == duration_family
    assert unseen_errors(model) < max_error_rate


def test_a_weight_that_the_user_sets_is_not_tuned(small_corpus, prompts):
    model = hsmmasr.train(
        small_corpus,
        lexicon=SAMPLE / "lexicon.txt",
        dev=prompts,
        settings={"search": {"lm_weight": 7.5}},
    )

    description = hsmmasr.describe(model)
    assert description["training"]["tuned_on"] == 30
    assert description["settings"]["search.lm_weight"] == 7.5


# Graphs


def output_symbols(transducer):
    """Return the set of output symbols on the arcs of an OpenFst transducer."""
    table = transducer.output_symbols()
    symbols = set()
    for state in transducer.states():
        symbols.update(table.find(arc.olabel) for arc in transducer.arcs(state))
    return symbols


@pytest.fixture(scope="module")
def exported_graph(model_path, tmp_path_factory):
    """A folder with a graph of two words, named `graph`, and its transducers as OpenFst files."""
    folder = tmp_path_factory.mktemp("exported")
    (folder / "words").write_text("one no")
    options = ["--words", folder / "words", "--openfst", folder]
    run_successfully("graph", "-m", model_path, "-o", folder / "graph", *options)
    return folder


def test_the_exported_transducers_compose(exported_graph):
    fst = pytest.importorskip("pywrapfst")

    composed = fst.Fst.read(exported_graph / "G.fst")
    for name in ("L", "C", "H"):
        transducer = fst.Fst.read(exported_graph / f"{name}.fst")
        composed = fst.compose(transducer.arcsort("olabel"), composed)

    assert output_symbols(composed) == {"<eps>", "one", "no"}
    assert output_symbols(fst.Fst.read(exported_graph / "HCLG.fst")) == {"<eps>", "one", "no"}


def test_info_describes_a_graph(exported_graph):
    assert "words:" in run("info", exported_graph / "graph").out
