"""Finding an encoder by its Hugging Face name or in a folder. Only JSON and safetensors are read, so no code runs."""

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
from ...formats.cache import cached
from ...runtime.progress import log
from . import wav2vec2
from .encoder import FAMILIES, Encoder

_WEIGHTS = "model.safetensors"
_INDEX = f"{_WEIGHTS}.index.json"
_TYPES = {"F32": "<f4", "F16": "<f2", "F64": "<f8"}

# From a file's name to the file, or None if the model has none of that name.
Fetch = Callable[[str], Path | None]


@dataclass(frozen=True)
class Release:
    """The weights that a model was trained with: a commit at the hub that has them, and their `weights_digest`."""

    revision: str
    digest: str


class _DownloadError(HsmmasrError):
    """The hub could not be reached, or would not answer."""


def load_encoder(name: str, release: Release | None = None) -> Encoder:
    """Read an encoder from a folder, or from the hub. With `release`, any other weights are refused."""
    try:
        import huggingface_hub  # noqa: F401
        from safetensors import SafetensorError
    except ImportError:
        raise HsmmasrError(
            f"the encoder {name} needs an extra: pip install 'hsmmasr[pretrained]'"
        ) from None
    fetch = _from_folder(Path(name)) if os.path.isdir(name) else _from_hub(name)
    try:
        return _read(name, fetch, release)
    except _DownloadError as error:
        by_hand = _how_to_supply(name, release)
        raise HsmmasrError(
            f"{error}. If you are offline, connect for the first run, or {by_hand}"
        ) from None
    except KeyError as error:
        raise HsmmasrError(f"{name}: is not a supported encoder: it lacks {error}") from None
    except (ValueError, TypeError, AttributeError, SafetensorError) as error:
        raise HsmmasrError(f"{name}: is not a supported encoder: {error}") from None


def _how_to_supply(name: str, release: Release | None) -> str:
    if release is None:
        return f"give a folder that holds its config.json and {_WEIGHTS}"
    # The model names this encoder itself, and no option can name another folder.
    address = f"https://huggingface.co/{name}/tree/{release.revision}"
    return f"put config.json and {_WEIGHTS} from {address} in the folder {Path(name).absolute()}"


def _read(name: str, fetch: Fetch, release: Release | None) -> Encoder:
    config = _json(fetch("config.json"))
    if config is None:
        raise HsmmasrError(
            f"{name}: has no config.json, so it is not a model saved by transformers"
        )
    kind = config.get("model_type")
    if kind not in FAMILIES:
        raise ValueError(f"it is of the type {kind}, and not one of {', '.join(FAMILIES)}")
    family = FAMILIES[kind]
    shape = family.architecture(config)
    if family is wav2vec2:
        shape |= wav2vec2.preprocessing(_preprocessor_config(name, fetch))

    paths = _weight_files(name, fetch, family.PREFIXES)
    weights: dict[str, np.ndarray] = {}
    for path in paths:
        weights |= _tensors(path, family.PREFIXES)
    if release and _remembered_digest(paths, shape, weights) != release.digest:
        cause = (
            f"holds other weights than the model was trained with; {_how_to_supply(name, release)}"
        )
        raise file_error(paths[0].parent, cause)

    encoder = Encoder(name, kind, shape, family.prepared(weights, shape))
    encoder.check()
    return encoder


def _preprocessor_config(name: str, fetch: Fetch) -> dict[str, Any]:
    """Return the feature extractor's settings, which have a file of their own or are part of the processor's."""
    try:
        if own := _json(fetch("preprocessor_config.json")):
            return dict(own)
        processor = _json(fetch("processor_config.json")) or {}
    except _DownloadError:
        # A cache that an earlier release filled lacks these files, and must go on working offline.
        log.warning(
            "%s: its preprocessor_config.json cannot be downloaded, so do_normalize is taken to be true",
            name,
        )
        return {}
    return dict(processor.get("feature_extractor", {}))


def weights_digest(shape: dict[str, Any], weights: dict[str, np.ndarray]) -> str:
    """Return a SHA-256 of the values, which stays the same when they are saved again or in parts."""
    digest = hashlib.sha256(json.dumps(shape, sort_keys=True).encode())
    for name in sorted(weights):
        digest.update(f"{name} {weights[name].shape}".encode())
        digest.update(np.ascontiguousarray(weights[name], "<f4").data)
    return digest.hexdigest()


def _remembered_digest(
    paths: list[Path], shape: dict[str, Any], weights: dict[str, np.ndarray]
) -> str:
    """Hashing would slow every start, so it is done again only when a file has been changed or replaced."""
    versions = []
    for path in paths:
        status = path.stat()
        versions.append(
            (
                str(path.resolve()),
                status.st_ino,
                status.st_size,
                status.st_mtime_ns,
                status.st_ctime_ns,
            )
        )
    compute = partial(weights_digest, shape, weights)
    return cached("encoder-digest", (shape, versions), compute, _load_digest, _save_digest)


def _load_digest(path: Path) -> str:
    with read_archive(path, "digest", 1) as (header, _):
        return str(header["sha256"])


def _save_digest(digest: str, path: Path) -> None:
    write_archive(path, "digest", 1, {"sha256": digest}, {}, compress=False)


def _json(path: Path | None) -> Any:
    return json.loads(path.read_bytes()) if path else None


def _weight_files(name: str, fetch: Fetch, prefixes: tuple[str, ...]) -> list[Path]:
    if whole := fetch(_WEIGHTS):
        return [whole]
    index = _json(fetch(_INDEX))
    if index is None:
        raise HsmmasrError(
            f"{name}: has no {_WEIGHTS}, and other weight files can run code; "
            "load it and its feature extractor in transformers, save both with save_pretrained(FOLDER), "
            "and give that folder"
        )
    parts = {
        Path(part).name
        for tensor, part in index["weight_map"].items()
        if tensor.startswith(prefixes)
    }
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
            return {
                short: file.get_tensor(name).astype(np.float32, copy=False)
                for name, short in names.items()
            }
    return {
        names[name]: _widened(each)
        for name, each in deserialize(path.read_bytes())
        if name in names
    }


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
            known = hub.try_to_load_from_cache(name, file)
            if isinstance(known, str):
                return Path(known)
            if known is not None:  # the cache remembers that the model has no such file
                return None
            if file == _WEIGHTS and isinstance(hub.try_to_load_from_cache(name, _INDEX), str):
                return None
            if file.endswith(".safetensors"):
                _announce_download(name, file)
            return Path(hub.hf_hub_download(name, file))
        except errors.GatedRepoError:
            raise HsmmasrError(
                f"{name}: is gated; accept its terms at huggingface.co and set HF_TOKEN"
            ) from None
        except (errors.RepositoryNotFoundError, errors.HFValidationError):
            example = "a name looks like openai/whisper-small"
            raise HsmmasrError(
                f"{name}: is neither a folder nor a model at huggingface.co; {example}"
            ) from None
        except Exception as error:  # the hub's HTTP library, and with it these errors, changes between its versions
            if isinstance(error, errors.EntryNotFoundError) and not isinstance(
                error, errors.LocalEntryNotFoundError
            ):
                return None
            cause = str(error).strip().partition("\n")[0] or type(error).__name__
            raise _DownloadError(f"{name}: cannot be downloaded ({cause})") from None

    return fetch


def _announce_download(name: str, file: str) -> None:
    import huggingface_hub as hub
    from huggingface_hub import errors

    # The size is a courtesy. Asking for it is not tried again after a refusal, as the download itself is.
    size = ""
    try:
        size = f", {(hub.get_hf_file_metadata(hub.hf_hub_url(name, file)).size or 0) / 1e6:.0f} MB"
    except (errors.EntryNotFoundError, errors.OfflineModeIsEnabled):
        return
    except Exception as error:
        log.debug("%s: the size of %s is unknown: %s", name, file, error)
    log.info("Downloading %s of %s%s; later runs reuse it", file, name, size)
