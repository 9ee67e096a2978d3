import hsmmasr
from hsmmasr.cli.demo import SAMPLE
from tests.conftest import run
from tests.support.voices import count_errors


def test_lm_writes_a_model_that_recognition_can_use(model_path, prompts, tmp_path):
    result = run("lm", SAMPLE / "train", "-o", tmp_path / "lm.arpa.gz", "--test", prompts)
    unigram = run(
        "lm", SAMPLE / "train", "-o", tmp_path / "unigram.arpa", "--test", prompts, "--order", 1
    )
    assert (
        float(result.out.split("Perplexity ")[1].split()[0])
        < float(unigram.out.split("Perplexity ")[1].split()[0]) / 3
    )
    assert (
        count_errors(
            model_path, prompts, hsmmasr.build_graph(model_path, lm=tmp_path / "lm.arpa.gz")
        )
        < 30
    )
