"""Saving and loading models and graphs."""

from __future__ import annotations

from pathlib import Path

from . import shipped
from .formats.archive import read_archive_header
from .formats.corpora.corpus import PathLike
from .formats.outputs import make_room_for
from .graph.graph import Graph
from .graph.graph import load_graph as read_graph_file
from .graph.graph import save_graph as write_graph_file
from .model.file import load_model as read_model_file
from .model.file import save_model as write_model_file
from .model.model import Model


def save_model(model: Model, path: PathLike) -> None:
    """Write a model as one file.

    Args:
        model: The model to write.
        path: The file. An existing one stays until the new one is whole, and is kept as a backup if
            it is not a model.

    Raises:
        HsmmasrError: The file cannot be written.
    """
    make_room_for("model", Path(path))
    write_model_file(model, Path(path))


def load_model(path: PathLike) -> Model:
    """Read a model that this release or an earlier one saved.

    Args:
        path: The model's file, or the name of a model in the package: `english`, `english-large`
            or `english-1`.

    Returns:
        The model.

    Raises:
        HsmmasrError: The file is missing, damaged, of another kind, or from a later release.
    """
    if shipped.is_shipped(path):
        return shipped.load_shipped(str(path))
    return read_model_file(Path(path))


def save_graph(graph: Graph, path: PathLike) -> None:
    """Write a graph as one file.

    Args:
        graph: The graph to write.
        path: The file. An existing one stays until the new one is whole, and is kept as a backup if
            it is not a graph.

    Raises:
        HsmmasrError: The file cannot be written.
    """
    make_room_for("graph", Path(path))
    write_graph_file(graph, Path(path))


def load_graph(path: PathLike) -> Graph:
    """Read a graph that this release or an earlier one saved.

    Args:
        path: The graph's file.

    Returns:
        The graph.

    Raises:
        HsmmasrError: The file is missing, damaged, of another kind, or from a later release.
    """
    return read_graph_file(Path(path))


def as_model(model: Model | PathLike | None, graph: Graph | PathLike | None = None) -> Model:
    """Return the model that an argument stands for, loading it if need be.

    None stands for an English model in the package: the one that `graph` was built for, or else
    the default one.
    """
    if isinstance(model, Model):
        return model
    if model is not None:
        return load_model(model)
    if graph is None:
        return shipped.load_shipped(shipped.DEFAULT)

    if isinstance(graph, Graph):
        digest = graph.model_digest
    else:
        digest = str(read_archive_header(Path(graph)).get("model_digest"))
    return shipped.load_shipped(shipped.name_for_digest(digest))
