"""Recognition, N-best lists, sweeps and tuning give the same words at the same settings."""

import dataclasses

import pytest

import hsmmasr
from tests.conftest import run


@pytest.fixture(scope="module")
def grammar(model, prompts, tmp_path_factory):
    """A graph of every second prompt, so that the others have to be rejected."""
    sentences = [" ".join(utterance.words) for utterance in hsmmasr.read_corpus(prompts)[::2]]
    path = tmp_path_factory.mktemp("grammar") / "prompts.gram"
    path.write_text(f"public <prompt> = {' | '.join(sentences)};")
    return hsmmasr.build_graph(model, grammar=path)


def errors(model, graph, corpus, **settings):
    return hsmmasr.score(
        corpus, hsmmasr.Recognizer(model, graph, **settings).recognize_all(corpus)
    ).errors


def test_a_sweep_counts_a_grammars_rejections(model, grammar, prompts):
    (row,) = hsmmasr.sweep(model, prompts, grammar)
    assert row["errors"] == errors(model, grammar, prompts)
    assert row["errors"] != errors(model, grammar, prompts, rejection=0)


def test_a_sweep_adapts_to_the_speaker_under_each_beam(model, graph_path, prompts):
    adapting = dataclasses.replace(model, unadapted=model.acoustic)
    corpus = [
        dataclasses.replace(utterance, speaker="one")
        for utterance in hsmmasr.read_corpus(prompts)[:10]
    ]
    rows = hsmmasr.sweep(adapting, corpus, graph_path, beam=[25, 150])
    assert [row["errors"] for row in rows] == [
        errors(adapting, graph_path, corpus, beam=beam) for beam in (25, 150)
    ]


def test_a_sweep_counts_an_unreadable_recording_as_deleted(model, graph_path, prompts, tmp_path):
    (tmp_path / "broken.wav").write_text("no audio")
    corpus = [
        *hsmmasr.read_corpus(prompts)[:3],
        hsmmasr.Utterance("broken", tmp_path / "broken.wav", ("a", "b")),
    ]
    (row,) = hsmmasr.sweep(model, corpus, graph_path, beam=100)
    assert row["utterances"] == 3
    assert row["errors"] == errors(model, graph_path, corpus, beam=100)


def test_tuning_reports_the_errors_that_recognition_then_makes(model, grammar, prompts):
    tuned = hsmmasr.tune(model, prompts, grammar)
    results = hsmmasr.Recognizer(dataclasses.replace(tuned, calibration=model.calibration), grammar)
    error_rate = hsmmasr.score(prompts, results.recognize_all(prompts)).error_rate
    assert tuned.training["tuned_error_rate"] == round(error_rate, 2)


@pytest.mark.parametrize("language", ["grammar", "graph_path"])
def test_the_first_of_an_nbest_list_is_the_best_result(model, prompts, language, request):
    recognizer = hsmmasr.Recognizer(model, request.getfixturevalue(language), minimum_risk=True)
    corpus = hsmmasr.read_corpus(prompts)[:10]
    lists = list(recognizer.recognize_all(corpus, nbest=2))
    best = list(recognizer.recognize_all(corpus))

    assert [result.nbest[0] for result in lists] == best
    assert [dataclasses.replace(result, nbest=()) for result in lists] == best


def test_a_sweep_is_drawn(model_path, graph_path, prompts, tmp_path):
    command = (
        "sweep",
        prompts,
        "-m",
        model_path,
        "--graph",
        graph_path,
        "--beam",
        60,
        120,
        "--lm-weight",
        5,
        10,
    )
    assert run(*command, "--plot", tmp_path / "sweep.svg").status == 0
    picture = (tmp_path / "sweep.svg").read_text()
    assert "Word errors" in picture
    assert "lm weight 10" in picture


def test_a_picture_that_cannot_be_written_stops_a_sweep_before_the_work(prompts, tmp_path):
    with pytest.raises(hsmmasr.HsmmasrError, match=r"ending in \.png"):
        hsmmasr.sweep(tmp_path / "no.model", prompts, plot=tmp_path / "sweep.doc")
