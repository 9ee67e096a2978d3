"""Fixtures for the whole suite: corpora cut from the package's sample, and a model trained on it.

Each is made once in a session, so a test must not change it. Plain helpers are in tests/support.
"""

import os

# Idle BLAS threads spin. Like the command line, turn them off before NumPy is imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Importing the recipes removes this variable. Were it still set here, this process and its children
# would use different BLAS kernels, whose results differ in their last bits.
os.environ.pop("OPENBLAS_CORETYPE", None)

import shutil

import pytest
import soundfile

import hsmmasr
from tests.support.command_line import run_successfully
from tests.support.sample_corpus import SAMPLE, write_folder

TINY_CORPUS_RECORDINGS = 22


@pytest.fixture(scope="session", autouse=True)
def ledger_of_outputs(tmp_path_factory):
    """Start with an empty ledger, so that no file passes for our output from an earlier session."""
    path = tmp_path_factory.mktemp("ledger") / "outputs.sqlite"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hsmmasr.formats.ledger.ledger_path", lambda: path)
        yield


def _download_or_skip(name):
    """Fetch a model from the hub and return its name. Skip if it is uncached and out of reach."""
    from huggingface_hub import hf_hub_download
    from huggingface_hub.errors import HfHubHTTPError, LocalEntryNotFoundError

    try:
        for file in ("config.json", "model.safetensors"):
            hf_hub_download(name, file)
    except (HfHubHTTPError, LocalEntryNotFoundError) as error:
        pytest.skip(f"{name} is not cached, and Hugging Face is out of reach: {error}")
    return name


@pytest.fixture(scope="session")
def whisper_tiny():
    """The name of the smallest encoder. Its tests skip if it is neither cached nor within reach."""
    return _download_or_skip("openai/whisper-tiny")


@pytest.fixture(scope="session")
def whisper_small():
    """The same for the encoder of `english-large`. It takes 1 GB, so mark its tests `large`."""
    return _download_or_skip("openai/whisper-small")


@pytest.fixture(scope="session")
def model_path(tmp_path_factory):
    """The file of a model that was trained on the whole sample with the default preset."""
    path = tmp_path_factory.mktemp("model") / "sample.model"
    run_successfully("train", SAMPLE / "train", "--lexicon", SAMPLE / "lexicon.txt", "-o", path)
    return path


@pytest.fixture(scope="session")
def model(model_path):
    """The model in `model_path`."""
    return hsmmasr.load_model(model_path)


@pytest.fixture(scope="session")
def graph_path(model_path):
    """The file of the decoding graph for that model and its own language model."""
    path = model_path.with_suffix(".graph")
    run_successfully("graph", "-m", model_path, "-o", path)
    return path


@pytest.fixture(scope="session")
def recognizer(model, graph_path):
    """A recognizer with that model and that graph."""
    return hsmmasr.Recognizer(model, graph_path)


@pytest.fixture(scope="session")
def prompts(tmp_path_factory):
    """The sample's test recordings, as a folder of WAV and text files."""
    utterances = hsmmasr.read_corpus(SAMPLE / "test")
    return write_folder(tmp_path_factory.mktemp("prompts"), utterances)


@pytest.fixture(scope="session")
def spoken(prompts):
    """A pair of one test recording's samples, at 8 kHz, and its transcript."""
    samples, _ = soundfile.read(prompts / "vm-newpassword.wav")
    transcript = (prompts / "vm-newpassword.txt").read_text().strip()
    return samples, transcript


@pytest.fixture(scope="session")
def small_corpus(tmp_path_factory):
    """Every sixth training recording of the sample, as a folder of WAV and text files."""
    utterances = hsmmasr.read_corpus(SAMPLE / "train")[::6]
    return write_folder(tmp_path_factory.mktemp("small"), utterances)


@pytest.fixture(scope="session")
def tiny_corpus(small_corpus, tmp_path_factory):
    """A folder with the first few recordings of `small_corpus`, and their transcripts."""
    folder = tmp_path_factory.mktemp("corpus")
    for path in sorted(small_corpus.iterdir())[: 2 * TINY_CORPUS_RECORDINGS]:
        shutil.copy(path, folder)
    return folder


@pytest.fixture(scope="session")
def unseen_errors(prompts, tmp_path_factory):
    """A function that returns a model's error rate, in percent, on speech that is new to it.

    No test trains on `prompts`, and the language model used here lacks their transcripts.
    """
    lm_path = tmp_path_factory.mktemp("lm") / "sample.arpa"
    hsmmasr.build_lm(SAMPLE / "train", lm_path)

    def error_rate(model, corpus=prompts):
        graph = hsmmasr.build_graph(model, lm=lm_path)
        results = hsmmasr.Recognizer(model, graph).recognize_all(corpus)
        return hsmmasr.score(corpus, results).error_rate

    return error_rate
