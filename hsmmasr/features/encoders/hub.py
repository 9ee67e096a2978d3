"""Loading an encoder by its Hugging Face name, or from a folder.

Only JSON and safetensors files are read, so none of the publisher's code runs.
"""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import HsmmasrError, file_error
from ...formats.archive import read_archive, write_archive
from ...runtime.cache import cached
from ...runtime.progress import log
from . import wav2vec2
from .encoder import FAMILIES, Encoder

_WEIGHTS_FILE = "model.safetensors"
# Weights that are saved in several parts have this file instead, which says where each tensor is.
_INDEX_FILE = f"{_WEIGHTS_FILE}.index.json"
# NumPy's names for the types of safetensors.
_NUMPY_TYPES = {"F32": "<f4", "F16": "<f2", "F64": "<f8"}

# A function that returns the path of one of a model's files, or None if it has none of that name.
Fetch = Callable[[str], Path | None]


@dataclass(frozen=True)
class Release:
    """The weights of an encoder that a model was trained with.

    Attributes:
        revision: A commit at the hub that has these weights.
        digest: Their `weights_digest`.
    """

    revision: str
    digest: str


class _DownloadError(HsmmasrError):
    """The hub could not be reached, or would not answer."""


def load_encoder(name: str, release: Release | None = None) -> Encoder:
    """Read an encoder from the folder `name`, or else from the hub's model of that name.

    If a `release` is given, any other weights are refused.
    """
    try:
        import huggingface_hub  # noqa: F401
        from safetensors import SafetensorError
    except ImportError:
        raise HsmmasrError(
            f"the encoder {name} needs an extra: pip install 'hsmmasr[pretrained]'"
        ) from None

    fetch = partial(_fetch_from_folder if os.path.isdir(name) else _fetch_from_hub, name)
    try:
        return _read_encoder(name, fetch, release)
    except _DownloadError as error:
        advice = _advice_for_supplying_files(name, release)
        raise HsmmasrError(
            f"{error}. If you are offline, connect for the first run, or {advice}"
        ) from None
    except KeyError as error:
        raise HsmmasrError(f"{name}: is not a supported encoder: it lacks {error}") from None
    except (ValueError, TypeError, AttributeError, SafetensorError) as error:
        raise HsmmasrError(f"{name}: is not a supported encoder: {error}") from None


def _advice_for_supplying_files(name: str, release: Release | None) -> str:
    if release is None:
        return f"give a folder that holds its config.json and {_WEIGHTS_FILE}"

    # The model names this encoder itself, and no option can name another folder.
    address = f"https://huggingface.co/{name}/tree/{release.revision}"
    folder = Path(name).absolute()
    return f"put config.json and {_WEIGHTS_FILE} from {address} in the folder {folder}"


def _read_encoder(name: str, fetch: Fetch, release: Release | None) -> Encoder:
    config = _read_json(fetch("config.json"))
    if config is None:
        raise HsmmasrError(
            f"{name}: has no config.json, so it is not a model saved by transformers"
        )

    model_type = config.get("model_type")
    if model_type not in FAMILIES:
        raise ValueError(f"it is of the type {model_type}, and not one of {', '.join(FAMILIES)}")
    family = FAMILIES[model_type]
    shape = family.architecture(config)
    if family is wav2vec2:
        shape |= wav2vec2.preprocessing(_read_preprocessor_config(name, fetch))

    paths = _fetch_weight_files(name, fetch, family.PREFIXES)
    weights: dict[str, np.ndarray] = {}
    for path in paths:
        weights |= _read_tensors(path, family.PREFIXES)
    if release and _cached_digest(paths, shape, weights) != release.digest:
        advice = _advice_for_supplying_files(name, release)
        cause = f"holds other weights than the model was trained with; {advice}"
        raise file_error(paths[0].parent, cause)

    encoder = Encoder(
        name=name, family=model_type, shape=shape, weights=family.prepare_weights(weights, shape)
    )
    encoder.check()
    return encoder


def _read_json(path: Path | None) -> Any:
    return json.loads(path.read_bytes()) if path else None


def _read_preprocessor_config(name: str, fetch: Fetch) -> dict[str, Any]:
    """Return the feature extractor's settings, from their own file or from the processor's."""
    try:
        preprocessor = _read_json(fetch("preprocessor_config.json"))
        if preprocessor:
            return dict(preprocessor)
        processor = _read_json(fetch("processor_config.json")) or {}
    except _DownloadError:
        # A cache that an earlier release filled lacks these files, and must go on working offline.
        log.warning(
            "%s: its preprocessor_config.json cannot be downloaded, "
            "so do_normalize is taken to be true",
            name,
        )
        return {}
    return dict(processor.get("feature_extractor", {}))


def _fetch_weight_files(name: str, fetch: Fetch, prefixes: tuple[str, ...]) -> list[Path]:
    """Return the files that hold the tensors whose names start with one of the `prefixes`."""
    single_file = fetch(_WEIGHTS_FILE)
    if single_file:
        return [single_file]

    index = _read_json(fetch(_INDEX_FILE))
    if index is None:
        raise HsmmasrError(
            f"{name}: has no {_WEIGHTS_FILE}, and other weight files can run code; "
            "load it and its feature extractor in transformers, "
            "save both with save_pretrained(FOLDER), and give that folder"
        )

    file_names = set()
    for tensor_name, file_name in index["weight_map"].items():
        if tensor_name.startswith(prefixes):
            file_names.add(Path(file_name).name)

    fetched = {file_name: fetch(file_name) for file_name in sorted(file_names)}
    paths = []
    for file_name, path in fetched.items():
        if path is None:
            raise KeyError(file_name)
        paths.append(path)
    return paths


def _read_tensors(path: Path, prefixes: tuple[str, ...]) -> dict[str, np.ndarray]:
    """Return in float32 the tensors whose names start with a prefix, under the rest of their names.

    That leaves out a decoder's weights.
    """
    from safetensors import deserialize, safe_open

    with safe_open(path, "numpy") as file:
        short_names = _remove_prefixes(file.keys(), prefixes)
        has_bfloat16 = any(file.get_slice(name).get_dtype() == "BF16" for name in short_names)
        if not has_bfloat16:
            return {
                short_name: file.get_tensor(name).astype(np.float32, copy=False)
                for name, short_name in short_names.items()
            }

    # NumPy has no bfloat16, so such a file is decoded from its bytes.
    tensors = {}
    for name, raw_tensor in deserialize(path.read_bytes()):
        if name in short_names:
            tensors[short_names[name]] = _decode_tensor(raw_tensor)
    return tensors


def _remove_prefixes(names: list[str], prefixes: tuple[str, ...]) -> dict[str, str]:
    """Map each name that has one of the prefixes to what follows the first such prefix."""
    short_names = {}
    for name in names:
        for prefix in prefixes:
            if name.startswith(prefix):
                short_names[name] = name.removeprefix(prefix)
                break
    return short_names


def _decode_tensor(tensor: dict[str, Any]) -> np.ndarray:
    """Return in float32 a tensor that `safetensors.deserialize` gave."""
    if tensor["dtype"] == "BF16":
        # A bfloat16 is the upper half of a float32.
        upper_halves = np.frombuffer(tensor["data"], "<u2").astype(np.uint32)
        values = (upper_halves << 16).view(np.float32)
    else:
        values = np.frombuffer(tensor["data"], _NUMPY_TYPES[tensor["dtype"]]).astype(np.float32)
    return values.reshape(tensor["shape"])


def weights_digest(shape: dict[str, Any], weights: dict[str, np.ndarray]) -> str:
    """Return a SHA-256 of an encoder's values, which saving them again or in parts leaves alone."""
    digest = hashlib.sha256(json.dumps(shape, sort_keys=True).encode())
    for name in sorted(weights):
        digest.update(f"{name} {weights[name].shape}".encode())
        digest.update(np.ascontiguousarray(weights[name], "<f4").data)
    return digest.hexdigest()


def _cached_digest(paths: list[Path], shape: dict[str, Any], weights: dict[str, np.ndarray]) -> str:
    """Return the `weights_digest` of what was read from `paths`.

    Hashing would slow every start, so it is repeated only when a file has changed or been replaced.
    """
    key = (shape, [_file_version(path) for path in paths])
    compute = partial(weights_digest, shape, weights)
    return cached("encoder-digest", key, compute, _load_digest, _save_digest)


def _file_version(path: Path) -> tuple[str, int, int, int, int]:
    status = path.stat()
    real_path = str(path.resolve())
    return real_path, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _load_digest(path: Path) -> str:
    with read_archive(path, "digest", 1) as (header, _):
        return str(header["sha256"])


def _save_digest(digest: str, path: Path) -> None:
    write_archive(path, "digest", 1, {"sha256": digest}, {}, compress=False)


def _fetch_from_folder(folder: str, file: str) -> Path | None:
    path = Path(folder) / file
    return path if path.is_file() else None


def _fetch_from_hub(name: str, file: str) -> Path | None:
    """Return the path of a file of the hub's model `name`, or None if the model lacks it."""
    from huggingface_hub import errors

    try:
        return _download_unless_cached(name, file)
    except errors.GatedRepoError:
        raise HsmmasrError(
            f"{name}: is gated; accept its terms at huggingface.co and set HF_TOKEN"
        ) from None
    except (errors.RepositoryNotFoundError, errors.HFValidationError):
        raise HsmmasrError(
            f"{name}: is neither a folder nor a model at huggingface.co; "
            "a name looks like openai/whisper-small"
        ) from None
    except Exception as error:
        # The hub's HTTP library, and with it the types of its errors, changes between versions.
        is_missing = isinstance(error, errors.EntryNotFoundError)
        is_only_uncached = isinstance(error, errors.LocalEntryNotFoundError)
        if is_missing and not is_only_uncached:
            return None

        first_line = str(error).strip().partition("\n")[0]
        cause = first_line or type(error).__name__
        raise _DownloadError(f"{name}: cannot be downloaded ({cause})") from None


def _download_unless_cached(name: str, file: str) -> Path | None:
    """Return a file's path, or None if the cache shows that the model lacks it."""
    import huggingface_hub

    cache_entry = huggingface_hub.try_to_load_from_cache(name, file)
    if isinstance(cache_entry, str):
        return Path(cache_entry)
    if cache_entry is not None:
        return None  # The cache remembers that the model has no such file.

    if file == _WEIGHTS_FILE:
        cached_index = huggingface_hub.try_to_load_from_cache(name, _INDEX_FILE)
        if isinstance(cached_index, str):
            return None  # The weights are saved in parts.

    if file.endswith(".safetensors"):
        _announce_download(name, file)
    return Path(huggingface_hub.hf_hub_download(name, file))


def _announce_download(name: str, file: str) -> None:
    """Tell the user that a large download begins, with its size if the hub gives that."""
    import huggingface_hub
    from huggingface_hub import errors

    # The size is a courtesy, so unlike the download it is not asked for again after a refusal.
    size = ""
    try:
        metadata = huggingface_hub.get_hf_file_metadata(huggingface_hub.hf_hub_url(name, file))
        size = f", {(metadata.size or 0) / 1e6:.0f} MB"
    except (errors.EntryNotFoundError, errors.OfflineModeIsEnabled):
        return
    except Exception as error:
        log.debug("%s: the size of %s is unknown: %s", name, file, error)
    log.info("Downloading %s of %s%s; later runs reuse it", file, name, size)
