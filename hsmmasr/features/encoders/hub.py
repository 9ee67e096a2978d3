"""Finding an encoder by its Hugging Face name or in a folder. Only JSON and safetensors are read, so no code runs."""

from __future__ import annotations

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import HsmmasrError
from ...runtime.progress import log
from .encoder import FAMILIES, Encoder

_WEIGHTS = "model.safetensors"
_INDEX = f"{_WEIGHTS}.index.json"
_TYPES = {"F32": "<f4", "F16": "<f2", "F64": "<f8"}

# From a file's name to the file, or None if the model has none of that name.
Fetch = Callable[[str], Path | None]


def load_encoder(name: str) -> Encoder:
    try:
        import huggingface_hub  # noqa: F401
        from safetensors import SafetensorError
    except ImportError:
        raise HsmmasrError(f"the encoder {name} needs an extra: pip install 'hsmmasr[pretrained]'") from None
    fetch = _from_folder(Path(name)) if os.path.isdir(name) else _from_hub(name)
    try:
        return _read(name, fetch)
    except KeyError as error:
        raise HsmmasrError(f"{name}: is not a supported encoder: it lacks {error}") from None
    except (ValueError, TypeError, AttributeError, SafetensorError) as error:
        raise HsmmasrError(f"{name}: is not a supported encoder: {error}") from None


def _read(name: str, fetch: Fetch) -> Encoder:
    config = _json(fetch("config.json"))
    if config is None:
        raise HsmmasrError(f"{name}: has no config.json, so it is not a model saved by transformers")
    kind = config.get("model_type")
    if kind not in FAMILIES:
        raise ValueError(f"it is of the type {kind}, and not one of {', '.join(FAMILIES)}")
    family = FAMILIES[kind]
    weights: dict[str, np.ndarray] = {}
    shape = family.architecture(config)
    for path in _weight_files(name, fetch, family.PREFIXES):
        weights |= _tensors(path, family.PREFIXES)
    encoder = Encoder(name, kind, shape, family.prepared(weights, shape))
    encoder.check()
    return encoder


def _json(path: Path | None) -> Any:
    return json.loads(path.read_bytes()) if path else None


def _weight_files(name: str, fetch: Fetch, prefixes: tuple[str, ...]) -> list[Path]:
    if whole := fetch(_WEIGHTS):
        return [whole]
    index = _json(fetch(_INDEX))
    if index is None:
        raise HsmmasrError(
            f"{name}: has no {_WEIGHTS}, and other weight files can run code; "
            "load it in transformers, save it with save_pretrained(FOLDER), and give that folder"
        )
    parts = {Path(part).name for tensor, part in index["weight_map"].items() if tensor.startswith(prefixes)}
    found = {part: fetch(part) for part in sorted(parts)}
    if lacking := [part for part, path in found.items() if path is None]:
        raise KeyError(lacking[0])
    return [path for path in found.values() if path]


def _tensors(path: Path, prefixes: tuple[str, ...]) -> dict[str, np.ndarray]:
    """Those whose names have a prefix, without it. A decoder's weights are never read."""
    from safetensors import deserialize, safe_open

    with safe_open(path, "numpy") as file:
        names = {
            name: name.removeprefix(next(each for each in prefixes if name.startswith(each)))
            for name in file.keys()  # noqa: SIM118
            if name.startswith(prefixes)
        }
        if all(file.get_slice(name).get_dtype() != "BF16" for name in names):
            return {short: file.get_tensor(name).astype(np.float32, copy=False) for name, short in names.items()}
    return {names[name]: _widened(each) for name, each in deserialize(path.read_bytes()) if name in names}


def _widened(tensor: dict[str, Any]) -> np.ndarray:
    """NumPy has no bfloat16, which is the upper half of a float32."""
    if tensor["dtype"] == "BF16":
        values = (np.frombuffer(tensor["data"], "<u2").astype(np.uint32) << 16).view(np.float32)
    else:
        values = np.frombuffer(tensor["data"], _TYPES[tensor["dtype"]]).astype(np.float32)
    return values.reshape(tensor["shape"])


def _from_folder(folder: Path) -> Fetch:
    return lambda file: folder / file if (folder / file).is_file() else None


def _from_hub(name: str) -> Fetch:
    import huggingface_hub as hub
    from huggingface_hub import errors

    def fetch(file: str) -> Path | None:
        try:
            if isinstance(cached := hub.try_to_load_from_cache(name, file), str):
                return Path(cached)
            if file == _WEIGHTS and isinstance(hub.try_to_load_from_cache(name, _INDEX), str):
                return None
            size = hub.get_hf_file_metadata(hub.hf_hub_url(name, file)).size
            if file.endswith(".safetensors"):
                log.info("Downloading %s of %s, %.0f MB; later runs reuse it", file, name, (size or 0) / 1e6)
            return Path(hub.hf_hub_download(name, file))
        except errors.GatedRepoError:
            raise HsmmasrError(f"{name}: is gated; accept its terms at huggingface.co and set HF_TOKEN") from None
        except (errors.RepositoryNotFoundError, errors.HFValidationError):
            example = "a name looks like openai/whisper-small"
            raise HsmmasrError(f"{name}: is neither a folder nor a model at huggingface.co; {example}") from None
        except Exception as error:  # the hub's HTTP library, and with it these errors, changes between its versions
            if isinstance(error, errors.EntryNotFoundError) and not isinstance(error, errors.LocalEntryNotFoundError):
                return None
            cause = str(error).strip().partition("\n")[0] or type(error).__name__
            raise HsmmasrError(
                f"{name}: cannot be downloaded ({cause}). If you are offline, connect for the first run, "
                f"or give a folder that holds its config.json and {_WEIGHTS}"
            ) from None

    return fetch
