"""`hsmmasr lm` estimates an n-gram model from text."""

import re

import pytest

import hsmmasr
from tests.support.command_line import run
from tests.support.sample_corpus import SAMPLE


def estimate_lm(path, test_corpus, *options):
    """Write an n-gram of the sample's transcripts, and return the perplexity that is printed."""
    outcome = run("lm", SAMPLE / "train", "-o", path, "--test", test_corpus, *options)
    return float(re.search(r"Perplexity (\S+)", outcome.out)[1])


@pytest.fixture(scope="module")
def trigram(prompts, tmp_path_factory):
    """The gzipped file of a model of the default order, and its perplexity on `prompts`."""
    path = tmp_path_factory.mktemp("trigram") / "lm.arpa.gz"
    return path, estimate_lm(path, prompts)


def test_a_trigram_has_under_a_third_of_a_unigrams_perplexity(trigram, prompts, tmp_path):
    _, trigram_perplexity = trigram

    unigram_perplexity = estimate_lm(tmp_path / "unigram.arpa", prompts, "--order", 1)

    assert trigram_perplexity < unigram_perplexity / 3


def test_recognition_can_use_the_model(trigram, model_path, prompts):
    lm_path, _ = trigram
    graph = hsmmasr.build_graph(model_path, lm=lm_path)

    results = hsmmasr.Recognizer(model_path, graph).recognize_all(prompts)

    assert hsmmasr.score(prompts, results).errors < 30
