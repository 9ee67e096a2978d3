"""The messages of `load_encoder`. The hub's answers are mocked, so nothing is asked of it."""

import json
import logging
import sys
from types import SimpleNamespace

import huggingface_hub
import pytest
from huggingface_hub import errors
from safetensors.numpy import save_file

from hsmmasr import HsmmasrError
from hsmmasr.features.encoders.hub import load_encoder
from tests.support.local_encoder import local_encoder

CONFIG = {"model_type": "whisper", "encoder_layers": 2, "d_model": 16, "encoder_attention_heads": 2}


@pytest.fixture
def folder(tmp_path):
    """Return a folder that holds a Whisper encoder, as `save_pretrained` would write it."""
    weights = {f"model.encoder.{name}": weight for name, weight in local_encoder().weights.items()}
    save_file(weights, tmp_path / "model.safetensors")
    (tmp_path / "config.json").write_text(json.dumps(CONFIG))
    return tmp_path


def test_the_size_is_announced_before_the_download(folder, monkeypatch, caplog):
    caplog.set_level(logging.INFO, "hsmmasr")
    log_at_each_download = []

    def download(_repository, file):
        log_at_each_download.append(caplog.text)
        return folder / file

    metadata = SimpleNamespace(size=967_000_000)
    monkeypatch.setattr(huggingface_hub, "get_hf_file_metadata", lambda _url: metadata)
    monkeypatch.setattr(huggingface_hub, "hf_hub_download", download)

    encoder = load_encoder("example/encoder")

    assert encoder.depth == 2
    assert "967 MB" in log_at_each_download[-1]


@pytest.mark.parametrize(
    ("error_class", "message"),
    [
        (errors.RepositoryNotFoundError, "neither a folder nor a model"),
        (errors.GatedRepoError, "accept its terms"),
        (errors.OfflineModeIsEnabled, "If you are offline"),
        (ConnectionError, "If you are offline"),
    ],
)
def test_what_the_hub_refuses_gets_a_clear_message(error_class, message, monkeypatch):
    def refuse(*_):
        # This bypasses the constructor, since some of them need an HTTP response.
        raise error_class.__new__(error_class)

    monkeypatch.setattr(huggingface_hub, "get_hf_file_metadata", refuse)
    monkeypatch.setattr(huggingface_hub, "hf_hub_download", refuse)

    with pytest.raises(HsmmasrError, match=f"example/encoder: .*{message}"):
        load_encoder("example/encoder")


@pytest.mark.parametrize(
    ("file", "message"),
    [("config.json", "has no config.json"), ("model.safetensors", "save_pretrained")],
)
def test_a_folder_that_lacks_a_file_is_refused(file, message, folder):
    (folder / file).unlink()

    with pytest.raises(HsmmasrError, match=message):
        load_encoder(str(folder))


@pytest.mark.parametrize(
    ("file", "contents", "message"),
    [
        ("config.json", "{", "not a supported encoder"),
        ("config.json", json.dumps({"model_type": "bert"}), "of the type bert"),
        ("config.json", json.dumps(CONFIG | {"encoder_layers": 3}), "lacks 'layers.2"),
        ("model.safetensors", "cut off", "not a supported encoder"),
    ],
)
def test_a_folder_that_holds_no_encoder_is_refused(file, contents, message, folder):
    (folder / file).write_text(contents)

    with pytest.raises(HsmmasrError, match=message):
        load_encoder(str(folder))


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "huggingface_hub", None)

    with pytest.raises(HsmmasrError, match=r"hsmmasr\[pretrained\]"):
        load_encoder("example/encoder")
