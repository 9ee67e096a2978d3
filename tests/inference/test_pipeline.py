"""Recognition, N-best lists, sweeps and tuning give the same words at the same settings."""

import dataclasses

import pytest

import hsmmasr
from tests.support.command_line import run
from tests.support.voices import count_errors


@pytest.fixture(scope="module")
def grammar_graph(model, prompts, tmp_path_factory):
    """A graph of every second prompt, so that the others have to be rejected."""
    sentences = [" ".join(utterance.words) for utterance in hsmmasr.read_corpus(prompts)[::2]]
    path = tmp_path_factory.mktemp("grammar") / "prompts.gram"
    path.write_text(f"public <prompt> = {' | '.join(sentences)};")
    return hsmmasr.build_graph(model, grammar=path)


def test_a_sweep_counts_a_grammars_rejections(model, grammar_graph, prompts):
    (row,) = hsmmasr.sweep(model, prompts, grammar_graph)

    assert row["errors"] == count_errors(model, prompts, grammar_graph)
    assert row["errors"] != count_errors(model, prompts, grammar_graph, rejection=0)


def test_a_sweep_adapts_to_the_speaker_under_each_beam(model, graph_path, prompts):
    # A model adapts to speakers if it has an unadapted acoustic model for the first pass.
    adapting_model = dataclasses.replace(model, unadapted=model.acoustic)
    utterances = hsmmasr.read_corpus(prompts)[:10]
    corpus = [dataclasses.replace(utterance, speaker="one") for utterance in utterances]
    beams = [25, 150]
    expected = [count_errors(adapting_model, corpus, graph_path, beam=beam) for beam in beams]

    rows = hsmmasr.sweep(adapting_model, corpus, graph_path, beam=beams)

    assert [row["errors"] for row in rows] == expected


def test_a_sweep_counts_an_unreadable_recording_as_deleted(model, graph_path, prompts, tmp_path):
    (tmp_path / "broken.wav").write_text("no audio")
    broken = hsmmasr.Utterance("broken", tmp_path / "broken.wav", ("a", "b"))
    corpus = [*hsmmasr.read_corpus(prompts)[:3], broken]

    (row,) = hsmmasr.sweep(model, corpus, graph_path, beam=100)

    assert row["utterances"] == 3
    assert row["errors"] == count_errors(model, corpus, graph_path, beam=100)


def test_tuning_reports_the_errors_that_recognition_then_makes(model, grammar_graph, prompts):
    tuned = hsmmasr.tune(model, prompts, grammar_graph)

    # Tuning counts its errors under the calibration that the model had before.
    as_counted = dataclasses.replace(tuned, calibration=model.calibration)
    results = hsmmasr.Recognizer(as_counted, grammar_graph).recognize_all(prompts)
    error_rate = hsmmasr.score(prompts, results).error_rate

    assert tuned.training["tuned_error_rate"] == round(error_rate, 2)


@pytest.mark.parametrize("graph_fixture", ["grammar_graph", "graph_path"])
def test_the_first_of_an_nbest_list_is_the_best_result(model, prompts, graph_fixture, request):
    graph = request.getfixturevalue(graph_fixture)
    recognizer = hsmmasr.Recognizer(model, graph, minimum_risk=True)
    corpus = hsmmasr.read_corpus(prompts)[:10]

    nbest_results = list(recognizer.recognize_all(corpus, nbest=2))
    best_results = list(recognizer.recognize_all(corpus))

    assert [result.nbest[0] for result in nbest_results] == best_results
    assert [dataclasses.replace(result, nbest=()) for result in nbest_results] == best_results


def test_a_sweep_is_drawn(model_path, graph_path, prompts, tmp_path):
    plot_path = tmp_path / "sweep.svg"
    inputs = (prompts, "-m", model_path, "--graph", graph_path)
    grid = ("--beam", 60, 120, "--lm-weight", 5, 10)

    command = run("sweep", *inputs, *grid, "--plot", plot_path)

    assert command.status == 0
    assert "Word errors" in plot_path.read_text()
    assert "lm weight 10" in plot_path.read_text()


def test_a_plot_that_cannot_be_written_stops_a_sweep_before_the_work(prompts, tmp_path):
    """The model is missing too, so any work would end in another error."""
    with pytest.raises(hsmmasr.HsmmasrError, match=r"ending in \.png"):
        hsmmasr.sweep(tmp_path / "no.model", prompts, plot=tmp_path / "sweep.doc")
