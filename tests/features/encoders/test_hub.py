"""The hub's answers are stood in for, so nothing is asked of it."""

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
from tests.features.encoders.test_encoder import local_encoder

CONFIG = {"model_type": "whisper", "encoder_layers": 2, "d_model": 16, "encoder_attention_heads": 2}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "config.json").write_text(json.dumps(CONFIG))
    save_file(
        {f"model.encoder.{name}": each for name, each in local_encoder().weights.items()},
        tmp_path / "model.safetensors",
    )
    return tmp_path


def test_the_size_is_said_before_the_download(folder, monkeypatch, caplog):
    caplog.set_level(logging.INFO, "hsmmasr")
    said = []
    monkeypatch.setattr(
        huggingface_hub, "get_hf_file_metadata", lambda _: SimpleNamespace(size=967_000_000)
    )
    monkeypatch.setattr(
        huggingface_hub,
        "hf_hub_download",
        lambda _, file: said.append(caplog.text) or folder / file,
    )
    assert load_encoder("example/encoder").depth == 2 and "967 MB" in said[-1]


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        (errors.RepositoryNotFoundError, "neither a folder nor a model"),
        (errors.GatedRepoError, "accept its terms"),
        (errors.OfflineModeIsEnabled, "If you are offline"),
        (ConnectionError, "If you are offline"),
    ],
)
def test_what_the_hub_refuses_gets_a_clear_message(kind, message, monkeypatch):
    def refuse(*_):
        raise kind.__new__(kind)

    monkeypatch.setattr(huggingface_hub, "hf_hub_download", refuse)
    with pytest.raises(HsmmasrError, match=f"example/encoder: .*{message}"):
        load_encoder("example/encoder")


@pytest.mark.parametrize(
    ("file", "contents", "message"),
    [
        ("config.json", None, "has no config.json"),
        ("config.json", "{", "not a supported encoder"),
        ("config.json", json.dumps({"model_type": "bert"}), "of the type bert"),
        ("config.json", json.dumps(CONFIG | {"encoder_layers": 3}), "lacks 'layers.2"),
        ("model.safetensors", None, "save_pretrained"),
        ("model.safetensors", "cut off", "not a supported encoder"),
    ],
)
def test_a_folder_that_holds_no_encoder_is_refused(file, contents, message, folder):
    (folder / file).unlink() if contents is None else (folder / file).write_text(contents)
    with pytest.raises(HsmmasrError, match=message):
        load_encoder(str(folder))


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "huggingface_hub", None)
    with pytest.raises(HsmmasrError, match=r"hsmmasr\[pretrained\]"):
        load_encoder("example/encoder")
