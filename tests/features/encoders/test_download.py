"""Downloading an encoder from a mock hub, checking its digest, and obeying its preprocessor."""

import hashlib
import json
import os
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import huggingface_hub
import numpy as np
import pytest
from huggingface_hub import errors
from safetensors.numpy import load_file, save_file

import hsmmasr
from hsmmasr import HsmmasrError
from hsmmasr.features.encoders import hub, wav2vec2
from hsmmasr.features.encoders.hub import Release, load_encoder
from hsmmasr.features.encoders.readout import Readout
from hsmmasr.model.front_end_file import pack_encoder, unpack_encoder

WIDTH = 8
CONFIG = {
    "model_type": "wav2vec2",
    "conv_stride": [320],
    "hidden_size": WIDTH,
    "num_attention_heads": 2,
    "num_hidden_layers": 1,
    "feat_extract_norm": "layer",
}
# The shape of each module's weight, in a wav2vec 2.0 with one convolution and one layer.
MODULE_SHAPES = {
    "feature_extractor.conv_layers.0.conv": (WIDTH, 1, 400),
    "feature_projection.projection": (WIDTH, WIDTH),
    "encoder.layers.0.attention.q_proj": (WIDTH, WIDTH),
    "encoder.layers.0.attention.k_proj": (WIDTH, WIDTH),
    "encoder.layers.0.attention.v_proj": (WIDTH, WIDTH),
    "encoder.layers.0.attention.out_proj": (WIDTH, WIDTH),
    "encoder.layers.0.feed_forward.intermediate_dense": (WIDTH, WIDTH),
    "encoder.layers.0.feed_forward.output_dense": (WIDTH, WIDTH),
    "encoder.layer_norm": (WIDTH,),
    "encoder.layers.0.layer_norm": (WIDTH,),
    "encoder.layers.0.final_layer_norm": (WIDTH,),
}
SAMPLES = np.random.default_rng(0).normal(0, 0.1, 8000).astype(np.float32)


def random_weights(seed):
    """Return weights for the model that `CONFIG` describes."""
    shapes = {f"{module}.weight": shape for module, shape in MODULE_SHAPES.items()}
    shapes |= {f"{module}.bias": (WIDTH,) for module in MODULE_SHAPES}
    shapes["encoder.pos_conv_embed.conv.weight_g"] = (1, 1, 3)
    shapes["encoder.pos_conv_embed.conv.weight_v"] = (WIDTH, WIDTH, 3)
    shapes["encoder.pos_conv_embed.conv.bias"] = (WIDTH,)

    random = np.random.default_rng(seed)
    return {name: random.normal(0, 0.3, shape).astype(np.float32) for name, shape in shapes.items()}


def first_layer(encoder, samples):
    return next(wav2vec2.hidden_states(samples, encoder.weights, encoder.shape))


@pytest.fixture
def folder(tmp_path):
    """Return a folder that holds an encoder."""
    folder = tmp_path / "encoder"
    folder.mkdir()
    (folder / "config.json").write_text(json.dumps(CONFIG))
    save_file(random_weights(seed=0), folder / "model.safetensors")
    return folder


@pytest.fixture
def release(folder):
    """Return the release that the folder's weights belong to."""
    weights = load_file(folder / "model.safetensors")
    digest = hub.weights_digest(wav2vec2.architecture(CONFIG), weights)
    return Release(revision="abc123", digest=digest)


@pytest.fixture
def offline(monkeypatch):
    """Put the hub out of reach, and make its cache seem empty."""

    def refuse(*_):
        raise errors.OfflineModeIsEnabled("offline")

    monkeypatch.setattr(huggingface_hub, "try_to_load_from_cache", lambda *_: None)
    monkeypatch.setattr(huggingface_hub, "get_hf_file_metadata", refuse)
    monkeypatch.setattr(huggingface_hub, "hf_hub_download", refuse)


@pytest.fixture
def busy_hub(folder):
    """Serve the folder on loopback, and answer the first request for each file with 429."""
    requested_paths = set()

    class Handler(BaseHTTPRequestHandler):
        def do_HEAD(self):
            self.send_file_headers()

        def do_GET(self):
            contents = self.send_file_headers()
            self.wfile.write(contents)

        def send_file_headers(self):
            """Send the status and the headers for the requested file, and return its contents."""
            path = folder / self.path.rpartition("/")[2]
            if path.is_file():
                contents = path.read_bytes()
                self.send_response(200 if path in requested_paths else 429)
            else:
                contents = b""
                self.send_response(404)
                self.send_header("X-Error-Code", "EntryNotFound")
            requested_paths.add(path)

            self.send_header("X-Repo-Commit", "0" * 40)
            self.send_header("ETag", hashlib.sha256(contents).hexdigest())
            self.send_header("Content-Length", str(len(contents)))
            self.end_headers()
            return contents

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_a_download_outlasts_too_many_requests(busy_hub, tmp_path):
    # The hub's library reads these when it is imported, so the download needs a process of its own.
    environment = os.environ | {
        "HF_ENDPOINT": busy_hub,
        "HF_HOME": str(tmp_path / "home"),
        "HF_HUB_CACHE": str(tmp_path / "cache"),
        "HF_HUB_OFFLINE": "0",
        "HF_TOKEN": "",
        "NO_PROXY": "127.0.0.1",
    }
    program = (
        "from hsmmasr.features.encoders.hub import load_encoder\n"
        "print(load_encoder('example/encoder').width)"
    )

    process = subprocess.run(
        [sys.executable, "-c", program], env=environment, capture_output=True, text=True
    )

    assert process.stdout.strip() == str(WIDTH), process.stderr


def test_weights_that_were_replaced_are_refused(folder, release):
    load_encoder(str(folder), release)

    save_file(random_weights(seed=1), folder / "new")
    (folder / "new").replace(folder / "model.safetensors")

    with pytest.raises(HsmmasrError, match=r"encoder: holds other weights .*/tree/abc123"):
        load_encoder(str(folder), release)


def test_unchanged_weights_are_hashed_once(folder, release, monkeypatch):
    load_encoder(str(folder), release)

    # A second hashing would now give the wrong digest, and the weights would be refused.
    monkeypatch.setattr(hub, "weights_digest", lambda *_: "hashed again")

    assert load_encoder(str(folder), release).width == WIDTH


@pytest.mark.usefixtures("offline")
def test_the_large_model_names_the_folder_that_it_reads_and_checks_it(
    folder, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(HsmmasrError, match="If you are offline") as raised:
        hsmmasr.load_model("english-large")

    named_folder = str(raised.value).rpartition("in the folder ")[2]
    os.renames(folder, named_folder)

    with pytest.raises(HsmmasrError, match="holds other weights"):
        hsmmasr.load_model("english-large")


@pytest.mark.parametrize(
    ("file", "config", "normalizes"),
    [
        ("preprocessor_config.json", {"do_normalize": True}, True),
        ("preprocessor_config.json", {"do_normalize": False}, False),
        ("processor_config.json", {"feature_extractor": {"do_normalize": False}}, False),
        ("tokenizer_config.json", {}, True),
    ],
)
def test_the_level_matters_only_without_do_normalize(file, config, normalizes, folder):
    (folder / file).write_text(json.dumps(config))
    encoder = load_encoder(str(folder))

    quiet = first_layer(encoder, SAMPLES)
    loud = first_layer(encoder, 5 * SAMPLES)

    assert np.allclose(quiet, loud, atol=1e-3) == normalizes


def test_a_saved_encoder_keeps_do_normalize(folder):
    (folder / "preprocessor_config.json").write_text(json.dumps({"do_normalize": False}))
    encoder = load_encoder(str(folder))
    readout = Readout(layers=(1,), matrix=np.eye(WIDTH, dtype=np.float32), offset=np.zeros(WIDTH))

    header, arrays = pack_encoder(encoder, readout)
    stored_header = json.loads(json.dumps(header))
    restored, _ = unpack_encoder(stored_header, arrays, full_encoder=None)

    np.testing.assert_array_equal(first_layer(restored, SAMPLES), first_layer(encoder, SAMPLES))


@pytest.mark.usefixtures("offline")
def test_a_cache_without_the_preprocessor_works_offline_with_a_warning(folder, monkeypatch, caplog):
    cache = {path.name: str(path) for path in folder.iterdir()}
    monkeypatch.setattr(huggingface_hub, "try_to_load_from_cache", lambda _, file: cache.get(file))

    load_encoder("example/encoder")

    assert "do_normalize is taken to be true" in caplog.text
