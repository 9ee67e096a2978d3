import os

# As the command line does, before NumPy is imported: idle BLAS threads spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import contextlib
import io
import shutil
from dataclasses import dataclass

import pytest
import soundfile

import hsmmasr
from hsmmasr.cli import main
from hsmmasr.cli.demo import SAMPLE
from hsmmasr.formats.audio.files import read_audio


@dataclass
class Run:
    status: int
    out: str
    err: str


def run(*arguments):
    """The command line, in this process. --verbose lets an internal fault fail the test."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main([*map(str, arguments), "--verbose"])
    return Run(status, out.getvalue(), err.getvalue())


@pytest.fixture(scope="session", autouse=True)
def ledger_of_outputs(tmp_path_factory):
    """What earlier runs of the tests wrote must not pass for our own output in this one."""
    path = tmp_path_factory.mktemp("ledger") / "outputs.sqlite"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hsmmasr.formats.ledger.ledger_path", lambda: path)
        yield


@pytest.fixture(scope="session")
def whisper_tiny():
    """The name of the smallest encoder. Its tests skip if it is neither cached nor within reach."""
    from huggingface_hub import hf_hub_download
    from huggingface_hub.errors import HfHubHTTPError, LocalEntryNotFoundError

    name = "openai/whisper-tiny"
    try:
        for file in ("config.json", "model.safetensors"):
            hf_hub_download(name, file)
    except (HfHubHTTPError, LocalEntryNotFoundError) as error:
        pytest.skip(f"{name} is not cached, and Hugging Face is out of reach: {error}")
    return name


def write_folder(folder, utterances):
    folder.mkdir(parents=True, exist_ok=True)
    for utterance in utterances:
        audio = read_audio(utterance.path, utterance.start, utterance.end)
        soundfile.write(folder / f"{utterance.id}.wav", audio.samples, audio.rate)
        (folder / f"{utterance.id}.txt").write_text(" ".join(utterance.words) + "\n")
    return folder


@pytest.fixture(scope="session")
def model_path(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "sample.model"
    assert (
        run("train", SAMPLE / "train", "--lexicon", SAMPLE / "lexicon.txt", "-o", path).status == 0
    )
    return path


@pytest.fixture(scope="session")
def model(model_path):
    return hsmmasr.load_model(model_path)


@pytest.fixture(scope="session")
def graph_path(model_path):
    assert run("graph", "-m", model_path, "-o", model_path.with_suffix(".graph")).status == 0
    return model_path.with_suffix(".graph")


@pytest.fixture(scope="session")
def recognizer(model, graph_path):
    return hsmmasr.Recognizer(model, graph_path)


@pytest.fixture(scope="session")
def prompts(tmp_path_factory):
    """The sample's test recordings, as a folder of WAV and text files."""
    return write_folder(tmp_path_factory.mktemp("prompts"), hsmmasr.read_corpus(SAMPLE / "test"))


@pytest.fixture(scope="session")
def small_corpus(tmp_path_factory):
    return write_folder(
        tmp_path_factory.mktemp("small"), hsmmasr.read_corpus(SAMPLE / "train")[::6]
    )


@pytest.fixture(scope="session")
def spoken(prompts):
    """One recording's samples at 8 kHz, and its text."""
    return soundfile.read(prompts / "vm-newpassword.wav")[0], (
        prompts / "vm-newpassword.txt"
    ).read_text().strip()


@pytest.fixture(scope="session")
def tiny_corpus(small_corpus, tmp_path_factory):
    folder = tmp_path_factory.mktemp("corpus")
    for path in sorted(small_corpus.iterdir())[:44]:
        shutil.copy(path, folder)
    return folder


@pytest.fixture(scope="session")
def unseen_errors(prompts, tmp_path_factory):
    """A model's error rate on recordings that no test trains on, under a language model that lacks their texts."""
    lm = tmp_path_factory.mktemp("lm") / "sample.arpa"
    hsmmasr.build_lm(SAMPLE / "train", lm)

    def error_rate(model, corpus=prompts):
        recognizer = hsmmasr.Recognizer(model, hsmmasr.build_graph(model, lm=lm))
        return hsmmasr.score(corpus, recognizer.recognize_all(corpus)).error_rate

    return error_rate
